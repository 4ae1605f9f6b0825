#include "sidebands/envelope.h"

#include "linalg/matrix.h"

namespace nwsmrs {
namespace {

constexpr double kBellSd = 1.2;  // spacings; wider ones fit more exactly, but grow dependent
constexpr double kReachSds = 7,
                 kProductReachSds = 8;  // the rest is lost in the solution's rounding
constexpr int kBellsPastEnd = 4;        // so that the end is followed as exactly
constexpr double kLeastSpacing = 3;     // samples; with fewer the fit follows noise

// The fit follows changes up to half a cycle per spacing: to 4.19 ppm, short of myo-inositol.
constexpr double kCutOffHalfWidths = 1.15;
constexpr double kUsualRate = 0.2;  // e-folds of the power per spacing: a T2 of 90 ms at 3 T
constexpr int kRungs = 3;
constexpr double kRungRatio = 1.3;  // the last rung ends short of myo-inositol's main lines

}  // namespace

EvenSmoother::Bell::Bell(double sd, double reach_sds)
    : reach(static_cast<int>(reach_sds * sd) + 1), size(2 * reach + 1), values(kPhases * size) {
  for (int phase = 0; phase < kPhases; ++phase) {
    for (int i = 0; i < size; ++i)
      values[phase * size + i] = std::exp(-square((i - reach - 1.0 * phase / kPhases) / sd) / 2);
  }
}

EvenSmoother::EvenSmoother(int length, double wanted_spacing)
    : step_(2 * static_cast<int>(std::llround(wanted_spacing * kPhases / 2))),
      single_(kBellSd * spacing(), kReachSds),
      product_(kBellSd * spacing() / std::numbers::sqrt2, kProductReachSds),
      margin_(single_.reach + static_cast<int>(kBellsPastEnd * spacing()) + 2),
      mirrored_(length + 2 * margin_),
      coefficients_(static_cast<int>(length / spacing()) + kBellsPastEnd + 1),
      moments_(2 * coefficients_.size()),
      factor_(coefficients_.size()) {
  for (int d = 0; d < kBand; ++d) product_height_[d] = std::exp(-square(d / (2 * kBellSd)));
}

void EvenSmoother::mirror() {
  double* const x = origin();
  std::fill_n(x + count_, margin_, 0.0);
  for (int i = 1; i <= single_.reach; ++i) x[-i] = x[i];
}

double EvenSmoother::overlap(const Bell& bell, Index place) {
  return dot(&bell.values[place % kPhases * bell.size], origin() + place / kPhases - bell.reach,
             bell.size);
}

// The product of two Gaussians is a third, so the normal equations need only its moments.
void EvenSmoother::weigh(const double* weight, int count) {
  weight_ = weight;
  count_ = count;
  bell_count_ = static_cast<int>(count / spacing()) + kBellsPastEnd + 1;
  std::copy_n(weight, count, origin());
  mirror();
  for (Index k = 0; k < 2 * bell_count_ - 1; ++k) moments_[k] = overlap(product_, k * step_ / 2);
  for (int j = 0; j < bell_count_; ++j) {
    for (int d = 0; d < kBand && j + d < bell_count_; ++d) {
      const int sum = 2 * j + d;
      factor_[j][d] = product_height_[d] * moments_[sum] +
                      (sum < kBand ? product_height_[sum] * moments_[d] : 0);
    }
  }
  factorise();
}

void EvenSmoother::factorise() {
  constexpr double kRidge = 1e-12;  // of the diagonal; holds the Gaussians that lie past the end
  for (int j = 0; j < bell_count_; ++j) {
    coefficients_[j] = kRidge * factor_[j][0];
    factor_[j][0] += coefficients_[j];
  }
  for (int j = 0; j < bell_count_; ++j) {
    auto& column = factor_[j];
    const int band = std::min(kBand, bell_count_ - j);
    // The diagonal keeps the pivot's inverse, and zero for one that depends on the others.
    column[0] = column[0] > coefficients_[j] / 2 ? 1 / std::sqrt(column[0]) : 0;
    for (int a = 1; a < band; ++a) column[a] *= column[0];
    for (int a = 1; a < band; ++a) {
      for (int b = a; b < band; ++b) factor_[j + a][b - a] -= column[a] * column[b];
    }
  }
}

void EvenSmoother::remove_fit(double* y) {
  double *const x = origin(), *const c = coefficients_.data();
  for (int i = 0; i < count_; ++i) x[i] = weight_[i] * y[i];
  mirror();
  for (Index j = 0; j < bell_count_; ++j) c[j] = overlap(single_, j * step_);
  for (int j = 0; j < bell_count_; ++j) {
    c[j] *= factor_[j][0];
    for (int d = 1; d < kBand && j + d < bell_count_; ++d) c[j + d] -= factor_[j][d] * c[j];
  }
  for (int j = bell_count_ - 1; j >= 0; --j) {
    for (int d = 1; d < kBand && j + d < bell_count_; ++d) c[j] -= factor_[j][d] * c[j + d];
    c[j] *= factor_[j][0];
  }
  std::fill(x - margin_, x + count_ + margin_, 0.0);
  for (Index j = 0, place = 0; j < bell_count_; ++j, place += step_) {
    axpy(x + place / kPhases - single_.reach, &single_.values[place % kPhases * single_.size], c[j],
         single_.size);
  }
  for (int i = 0; i < count_; ++i) y[i] -= x[i] + (i <= single_.reach ? x[-i] : 0);
}

// The decay's rate shows only in the wings of the water's line, beneath the metabolites. Just past
// the cut-off, near 4.15 ppm, there is next to no signal, so the probe reads the wings there.
WaterEnvelope::Rung::Rung(int length, double spacing) : smoother(length, spacing) {
  constexpr double kProbeAt = 0.54;                      // cycles per spacing
  constexpr double kProbeSpacings = 3, kProbeReach = 3;  // its Gaussian's fall to 1/e; times that
  for (int i = 0; i < length && i < kProbeReach * kProbeSpacings * spacing; ++i) {
    const double u = i / smoother.spacing();
    probe.push_back((i ? 1 : 0.5) * std::cos(2 * kPi * kProbeAt * u) *
                    std::exp(-square(u / kProbeSpacings)));
  }
  constexpr double kEdgeSpacings = 5;  // longer, so that it is blind to water well within the band
  for (int i = 0; i < length && i < kProbeReach * kEdgeSpacings * spacing; ++i) {
    const double u = i / smoother.spacing();
    edge.push_back((i ? 1 : 0.5) * std::cos(kPi * u) * std::exp(-square(u / kEdgeSpacings)));
  }
}

WaterEnvelope::WaterEnvelope(int length, double dwell_s, double water_half_width_hz)
    : transform_(fft_length(length)),
      time_(length),
      power_(length),
      floor_(length),
      decay_(length),
      weight_(length),
      rest_(length),
      kink_(length) {
  const double spacing = std::clamp(0.5 / (kCutOffHalfWidths * water_half_width_hz * dwell_s),
                                    kLeastSpacing, std::max(kLeastSpacing, 1.0 * length));
  keep_ = std::exp(-0.5 / spacing);
  for (double own = spacing; std::ssize(rungs_) < kRungs && own >= kLeastSpacing; own /= kRungRatio)
    rungs_.emplace_back(length, own);
  // In spacings. Only the start needs the decay, so its time levels off, which keeps it in range.
  constexpr double kLevelsOff = 8;
  for (int i = 0; i < length; ++i) time_[i] = kLevelsOff * std::tanh(i / (kLevelsOff * spacing));
}

// One Newton step towards log(magnitude^2 / power) having no slow part, which holds for the
// metabolites whatever the shim. Returns by how much the rate must change.
double WaterEnvelope::refit(Rung& rung, const double* magnitudes, int count, double rate) {
  for (int i = 0; i < count; ++i) {
    const double measured = square(magnitudes[i]), level = power_[i] + floor_[i];
    const double logarithm = 2 * (measured - power_[i]) / (measured + level + floor_[i]);
    decay_[i] = std::exp(-rate * time_[i]);
    weight_[i] = square(decay_[i]) / level;
    kink_[i] = time_[i] * power_[i] / decay_[i];
    power_[i] += level * logarithm;
    rest_[i] = power_[i] / decay_[i];
  }
  rung.smoother.weigh(weight_.data(), count);
  rung.smoother.remove_fit(rest_.data());
  rung.smoother.remove_fit(kink_.data());
  double wings = 0, unit = 0, doubt = 0;
  for (int i = 0; i < count && i < std::ssize(rung.probe); ++i) {
    const double factor = rung.probe[i] * weight_[i] / decay_[i];
    wings += factor * rest_[i];
    unit += factor * kink_[i];
    doubt += square(factor * rest_[i]);
  }
  // Beside weak water the probe reads mostly macromolecules, and the usual rate is the better
  // guess.
  constexpr double kRateSpread = 0.2, kSlowest = -0.2;  // the latter leaves room for noise
  const double held = doubt / square(kRateSpread) + kTiny;
  const double wanted = rate + (held * (kUsualRate - rate) - wings * unit) / (square(unit) + held);
  const double change = std::clamp(wanted, kSlowest, fastest_) - rate;
  for (int i = 0; i < count; ++i)
    power_[i] = std::max(power_[i] - (rest_[i] + change * kink_[i]) * decay_[i], 0.0);
  return change;
}

// Water that is too wide for a rung leaves a line just past its cut-off. A wide shoulder leaves no
// more than a low hump there, but stands tall in the fit itself, at the cut-off.
bool WaterEnvelope::leaves_water(const Rung& rung, const double* magnitudes, const double* size,
                                 int count, double noise_sd) {
  const Split rest = spectrum_[0];
  clear(rest, 0, transform_);
  for (int i = 0; i < count; ++i) rest.re[i] = (magnitudes[i] - size[i]) * (i ? 1 : 0.5);
  fft_.forward(rest, transform_);
  constexpr double kNearUpTo = 0.7;   // cycles per first spacing: to 4 ppm, short of creatine
  constexpr double kTallShare = 0.6;  // of the tallest line beyond; myo-inositol stays under 0.4
  constexpr double kClearSds = 6;     // which noise does not reach
  const double last_near = kNearUpTo * transform_ / rungs_.front().smoother.spacing();
  double near = 0, beyond = 0;
  for (int bin = 0; bin <= transform_ / 2; ++bin) {
    double& tallest = bin < last_near ? near : beyond;
    tallest = std::max(tallest, power(at(rest, places_[bin])));
  }
  double edge = 0;
  for (int i = 0; i < count && i < std::ssize(rung.edge); ++i)
    edge += rung.edge[i] * power_[i] / (2 * decay_[i] * size[0] + kTiny);
  // The second rung costs next to nothing, but the last takes creatine's line at 3.9 ppm.
  constexpr double kLaterPatience = 20;
  near = std::max(near, square(&rung == &rungs_.front() ? edge : edge / kLaterPatience));
  return near > square(kTallShare) * beyond + square(kClearSds * noise_sd) * count;
}

void WaterEnvelope::find(const double* magnitudes, int count, double noise_sd, double* size) {
  took_creatine_ = false;
  if (count == 0) return;
  // Bounds the weight of a null: in deviations of the noise, and of the water around it.
  constexpr double kFloorSds = 3, kFloorShare = 3e-3;
  hold(magnitudes, count, keep_, floor_.data());
  for (int i = 0; i < count; ++i)
    floor_[i] = square(kFloorSds * noise_sd) + square(kFloorShare * floor_[i]) + kLeastNorm;
  // A shim only adds to the decay, so the rate is at most that which the FID shows. Far beyond
  // it, the smooth part could not make up for it.
  constexpr double kSpacings = 2, kLeeway = 0.2, kMostSeen = 4;
  const int later = std::min<double>(kSpacings * rungs_.front().smoother.spacing(), count - 1);
  const double fallen =
      (square(magnitudes[0]) + floor_[0]) / (square(magnitudes[later]) + floor_[later]);
  fastest_ = kLeeway + std::clamp(std::log(fallen) / kSpacings, 0.0, kMostSeen);
  constexpr double kSettledRate =
      0.01;  // e-folds per spacing; a smaller change is as good as linear
  constexpr int kFewestPasses = 2, kMostPasses = 4;  // the first starts from the data themselves
  for (Rung& rung : rungs_) {
    for (int i = 0; i < count; ++i) power_[i] = square(magnitudes[i]);
    double rate = kUsualRate, change = 0;
    for (int pass = 0;
         pass < kFewestPasses || (pass < kMostPasses && std::abs(change) > kSettledRate); ++pass) {
      change = refit(rung, magnitudes, count, rate);
      rate += change;
    }
    for (int i = 0; i < count; ++i) size[i] = std::sqrt(power_[i]);
    took_creatine_ = &rung - rungs_.data() == kRungs - 1;
    if (&rung == &rungs_.back() || !leaves_water(rung, magnitudes, size, count, noise_sd)) return;
  }
}

}  // namespace nwsmrs
