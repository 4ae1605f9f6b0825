#include "sidebands/frame.h"

#include "voigt/decay.h"

namespace nwsmrs {
namespace {

int count_intervals(int length, double dwell_s, double half_width_hz) {
  require(half_width_hz > 0 && std::isfinite(half_width_hz), "the water's band must be positive");
  constexpr double kLeastSpacing = 6;  // samples between knots; with fewer the spline follows noise
  const double spacing = std::max(1 / (2 * half_width_hz * dwell_s), kLeastSpacing);
  return static_cast<int>(std::max(std::round(length / spacing), 1.0));
}

}  // namespace

WaterFrame::WaterFrame(int length, double dwell_s, double half_width_hz, Band search)
    : length_(checked_length(length, kMinFrameLength)),
      coefficient_count_(count_intervals(length, checked_dwell(dwell_s), half_width_hz) + 3),
      dwell_s_(dwell_s) {
  for (int i = 0; i < transform_; ++i) {
    searched_[i] = search.holds(bins_[i] / (transform_ * dwell_s), dwell_s);
  }
  for (int i = 0; i < length; ++i) {
    const int interval = static_cast<int>(i / spacing_);
    ends_[interval] = i + 1;
    const double u = i / spacing_ - interval, v = 1 - u;
    splines_[i] = {v * v * v / 6, (4 - 3 * u * u * (1 + v)) / 6, (4 - 3 * v * v * (1 + u)) / 6,
                   u * u * u / 6};
  }
  factorise();
}

// The banded Cholesky factor of the cubic B-splines' Gram matrix: factor_[j][d] is l(j + d, j), and
// the diagonal is kept as its inverse.
void WaterFrame::factorise() {
  for (int j = 0, i = 0; j < std::ssize(ends_); ++j) {
    for (; i < ends_[j]; ++i) {
      for (int a = 0; a < 4; ++a) {
        for (int b = a; b < 4; ++b) factor_[j + a][b - a] += splines_[i][a] * splines_[i][b];
      }
    }
  }
  for (int j = 0; j < coefficient_count_; ++j) {
    const double pivot = std::sqrt(factor_[j][0]);
    for (double& entry : factor_[j]) entry /= pivot;
    factor_[j][0] = 1 / pivot;
    for (int a = 1; a < 4 && j + a < coefficient_count_; ++a) {
      for (int b = a; b < 4; ++b) factor_[j + a][b - a] -= factor_[j][a] * factor_[j][b];
    }
  }
}

// Replaces x by its least-squares spline.
void WaterFrame::smooth(Split x) {
  Complex* c = coefficients_.data();
  const int count = coefficient_count_;
  std::fill_n(c, count, Complex{});
  for (int j = 0, i = 0; j < std::ssize(ends_); ++j) {
    Four re = {}, im = {};
    for (; i < ends_[j]; ++i) {
      for (int a = 0; a < 4; ++a) re[a] += splines_[i][a] * x.re[i];
      for (int a = 0; a < 4; ++a) im[a] += splines_[i][a] * x.im[i];
    }
    for (int a = 0; a < 4; ++a) c[j + a] += Complex(re[a], im[a]);
  }
  for (int j = 0; j < count; ++j) {
    c[j] *= factor_[j][0];
    for (int d = 1; d < 4 && j + d < count; ++d) c[j + d] -= factor_[j][d] * c[j];
  }
  for (int j = count - 1; j >= 0; --j) {
    for (int d = 1; d < 4 && j + d < count; ++d) c[j] -= factor_[j][d] * c[j + d];
    c[j] *= factor_[j][0];
  }
  for (int j = 0, i = 0; j < std::ssize(ends_); ++j) {
    const Complex own[] = {c[j], c[j + 1], c[j + 2], c[j + 3]};
    for (; i < ends_[j]; ++i) {
      const Four w = splines_[i];
      put(x, i, (w[0] * own[0] + w[1] * own[1]) + (w[2] * own[2] + w[3] * own[3]));
    }
  }
}

void WaterFrame::remove_smooth(Split x, double share) {
  const Split part = spectrum_[0];
  copy(view(x), part, length_);
  smooth(part);
  for (int i = 0; i < length_; ++i) put(x, i, at(x, i) - share * at(part, i));
}

// Near a null the water is proportional to t - root, with the root just off the real axis.
void WaterFrame::find_jumps() {
  const ConstSplit water = signals_.read(kSmooth);
  const Split jumps = signals_[kJumps];
  for (int i = 0; i < length_; ++i) put(jumps, i, 1);
  const int margin = static_cast<int>(spacing_);
  constexpr int kMostJumps = 16;          // each costs a pass over the FID
  constexpr double kNearIntervals = 1.5;  // a nearer root turns the phase too fast to follow
  constexpr double kOffAxis = 1e-9;       // samples; keeps a root from lying on one
  int budget = kMostJumps;
  for (int i = margin; i + 1 < reliable_ && budget > 0; ++i) {
    if (size_[i] > size_[i - 1] || size_[i] >= size_[i + 1]) continue;
    const Complex value = at(water, i), slope = (at(water, i + 1) - at(water, i - 1)) / 2.0;
    if (!(power(value) < square(kNearIntervals * spacing_) * power(slope))) continue;
    const Complex root = static_cast<double>(i) - value / slope + Complex(0, kOffAxis);
    const Complex at_start = std::conj(-root) / magnitude(root);
    for (int k = 0; k < length_; ++k) {
      const Complex factor = static_cast<double>(k) - root;
      put(jumps, k, at(jumps, k) * factor * at_start / magnitude(factor));
    }
    --budget;
  }
}

// As a lineshape, the water must not end in noise. What rises clearly out of it again is kept.
void WaterFrame::continue_water(double lowest) {
  const Split water = signals_[kSmooth];
  const int last = std::max(reliable_ - 1, 0);
  const double keep = last ? std::pow(size_[last] / std::ranges::max(size_), 1.0 / last) : 0;
  Complex steady = at(water, last);
  for (int i = reliable_; i < length_; ++i) {
    steady *= power(steady) > kLeastNorm ? keep : 0;
    // The spline's last interval follows the noise too freely.
    const double clear =
        smooth_step(size_[i], lowest / 2, lowest) * smooth_step(length_ - 1 - i, 0, spacing_);
    put(water, i, steady + clear * (at(water, i) - steady));
  }
}

void WaterFrame::find(ConstSplit x, double noise_sd) {
  copy_padded(x, length_, spectrum_[0], transform_);
  fft_.forward(spectrum_[0], transform_);
  const int bin = bins_[kernels().strongest(spectrum_.read(), searched_.data(), transform_)];
  const double carrier = 2 * kPi * bin / transform_;
  const Split turn = signals_[kTurn], water = signals_[kSmooth];
  VoigtDecay{.rate = {0, carrier}}.write(turn, length_);
  kernels().multiply_conj(water, x, view(turn), padded(length_));
  smooth(water);
  share_ = energy(view(water), 0, length_) / energy(x, 0, length_);

  // The water has gone once it stays for some intervals where noise could have put the spline.
  constexpr double kGoneSds = 8, kGoneIntervals = 3;  // deviations of the spline; its intervals
  constexpr double kGoneShare = 1e-9;                 // of the start, for a FID without noise
  const double lowest =
      std::max(kGoneSds * noise_sd / std::sqrt(spacing_), kGoneShare * magnitude(at(water, 0)));
  for (int i = 0; i < length_; ++i) size_[i] = magnitude(at(water, i));
  reliable_ = 0;
  for (int i = 0; i < length_ && i - reliable_ < kGoneIntervals * spacing_; ++i) {
    if (size_[i] > lowest) reliable_ = i + 1;
  }
  find_jumps();

  Complex direction = 1;
  double angle = 0, drift = 0, drift_weight = kTiny;
  for (int i = 0; i < length_; ++i) {
    if (i < reliable_ && size_[i] > 0) {
      const Complex next = at(water, i) * std::conj(at(jumps(), i)) / size_[i];
      const Complex change = next * std::conj(direction);
      const double s = change.imag();
      constexpr double kSmallRad = 0.03;  // below this the arcsine's series is good to 1e-12
      const double step = std::abs(s) < kSmallRad && change.real() > 0
                              ? s * (1 + s * s * (1.0 / 6 + s * s * 0.075))
                              : std::arg(change);
      angle += step;
      direction = next;
      if (i > 0) {
        drift += square(size_[i]) * i * step;
        drift_weight += square(size_[i]) * i;
      }
    }
    phase_[i] = angle + carrier * i;
    put(turn, i, at(turn, i) * direction);
    put(water, i, at(water, i) * std::conj(direction));
  }
  continue_water(lowest);
  frequency_hz_ = (carrier + drift / drift_weight) / (2 * kPi * dwell_s_);
}

}  // namespace nwsmrs
