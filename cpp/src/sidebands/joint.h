// The poles that a signal and its mirror share, from the joint triangular form of their Hankel
// matrices (Lin et al. 2013, Eq. 6).
#pragma once

#include <span>
#include <vector>

#include "hankel/shifted.h"
#include "hankel/subspace.h"

namespace nwsmrs {

class JointPoles {
 public:
  // With `jointly` by SGSD, and otherwise by QZ.
  JointPoles(int longest_window, double delta, bool jointly);

  // From the first `window` samples of x, whose noise is at most `noise_sd`.
  bool find(ConstSplit x, int window, double noise_sd);
  std::span<Complex> poles() { return {poles_.data(), size_t(rank_)}; }
  // Whether there may have been more than there is room for.
  bool is_full() const { return rank_ == most_; }

 private:
  static constexpr int kSpareSteps = 8;  // beyond the rank, so that the last vectors can converge

  ConstSplit as_signal(const double* part) const { return {part, zeros_.data()}; }
  int decompose_part(const double* part, int order, double noise_sd, double& threshold);
  bool find_subspace(ConstSplit x, int order, double noise_sd);

  int longest_, most_, rank_ = 0;
  double delta_;
  bool jointly_;
  HankelSubspace subspace_{longest_, most_ + kSpareSteps};
  ShiftedHankels hankels_{longest_ / 2, most_, 2, 2};
  LeftSvd svd_{2 * most_};
  ComplexMatrix gram_{2 * most_, 2 * most_};
  Signals parts_{longest_ / 2, 2 * most_}, joint_{longest_ / 2, most_};
  std::vector<double> zeros_ = zeros(longest_);
  std::vector<Complex> poles_ = zeros<Complex>(most_);
};

}  // namespace nwsmrs
