#include "hankel/tail.h"

namespace nwsmrs {

constexpr int kStretch = 256;      // samples over which noise's power is within a few % of its mean
constexpr double kMostRise = 1.5;  // a stretch's power over the mean, far beyond noise's reach

bool NoiseTail::is_steady(ConstSplit x, int from, double total) const {
  const double limit = kMostRise * kStretch * total / (length_ - from);
  for (int i = from; i < length_; i += kStretch) {
    if (energy(x, i, std::min(i + kStretch, length_)) > limit) return false;
  }
  return true;
}

// A narrow line can lie below the noise in every sample and still stand out in the spectrum.
bool NoiseTail::has_line(ConstSplit x, int from, double total) {
  const int count = length_ - from, n = fft_length(count);
  copy_padded({x.re + from, x.im + from}, count, spectrum_[0], n);
  fft_.forward(spectrum_[0], n);
  constexpr double kMargin = 7;  // noise passes this in about one tail of a thousand
  const double limit = (std::log(n) + kMargin) * total;
  for (int i = 0; i < n; ++i) {
    if (power(at(spectrum_.read(), i)) > limit) return true;
  }
  return false;
}

int NoiseTail::start(ConstSplit x) {
  for (int from = shortest_; from + kStretch <= length_; from *= 2) {
    const double total = energy(x, from, length_);
    if (is_steady(x, from, total) && !has_line(x, from, total)) return from;
  }
  return length_;
}

}  // namespace nwsmrs
