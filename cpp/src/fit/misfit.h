// How far a spectrum departs from its model, by the time in the FID at which it does.
#pragma once

#include <vector>

#include "fft/fft.h"
#include "fit/setup.h"

namespace nwsmrs {

// What no signal models, as a variance over the noise's. A smooth baseline dies early: it falls as
// t^-4, the prior of a smoothing spline. Ringing, echoes and the errors of the basis and of the
// macromolecules last longer: in real scans they fall as t^-2.
struct Unmodelled {
  double baseline_s = 0, misfit_s = 0;  // when each has sunk to the noise

  // `early` is the inverse square of the time.
  double variance(double early) const {
    return square(square(baseline_s) * early) + square(misfit_s) * early;
  }
};

// When a sample counts as taken: the first stands for half a dwell, and this is its middle.
inline double weighted_time_s(int sample, double dwell_s) { return (sample + 0.25) * dwell_s; }

class MisfitFinder {
 public:
  explicit MisfitFinder(const FitSetup& setup);

  // The most likely one, with a baseline within the limits. `residual` is the fitted range of the
  // spectrum of samples that were multiplied by `weight`; `beats` multiplies its variance.
  Unmodelled find(ConstSplit residual, const double* weight, const double* noise_shape,
                  const double* beats, double least_baseline_s, double most_baseline_s);
  // Per sample, by how much the variance exceeds the last one found, as in a spurious echo.
  const double* bursts() const { return bursts_.data(); }

 private:
  // Samples of the residual that are about equally late.
  struct Span {
    int from, to;
    int sample;  // of the FID, at their middle
    double early, noise = 0, beats = 1, power = 0;
  };

  void find_bursts(Unmodelled found, double noise);

  int bins_, size_ = fft_length(bins_);
  double dwell_s_, stride_;  // samples of the FID per sample of the residual
  Fft fft_{size_};
  std::vector<int> places_ = fft_.places(size_);
  Signals samples_{size_};
  std::vector<Span> spans_;
  std::vector<double> bursts_;
};

}  // namespace nwsmrs
