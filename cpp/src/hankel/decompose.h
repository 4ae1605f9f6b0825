// A FID as a sum of damped sinusoids.
#pragma once

#include <optional>
#include <vector>

#include "hankel/poles.h"
#include "hankel/shifted.h"
#include "hankel/tail.h"

namespace nwsmrs {

constexpr int kAutomaticRank = 0;

// The arrays have DecomposePlan::capacity() entries: largest amplitude first, NaN past the count.
struct PoleOutput {
  double* frequency_hz;
  double* damping_per_s;
  Complex* amplitude;
  int* count;
  double* noise_sd;  // of the residual, per real or imaginary part
};

class DecomposePlan {
 public:
  DecomposePlan(int length, double dwell_s, int rank, PoleMethod method);

  static int capacity(int length, int rank);
  Status execute(const Complex* fid, const PoleOutput& out);

 private:
  static constexpr int kStepsPerPole = 3, kExtraSteps = 60;  // room for crowded values to converge

  Status find_poles();

  int length_, capacity_;
  double dwell_s_;
  bool automatic_;
  PoleMethod method_;
  Signals signal_{length_};
  HankelSubspace subspace_{length_, kStepsPerPole * capacity_ + kExtraSteps};
  Poles poles_{length_, capacity_};
  std::optional<ShiftedHankels> hankels_;
  std::optional<NoiseTail> tail_;
  Signals vectors_{length_ / 2, method_ >= PoleMethod::qz ? capacity_ : 0};
  std::vector<Complex> found_ = zeros<Complex>(capacity_);
  std::vector<int> order_ = zeros<int>(capacity_);
};

}  // namespace nwsmrs
