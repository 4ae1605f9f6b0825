// What a linear-combination fit is told once, and the layout of its parameters.
#pragma once

#include <vector>

#include "base/types.h"

namespace nwsmrs {

constexpr int kMaxSignals = 128;

// Signals of a group share a small shift and a broadening of their own, under Gaussian priors.
struct Group {
  double shift_sd_hz;
  double width_mean_hz;
  double width_sd_hz;
  // If not zero, the broadening is Gaussian: the squared width grows by `width` times this.
  double gaussian_hz = 0;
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
  std::vector<Group> groups;
  std::vector<AmplitudePrior> priors;
  Band band;  // the fitted range
  double max_shift_hz = 0;
  // The baseline's degrees of freedom per ppm are chosen between these.
  double stiffest_per_ppm = 1;
  double softest_per_ppm = 1;

  int signals() const { return static_cast<int>(group.size()); }
  const FitSetup& checked() const;
};

// The bins of the transform that lie within the fitted range.
long first_bin(const FitSetup& setup);
int count_bins(const FitSetup& setup);

// Amplitudes first, then what all signals share, then each group's shift and width.
struct Layout {
  int signals, groups;

  explicit Layout(const FitSetup& setup)
      : signals(setup.signals()), groups(static_cast<int>(setup.groups.size())) {}

  static constexpr int kShared = 5;
  int phase() const { return signals; }        // radians
  int shift() const { return signals + 1; }    // Hz
  int lorentz() const { return signals + 2; }  // Hz
  int gauss2() const { return signals + 3; }   // the Gaussian width squared, Hz^2
  int skew() const { return signals + 4; }     // its imaginary counterpart, which skews the line
  int group_shift(int g) const { return signals + kShared + g; }
  int group_width(int g) const { return signals + kShared + groups + g; }
  int size() const { return signals + kShared + 2 * groups; }
};

}  // namespace nwsmrs
