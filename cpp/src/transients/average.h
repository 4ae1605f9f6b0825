// Aligns transients to each other, rejects the bad ones and averages the rest.
#pragma once

#include <vector>

#include "transients/align.h"

namespace nwsmrs {

// One entry per transient; offsets count from the median transient. Any pointer may be null.
struct TransientOutput {
  double* shift_hz = nullptr;
  double* phase_rad = nullptr;
  bool* kept = nullptr;
};

// Whether a transient's squared distance from the others marks it as spoiled, given the typical
// squared distance, its spread and the energy of the signal.
bool is_outlier(double distance, double typical, double spread, double signal_energy);

class AveragePlan {
 public:
  AveragePlan(int length, double dwell_s, int transients, Band band, double max_shift_hz);

  // The transients lie one after the other. One that is empty or not finite is rejected.
  Status execute(const Complex* transients, Complex* mean, const TransientOutput& out);

 private:
  enum Work { kRaw, kAligned, kSum, kWorkCount };

  bool load_all(const Complex* transients);
  ConstSplit aligned(int j);
  void add(int j, double factor);
  void sum_all();
  void align();
  void centre_offsets();
  void reject();

  int length_, count_;
  Aligner aligner_;
  Signals work_{length_, kWorkCount};
  const Complex* transients_ = nullptr;
  double scale_ = 1;
  std::vector<Offset> offsets_ = zeros<Offset>(count_);
  std::vector<double> weights_ = zeros(count_), values_ = weights_, scratch_ = weights_;
};

}  // namespace nwsmrs
