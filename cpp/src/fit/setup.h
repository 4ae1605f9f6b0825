// What a linear-combination fit is told once, and the layout of its parameters.
#pragma once

#include <vector>

#include "base/types.h"

namespace nwsmrs {

constexpr int kMaxSignals = 128, kMaxPriors = 1024, kShortestFit = 32;
constexpr double kMostPerPpm = 100;    // of the baseline; a softer one would take every line
constexpr double kFreeShapePpm = 0.1;  // the prior of the Gaussian width and skew, without water

// Signals of a group share a small shift and a broadening of their own, under priors.
struct Group {
  double shift_sd_hz;
  double width_mean_hz;
  double width_sd_hz;
  // If not zero, the broadening is Gaussian: the squared width grows by `width` times this.
  double gaussian_hz = 0;
  // The part of the mean that is owed to molecules differing in T2. These parts grow and shrink
  // together, as from tissue to a solution.
  double contrast_hz = 0;
};

// A soft constraint: row . amplitudes is zero to within about scale . amplitudes.
struct AmplitudePrior {
  std::vector<double> row, scale;
};

struct FitSetup {
  int length = 0;
  double dwell_s = 0;
  double hz_per_ppm = 0;
  std::vector<Complex> basis;    // signal by signal, `length` samples each
  std::vector<int> group;        // per signal
  std::vector<double> expected;  // per signal: rough amplitudes, only to find the spectrum
  int signed_signals = 0;        // this many at the end may have negative amplitudes
  int still_signals = 0;         // this many of those stay put when the data are moved
  std::vector<Group> groups;
  std::vector<AmplitudePrior> priors;
  Band band;            // the fitted range
  double water_hz = 0;  // the range counts less near there
  double max_shift_hz = 0;
  // The baseline's degrees of freedom per ppm are chosen between these.
  double stiffest_per_ppm = 1;
  double softest_per_ppm = 1;

  int signals() const { return static_cast<int>(group.size()); }
  // Both hold one row of weights after the other.
  void add_priors(const std::vector<double>& rows, const std::vector<double>& scales);
  const FitSetup& checked() const;
};

// The bins of the transform that lie within the fitted range.
Index first_bin(const FitSetup& setup);
int count_bins(const FitSetup& setup);

// The time before which samples belong mostly to the baseline, and its share of one at `t_s`.
inline double baseline_knee_s(double per_ppm, double hz_per_ppm) {
  constexpr double kTwiceTheArea = 2.22;  // under 1 / (1 + u^4)
  return per_ppm / (kTwiceTheArea * hz_per_ppm);
}
inline double baseline_share(double t_s, double per_ppm, double hz_per_ppm) {
  return 1 / (1 + square(square(t_s / baseline_knee_s(per_ppm, hz_per_ppm))));
}

// Amplitudes first, then what all signals share, then each group's shift and width.
struct Layout {
  int signals, groups;

  explicit Layout(const FitSetup& setup)
      : signals(setup.signals()), groups(static_cast<int>(setup.groups.size())) {}

  static constexpr int kShared = 6;
  int phase() const { return signals; }        // radians
  int shift() const { return signals + 1; }    // Hz
  int lorentz() const { return signals + 2; }  // Hz
  int gauss2() const { return signals + 3; }   // the Gaussian width squared, Hz^2
  int skew() const { return signals + 4; }     // its imaginary counterpart, which skews the line
  int late2() const { return signals + 5; }    // like gauss2, but only for the FID's tail
  int group_shift(int g) const { return signals + kShared + g; }
  int group_width(int g) const { return signals + kShared + groups + g; }
  int size() const { return signals + kShared + 2 * groups; }
};

}  // namespace nwsmrs
