// Gauss-Newton steps that take poles shared by several signals to their least-squares optimum.
// Subspace estimates fall short of it when lines are close for the length of the record.
#pragma once

#include <array>

#include "hankel/poles.h"

namespace nwsmrs {

class PoleRefiner {
 public:
  static constexpr int kMostPoles = 24;  // beyond this the steps are slow and gain little

  explicit PoleRefiner(int length) : length_(length) {}

  // Keeps only steps that lower the residual. Leaves the amplitudes undefined.
  void refine(const ConstSplit* signals, int count, Poles& poles);

 private:
  double linearise(const ConstSplit* signals, int count, Poles& poles);

  int length_;
  Signals timed_{length_};
  ComplexMatrix factor_{kMostPoles, kMostPoles}, mixed_ = factor_, projected_ = factor_,
                                                 curvature_ = factor_;
  std::array<Complex, kMostPoles> gradient_, overlaps_, best_, trial_;
};

}  // namespace nwsmrs
