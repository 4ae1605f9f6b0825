// Gauss-Newton steps that take poles shared by several signals to their least-squares optimum.
// Subspace estimates fall short of it when lines are close for the length of the record.
#pragma once

#include "hankel/poles.h"

namespace nwsmrs {

class PoleRefiner {
 public:
  static constexpr int kMostPoles = 24;  // beyond this the steps are slow and gain little

  explicit PoleRefiner(int length);

  // Keeps only steps that lower the residual. Leaves the amplitudes undefined.
  void refine(const ConstSplit* signals, int count, Poles& poles);

 private:
  double linearise(const ConstSplit* signals, int count, Poles& poles);

  int length_;
  Signals columns_;
  ComplexMatrix gram_, factor_, projected_, curvature_;
  std::vector<Complex> gradient_, overlaps_, best_, trial_;
};

}  // namespace nwsmrs
