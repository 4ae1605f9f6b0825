// The aligned average of a scan that is still running, one transient at a time.
#pragma once

#include <array>
#include <vector>

#include "transients/align.h"
#include "transients/coils.h"
#include "voigt/voigt.h"

namespace nwsmrs {

// Drift and phase count from the first transient in the average.
struct Reading {
  double frequency_hz = kNan;  // of the tallest line
  double width_hz = kNan;
  double drift_hz = kNan;
  double phase_rad = kNan;
  bool spoiled = true;
};

// Only the constructor allocates. A transient is `coils` FIDs, one after the other.
class RunningAverage {
 public:
  // Only signals within `band` align and judge the transients.
  RunningAverage(int length, int coils, double dwell_s, Band band, double max_shift_hz);

  // A scan without signal, `samples` per coil. One that is empty or not finite is left out.
  Status add_noise(const Complex* noise, int samples);
  // A transient that is empty or not finite is spoiled, and changes nothing else.
  Status add(const Complex* transient, Reading& reading);
  // NaN while no transient is kept.
  void average(Complex* out) const;

  Index kept() const { return kept_; }

 private:
  // The first transient may be the spoiled one, so the first few are held and judged together.
  static constexpr int kHeld = 5;
  static constexpr int kRemembered = 32;  // distances; enough for a spread, yet recent
  // The held transients follow these rows.
  enum Work { kLatest, kReference, kRest, kFirstHeld };
  struct Match {
    Offset offset;
    double distance;
  };

  void add_held(const Complex* transient, Reading& reading);
  void add_later(const Complex* transient, Reading& reading);
  std::array<bool, kHeld> judge_held();
  void combine(const Complex* transient, double factor, int row);
  Match match(int row, int reference_row);
  void remember(double variance);
  bool stands_out(double distance, double noise_share, int reference_row);
  void keep(const Complex* transient, Offset offset);
  const Complex* held(int j) const { return held_.data() + j * size_; }

  int length_;
  Index size_;
  double dwell_s_, scale_ = 1;
  Index usable_ = 0, kept_ = 0, remembered_ = 0;
  CoilCombiner coils_;
  Aligner aligner_;
  VoigtPlan voigt_{length_, dwell_s_};
  Signals work_{length_, kFirstHeld + kHeld};
  // The sum is kept per coil, so that the latest weights apply to all of it.
  std::vector<Complex> sum_ = zeros<Complex>(size_), held_ = zeros<Complex>(kHeld * size_);
  std::vector<Complex> fid_ = zeros<Complex>(length_);
  std::array<double, kRemembered> variances_{};
};

}  // namespace nwsmrs
