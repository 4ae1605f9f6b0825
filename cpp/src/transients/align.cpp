#include "transients/align.h"

#include "voigt/decay.h"

namespace nwsmrs {

Aligner::Aligner(int length, double dwell_s, Band band, double max_shift_hz)
    : length_(checked_length(length)),
      dwell_s_(checked_dwell(dwell_s)),
      limited_((band.high_hz - band.low_hz) * dwell_s < 1) {
  require(band.low_hz < band.high_hz, "band must run from a lower to a higher frequency");
  require(max_shift_hz >= 0, "the largest shift must not be negative");
  for (int i = 0; i < transform_; ++i) {
    const double hz = bins_[i] / (transform_ * dwell_s);
    passed_[i] = band.holds(hz, dwell_s) ? 1.0 / transform_ : 0;
    searched_[i] = std::abs(hz) <= max_shift_hz;
  }
  // A gentle onset keeps the wings of lines outside the band from reaching into it.
  constexpr double kOnsetPeriods = 3;  // its duration times the band's width
  const double onset_s = kOnsetPeriods / (band.high_hz - band.low_hz);
  for (int i = 0; i < length && limited_; ++i)
    onset_[i] = -std::expm1(-square(i * dwell_s / onset_s));
}

// Leaves the spectrum in filter_.
void Aligner::transform_gently(ConstSplit x) {
  for (int i = 0; i < length_; ++i) put(filter_[0], i, at(x, i) * onset_[i]);
  clear(filter_[0], length_, transform_);
  fft_.forward(filter_[0], transform_);
}

double Aligner::energy_in_band(ConstSplit x) {
  if (!limited_) return energy(x, 0, length_);
  transform_gently(x);
  double sum = 0;
  for (int i = 0; i < transform_; ++i) sum += passed_[i] * power(at(filter_.read(), i));
  return sum;
}

// The reference within the band, faded out where it is only noise.
void Aligner::make_filter(ConstSplit reference) {
  const Split h = filter_[0];
  copy_padded(reference, length_, h, transform_);
  double noise_power = 2 * square(tail_noise(reference, length_));
  if (limited_) {
    transform_gently(view(h));
    double share = 0;
    for (int i = 0; i < transform_; ++i) {
      put(h, i, at(h, i) * passed_[i]);
      share += passed_[i];
    }
    fft_.inverse(h, transform_);
    noise_power *= share;
    for (int i = 0; i < length_; ++i) put(h, i, at(h, i) * onset_[i]);
    clear(h, length_, transform_);
  }
  constexpr int kBlocks = 16;          // more would follow the decay better, and the noise too
  constexpr double kLeastGain = 0.02;  // a reference taken for noise still counts a little
  const int block = std::max(length_ / kBlocks, 1);
  double gain = 1;
  for (int from = 0; from < length_; from += block) {
    const int to = std::min(from + block, length_);
    const double mean_power = energy(view(h), from, to) / (to - from);
    const double next = std::clamp(1 - noise_power / (mean_power + kTiny), kLeastGain, 1.0);
    if (from == 0) gain = next;
    const double slope = (next - gain) / (to - from);
    for (int i = from; i < to; ++i) put(h, i, at(h, i) * (gain += slope));
  }
}

// Newton's method on the squared overlap, with the shift in radians per sample.
double Aligner::refine(double turn) {
  const double half_bin = kPi / transform_;
  constexpr int kMostSteps = 20;     // a few suffice from the tallest bin
  constexpr double kSettled = 1e-4;  // of half a bin; the next step would be far smaller still
  for (int iteration = 0; iteration < kMostSteps; ++iteration) {
    Complex sums[3];
    for (int k = 0; k < 3; ++k) {
      sums[k] =
          unpair(kernels().power_sum(products_.read(k), padded(length_), pair(phasor(-turn))));
    }
    const double slope = (std::conj(sums[0]) * sums[1]).imag();
    const double bend = (std::conj(sums[0]) * sums[2]).real() - power(sums[1]);
    const double step = bend > 0 ? std::clamp(slope / bend, -half_bin, half_bin)
                                 : std::copysign(half_bin / 2, slope);
    turn += step;
    if (std::abs(step) < kSettled * half_bin) break;
  }
  return turn;
}

Offset Aligner::estimate(ConstSplit x, ConstSplit reference) {
  const int n = padded(length_);
  make_filter(reference);
  const double chance_power = 2 * square(tail_noise(x, length_)) * energy(filter_.read(), 0, n);
  kernels().multiply_conj(products_[0], x, filter_.read(), n);
  for (int k = 1; k < 3; ++k) {
    for (int i = 0; i < n; ++i) put(products_[k], i, at(products_.read(k - 1), i) * double(i));
  }
  copy(products_.read(0), filter_[0], n);
  fft_.forward(filter_[0], transform_);
  const int peak = kernels().strongest(filter_.read(), searched_.data(), transform_);
  constexpr double kClearShift = 16, kClearPhase = 6;  // times chance; a shift has many bins to try
  const bool shift_is_clear = power(at(filter_.read(), peak)) > kClearShift * chance_power;
  const double turn = shift_is_clear ? refine(2 * kPi * bins_[peak] / transform_) : 0;
  const Complex overlap = unpair(kernels().power_sum(products_.read(0), n, pair(phasor(-turn))));
  return {.shift_hz = turn / (2 * kPi * dwell_s_),
          .phase_rad = power(overlap) > kClearPhase * chance_power ? std::arg(overlap) : 0};
}

void Aligner::undo(ConstSplit x, Offset offset, Split out) {
  const Complex rate(0, -2 * kPi * offset.shift_hz * dwell_s_);
  VoigtDecay{.start = phasor(-offset.phase_rad), .rate = rate}.write(filter_[0], length_);
  kernels().multiply(out, x, filter_.read(), padded(length_));
}

}  // namespace nwsmrs
