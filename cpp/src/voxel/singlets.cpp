#include "voxel/singlets.h"

namespace nwsmrs {
namespace {

// Late in the FID the water is mostly CSF, which holds no metabolites and lies elsewhere in the
// field. Broadening by about a linewidth discounts that time, for a fifth more noise.
constexpr double kBroadeningPpm = 0.04;
constexpr double kLeastWeight = 1e-3;  // of the first sample's
constexpr double kFarthestPpm = 0.06;  // from the basis's line; beyond lies another molecule
constexpr double kSettledPpm = 2e-4;   // the step after such a one is far smaller still
constexpr int kMostSteps = 12;

}  // namespace

SingletFinder::SingletFinder(const Fitting& setup)
    : length_(setup.plain.fit.length),
      dwell_s_(setup.plain.fit.dwell_s),
      mhz_(setup.plain.fit.hz_per_ppm),
      weight_(length_) {
  const FitSetup& fit = setup.plain.fit;
  for (int s = 0; s < 3 && setup.water != WaterSource::none; ++s) {
    if (setup.main_rows[s] < 0) continue;
    const double* row = &setup.plain.rows[setup.main_rows[s] * fit.signals()];
    Index largest = 0;
    for (int k = 1; k < fit.signals(); ++k) {
      if (row[k] * fit.expected[k] > row[largest] * fit.expected[largest]) largest = k;
    }
    lines_[s] = line_in(&fit.basis[largest * length_], kSingletPpm[s]);
  }
}

SingletFinder::Moments SingletFinder::moments(const Complex* fid, double hz) const {
  const Complex step = phasor(-2 * kPi * hz * dwell_s_);
  Complex turn = 1;
  Moments sums;
  for (int i = 0; i < samples_; ++i, turn *= step) {
    const Complex z = fid[i] * turn * weight_[i];
    const double t = i * dwell_s_;
    sums.plain += z;
    sums.first += z * t;
    sums.second += z * (t * t);
  }
  return sums;
}

// The window t^2 exp(-rate t) hides the molecule's other lines. Under it, first / plain is
// 3 / (rate - i offset) for a sharp line.
SingletFinder::Line SingletFinder::line_in(const Complex* signal, double ppm) {
  constexpr double kWindowFolds = 14;  // leave a thousandth of the window's top
  const double rate =
      std::max(2 * kPi * kBroadeningPpm * mhz_, kWindowFolds / (length_ * dwell_s_));
  samples_ = static_cast<int>(std::min<double>(kWindowFolds / (rate * dwell_s_), length_));
  for (int i = 0; i < samples_; ++i) weight_[i] = square(i) * std::exp(-rate * i * dwell_s_);
  double hz = (ppm - kWaterPpm) * mhz_;
  for (int step = 0; step < kMostSteps; ++step) {
    const Moments sums = moments(signal, hz);
    const double off_hz = -(3.0 * sums.plain / sums.first).imag() / (2 * kPi);
    if (std::abs(off_hz) < kSettledPpm / 10 * mhz_) return {hz, phasor(-std::arg(sums.plain))};
    hz += off_hz;
  }
  return {};
}

double SingletFinder::weigh(const Complex* decay, const double* noise_shape) {
  const double step = std::exp(-kPi * kBroadeningPpm * mhz_ * dwell_s_);
  double fade = 1, first = 0, second = 0;
  samples_ = 0;
  noise_gain_ = 0;
  for (int i = 0; i < length_ && fade > kLeastWeight; ++i, fade *= step) {
    const double size = magnitude(decay[i]), t = i * dwell_s_;
    weight_[i] = size * fade;
    if (weight_[i] > kLeastWeight * weight_[0]) samples_ = i + 1;
    first += weight_[i] * size * t;
    second += weight_[i] * size * t * t;
    noise_gain_ += square(weight_[i] * t) * noise_shape[i];
  }
  return first / (2 * kPi * second);
}

// Newton's method on the absorption line. With the curvature's magnitude, no step goes further
// than half a linewidth, or downhill.
SingletFinder::Place SingletFinder::find(int singlet, const Complex* alone, double noise_sd) const {
  const Line& line = lines_[singlet];
  double hz = line.hz;
  for (int step = 0; step < kMostSteps && std::abs(hz - line.hz) < kFarthestPpm * mhz_; ++step) {
    const Moments sums = moments(alone, hz);
    const double curvature = 2 * kPi * std::abs(sums.second);
    const double off_hz = (sums.first * line.unturn).imag() / curvature;
    hz += off_hz;
    if (std::abs(off_hz) < kSettledPpm * mhz_)
      return {.hz = hz, .sd_hz = noise_sd * std::sqrt(noise_gain_) / curvature};
  }
  return {};
}

}  // namespace nwsmrs
