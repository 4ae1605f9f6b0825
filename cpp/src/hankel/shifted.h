// Poles from the triangular form of shifted Hankel matrices (Lin et al. 2013, Eq. 6).
#pragma once

#include "hankel/subspace.h"
#include "schur/sgsd.h"

namespace nwsmrs {

// The matrices are those of one signal from `shifts` starts, or of several with common poles from
// two.
class ShiftedHankels {
 public:
  ShiftedHankels(int largest_order, int largest_rank, int signals, int shifts);

  // Compresses those of one signal onto the zero-padded u, which may be real if x is. If u are
  // the Ritz vectors of x's own subspace, that spares the products.
  void compress(int signal, ConstSplit x, int order, Columns u, HankelSubspace* own = nullptr);
  ComplexMatrix& matrix(int signal, int shift) { return form_.matrix(signal * shifts_ + shift); }
  // QZ makes one pencil triangular; with `jointly`, SGSD goes on to all matrices together.
  bool find_poles(bool jointly, Complex* poles);

 private:
  static constexpr int kAtOnce = 4;  // images, which then share each pass over u

  int shifts_;
  HankelProduct product_;
  Signals images_;
  Sgsd form_;
};

}  // namespace nwsmrs
