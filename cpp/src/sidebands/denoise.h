// Tells ringing from noise in the phase that the modulus would take out.
//
// The modulus mirrors the whole downfield side, noise and all, which doubles the noise variance.
// Ringing only fills a small part of the time-frequency plane: it is brief, or narrow. A Wiener
// filter on short-time spectra keeps that part.
#pragma once

#include <vector>

#include "fft/fft.h"

namespace nwsmrs {

class RingingFilter {
 public:
  RingingFilter(int length, double dwell_s, double water_half_width_hz);

  // Filters the first `count` samples in place. `share` gets the mean squared gain under the
  // metabolites, per sample.
  void apply(double* excess, int count, double noise_sd, double* share);

 private:
  static constexpr int kOverlap = 4;  // windows over each sample; their squared tapers sum evenly

  void analyse(const double* excess, int count, int frames);
  void find_gains(int frames, double noise_sd);
  int start_of(int frame) const { return (frame - (kOverlap - 1)) * hop_; }
  double* power_of(int frame) { return &power_[frame * bins_]; }

  int window_, hop_ = window_ / kOverlap, bins_ = window_ / 2 + 1;
  int most_frames_, first_bin_, last_bin_;
  Fft fft_{window_};
  std::vector<int> bin_at_ = fft_.bins(window_);
  std::vector<double> taper_ = zeros(window_), ceiling_ = zeros(bins_),
                      unsmoothed_ = zeros(bins_ + 2);
  std::vector<double> power_ = zeros(most_frames_ * bins_), gain_ = power_;
  Signals spectra_{window_, most_frames_};
};

}  // namespace nwsmrs
