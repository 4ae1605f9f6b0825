// Poles from the triangular form of shifted Hankel matrices (Lin et al. 2013, Eq. 6).
#pragma once

#include "hankel/product.h"
#include "schur/sgsd.h"

namespace nwsmrs {

// The matrices are those of `signals` signals with common poles, each from `shifts` starts.
class ShiftedHankels {
 public:
  ShiftedHankels(int largest_order, int largest_rank, int signals, int shifts);

  // Compresses them onto the subspace u. With `jointly` all are made triangular together; without,
  // two mixtures of them are, by QZ.
  bool find_poles(const ConstSplit* signals, int order, const Signals& u, int rank, bool jointly,
                  Complex* poles);

 private:
  int shifts_;
  HankelProduct product_;
  Sgsd form_;
};

}  // namespace nwsmrs
