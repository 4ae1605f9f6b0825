// Power-of-two transforms in place. Spectra stay in a scrambled order, which costs a convolution
// nothing; that and never allocating is why this is not a library's FFT.
#pragma once

#include <vector>

#include "base/signal.h"

namespace nwsmrs {

// The transform length that holds this many samples.
int fft_length(int samples);

class Fft {
 public:
  // Serves every power of two from kBlock up to `longest`.
  explicit Fft(int longest);

  void forward(Split x, int n) const { kernels().fft(x, n, twiddles_.read()); }
  // Returns n times the inverse.
  void inverse(Split x, int n) const { kernels().ifft(x, n, twiddles_.read()); }
  // x = n times the inverse of spectrum * conj(forward(x)).
  void correlate(Split x, ConstSplit spectrum, int n) const {
    kernels().correlate(x, spectrum, n, twiddles_.read());
  }
  // exp(-i pi j / n) for j < n, where n is at most half the longest length.
  ConstSplit turns(int n) const { return {twiddles_.read().re + n, twiddles_.read().im + n}; }
  // For each place in a spectrum, its frequency in bins from -n/2 to n/2 - 1. Allocates.
  std::vector<int> bins(int n) const;
  // For each bin from 0 to n - 1, its place in a spectrum. Allocates.
  std::vector<int> places(int n) const;

 private:
  Signals twiddles_;
};

}  // namespace nwsmrs
