#include "check.h"
#include "fft/fft.h"
#include "signals.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

TEST(fft_equals_the_direct_sum_and_inverts) {
  Random random(1);
  const Fft fft(2048);
  for (int n = kBlock; n <= 2048; n *= 2) {
    context = std::to_string(n);
    const Fid x = with_noise(Fid(n), 1, random);
    Fid roots(n);
    Signals work(n);
    for (int i = 0; i < n; ++i) {
      roots[i] = phasor(-2 * kPi * i / n);
      put(work[0], i, x[i]);
    }
    fft.forward(work[0], n);
    const std::vector<int> places = fft.places(n), bins = fft.bins(n);
    for (int k = 0; k < n; ++k) {
      Complex sum = 0;
      for (int i = 0; i < n; ++i) sum += x[i] * roots[i * k % n];
      CHECK_NEAR(at(work[0], places[k]), sum, 1e-11);
      CHECK(bins[places[k]] == (k < n / 2 ? k : k - n));
    }
    fft.inverse(work[0], n);
    for (int i = 0; i < n; ++i) CHECK_NEAR(at(work[0], i) / double(n), x[i], 1e-13);
  }
}

TEST(a_long_tone_falls_into_one_bin) {
  constexpr int n = 1 << 16, kBin = 12345;
  const Fft fft(n);
  Signals work(n);
  for (Index i = 0; i < n; ++i) put(work[0], i, phasor(2 * kPi * (i * kBin % n) / n));
  fft.forward(work[0], n);
  const int place = fft.places(n)[kBin];
  for (int i = 0; i < n; ++i) CHECK_NEAR(at(work[0], i), i == place ? n : 0, 1e-9);
}
