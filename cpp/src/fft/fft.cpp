#include "fft/fft.h"

#include <bit>

namespace nwsmrs {

int fft_length(int samples) {
  return static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::max(samples, kBlock))));
}

Fft::Fft(int longest) : twiddles_(longest) {
  const Split w = twiddles_[0];
  const int half = longest / 2;
  for (int j = 0; j < half / 2; ++j) {
    const Complex turn = phasor(-kPi * j / half);
    put(w, half + j, turn);
    put(w, half + half / 2 + j, {turn.imag(), -turn.real()});
  }
  for (int i = half - 1; i > 0; --i) put(w, i, at(w, 2 * i));
}

std::vector<int> Fft::bins(int n) const {
  // The order depends on the vector width, so read it off the spectrum of a one-sample delay.
  Signals delay(n);
  delay[0].re[1] = 1;
  forward(delay[0], n);
  std::vector<int> found(n);
  for (int i = 0; i < n; ++i) {
    const int bin = static_cast<int>(std::llround(-std::arg(at(delay[0], i)) * n / (2 * kPi)));
    found[i] = bin == n / 2 ? -bin : bin;
  }
  return found;
}

std::vector<int> Fft::places(int n) const {
  const std::vector<int> bin_at = bins(n);
  std::vector<int> found(n);
  for (int i = 0; i < n; ++i) found[bin_at[i] & (n - 1)] = i;
  return found;
}

}  // namespace nwsmrs
