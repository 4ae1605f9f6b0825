// The frequency and phase of one transient against a reference.
#pragma once

#include <vector>

#include "fft/fft.h"

namespace nwsmrs {

// A gentle onset keeps the wings of lines outside the band from reaching into it.
constexpr double kOnsetPeriods = 3;  // its duration times the band's width
inline double gentle_onset(double durations) { return -std::expm1(-square(durations)); }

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

 private:
  void make_filter(ConstSplit reference);
  double refine(double turn);

  int length_, transform_;
  double dwell_s_;
  bool limited_;
  Fft fft_;
  std::vector<int> bins_;
  std::vector<double> passed_, searched_, onset_;
  Signals filter_, products_;
};

}  // namespace nwsmrs
