// The frequency and phase of one transient against a reference.
#pragma once

#include <vector>

#include "fft/fft.h"

namespace nwsmrs {

// The transient is the reference times exp(i (2 pi shift t + phase)).
struct Offset {
  double shift_hz = 0;
  double phase_rad = 0;
};

class Aligner {
 public:
  // Only signals within `band` count, so that unstable water can be left out.
  Aligner(int length, double dwell_s, Band band, double max_shift_hz);

  // A transient too noisy to tell gets no shift, and no phase either if that is unclear too.
  Offset estimate(ConstSplit x, ConstSplit reference);
  // out = x with the offset taken out.
  void undo(ConstSplit x, Offset offset, Split out);
  double energy_in_band(ConstSplit x);

 private:
  void transform_gently(ConstSplit x);
  void make_filter(ConstSplit reference);
  double refine(double turn);

  int length_, transform_ = fft_length(length_);
  double dwell_s_;
  bool limited_;
  Fft fft_{transform_};
  std::vector<int> bins_ = fft_.bins(transform_);
  std::vector<double> passed_ = zeros(transform_), searched_ = passed_, onset_ = zeros(length_);
  Signals filter_{transform_}, products_{length_, 3};
};

}  // namespace nwsmrs
