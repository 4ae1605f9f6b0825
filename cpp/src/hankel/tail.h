// Finds where a long FID has nothing left but white noise.
#pragma once

#include "fft/fft.h"

namespace nwsmrs {

class NoiseTail {
 public:
  NoiseTail(int length, int shortest) : length_(length), shortest_(shortest) {}

  // The first power of two from which the rest is noise, or else the length.
  int start(ConstSplit x);

 private:
  // `total` is the energy from `from` to the end.
  bool is_steady(ConstSplit x, int from, double total) const;
  bool has_line(ConstSplit x, int from, double total);

  int length_, shortest_;
  Fft fft_{fft_length(length_)};
  Signals spectrum_{fft_length(length_)};
};

}  // namespace nwsmrs
