// Finds where a long FID has nothing left but white noise.
#pragma once

#include "fft/fft.h"

namespace nwsmrs {

class NoiseTail {
 public:
  static constexpr int kShortest = 4096;  // samples; a shorter search is quick anyway

  explicit NoiseTail(int length) : length_(length) {}

  // The first power of two from which the rest is noise, or else the length.
  int start(ConstSplit x);

 private:
  // `total` is the energy from `from` to the end.
  bool is_steady(ConstSplit x, int from, double total) const;
  bool has_line(ConstSplit x, int from, double total);

  int length_;
  Fft fft_{fft_length(length_)};
  Signals spectrum_{fft_length(length_)};
};

}  // namespace nwsmrs
