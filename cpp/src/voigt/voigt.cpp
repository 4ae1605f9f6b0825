#include "voigt/voigt.h"

namespace nwsmrs {
namespace {

constexpr int kStretch = 512;                     // samples per stored sum of the tail's energy
constexpr int kUnknowns = 5;                      // the fields of Parameters
constexpr int kLongFrom = 2048, kEarlyParts = 4;  // long FIDs try a cheap spectrum of the start
constexpr double kLinear = 0.5346, kQuadratic = 0.2166;  // Olivero and Longbothum's Voigt width

using Triple = std::array<double, 3>;

double wrapped(double radians) { return radians - 2 * kPi * std::round(radians / (2 * kPi)); }

// The normal equations split in two. Size, Lorentzian and Gaussian rate see only the in-phase
// residual, through the Hankel matrix of the power moments; this is that matrix's inverse.
std::array<Triple, 3> inverse_of_moments(const double* m) {
  const double a = m[2] * m[4] - m[3] * m[3], b = m[2] * m[3] - m[1] * m[4];
  const double c = m[1] * m[3] - m[2] * m[2], d = m[0] * m[4] - m[2] * m[2];
  const double e = m[1] * m[2] - m[0] * m[3], f = m[0] * m[2] - m[1] * m[1];
  const double inverse = 1 / (m[0] * a + m[1] * b + m[2] * c);
  return {{{a * inverse, b * inverse, c * inverse},
           {b * inverse, d * inverse, e * inverse},
           {c * inverse, e * inverse, f * inverse}}};
}

// The drop in cost that the linearised model promises for a step of the three coefficients.
double promised_gain(const VoigtMoments& sums, const Triple& step) {
  double gain = 0;
  for (int i = 0; i < 3; ++i) {
    double curvature = 0;
    for (int j = 0; j < 3; ++j) curvature += sums.power[i + j] * step[j];
    gain += step[i] * (2 * sums.in_phase[i] - curvature);
  }
  return gain;
}

// The best step of the coefficients of 1, u and u^2 that leaves both decay rates non-negative.
Triple bounded_step(const VoigtMoments& sums, double lorentz, double gauss) {
  const double* m = sums.power;
  const double* g = sums.in_phase;
  const auto inverse = inverse_of_moments(m);
  Triple best;
  for (int i = 0; i < 3; ++i) {
    best[i] = inverse[i][0] * g[0] + inverse[i][1] * g[1] + inverse[i][2] * g[2];
  }
  if (best[1] <= lorentz && best[2] <= gauss) return best;

  const Triple limit{0, lorentz, gauss};
  best = {(g[0] - m[1] * lorentz - m[2] * gauss) / m[0], lorentz, gauss};
  for (int held = 1; held <= 2; ++held) {
    const int free = 3 - held;
    const double g0 = g[0] - m[held] * limit[held], g1 = g[free] - m[3] * limit[held];
    const double determinant = m[0] * m[2 * free] - square(m[free]);
    Triple step = limit;
    step[0] = (m[2 * free] * g0 - m[free] * g1) / determinant;
    step[free] = (m[0] * g1 - m[free] * g0) / determinant;
    if (step[free] <= limit[free] && promised_gain(sums, step) > promised_gain(sums, best)) {
      best = step;
    }
  }
  return best;
}

}  // namespace

VoigtPlan::VoigtPlan(int length, double dwell_s, Band band)
    : length_(checked_length(length)),
      dwell_s_(checked_dwell(dwell_s)),
      band_(band),
      early_(make_search(transform_ >= kLongFrom ? transform_ / kEarlyParts : kBlock)),
      energy_from_(length / kStretch + 2) {
  require(band.low_hz < band.high_hz, "band must run from a lower to a higher frequency");
  if ((band.high_hz - band.low_hz) * dwell_s >= 1) return;
  everywhere_.assign(padded(transform_), 1);
  lines_.emplace(length, dwell_s, band, kDefaultRank);
}

VoigtPlan::Search VoigtPlan::make_search(int transform) const {
  Search search{transform, fft_.bins(transform), std::vector<double>(transform)};
  const double bin_hz = 1 / (transform * dwell_s_);
  const Band reachable{band_.low_hz - bin_hz / 2, band_.high_hz + bin_hz / 2};
  for (int i = 0; i < transform; ++i) {
    search.inside[i] = reachable.holds(search.bins[i] * bin_hz, dwell_s_);
  }
  return search;
}

// A line that outweighs all else needs no spectrum: its logarithm is a parabola through the means
// of three blocks of samples.
bool VoigtPlan::guess_dominant(double total_energy, Parameters& p) const {
  if (length_ < 3 * kBlock) return false;
  const ConstSplit x = signal_.read();
  Pair products[2];
  kernels().gram({.re = x.re, .im = x.im, .stride = 1, .count = 2}, signal_.columns(0, 1, 1),
                 kBlock, products, 2, false);
  const Complex lagged = unpair(products[0]);
  const double early = products[1].re;
  constexpr double kDominant = 0.85;  // correlation of neighbouring samples; one clean line has 1
  if (!(power(lagged) > square(kDominant * early))) return false;
  const double duration = kBlock * total_energy / early;
  const int gap = static_cast<int>(std::min(duration, (length_ - kBlock) / 2.0));
  if (gap < kBlock) return false;

  const Complex back = std::conj(lagged) / magnitude(lagged);
  const double coarse = std::arg(lagged);
  Complex mean[3];
  for (int k = 0; k < 3; ++k) {
    mean[k] = unpair(kernels().power_sum({x.re + k * gap, x.im + k * gap}, kBlock, pair(back)));
  }
  const double first = std::log(power(mean[0])) / 2;
  const double drop = std::log(power(mean[0]) / power(mean[1])) / 2;
  const double next_drop = std::log(power(mean[1]) / power(mean[2])) / 2;
  const Complex advance = mean[1] * std::conj(mean[0]) + mean[2] * std::conj(mean[1]);
  const double slip = std::arg(advance) - coarse * gap;
  const double fine = wrapped(slip) / gap;
  // A block's mean exceeds its middle by this times the decay's second derivative.
  constexpr double kMiddle = (kBlock - 1) / 2.0, kSpread = kBlock * kBlock / 24.0;
  const double slope = drop / gap, next_slope = next_drop / gap;
  const double rough = std::max(next_slope - slope, 0.0) / (2 * gap);
  const double bend = rough * (1 + 4 * kSpread * rough);
  const double at_middle = slope * (1 + 4 * kSpread * rough) - bend * gap;
  const double decay = std::max(at_middle - 2 * bend * kMiddle, 0.0);
  p.log_size = first - std::log(kBlock) + (decay + bend * kMiddle) * kMiddle -
               kSpread * (square(at_middle) - 2 * bend);
  p.phase = std::arg(mean[0]) - fine * kMiddle;
  p.turn = (coarse + fine) * length_;
  p.lorentz = decay * length_;
  p.gauss = bend * square(length_);
  return std::isfinite(p.log_size + p.gauss + p.lorentz) && p.lorentz < length_;
}

// The place of the tallest bin within the band. A transform shorter than the signal lets the
// samples from `stretched_from` on stand for the rest too, which makes no lasting line lower.
int VoigtPlan::find_peak(const Search& search, int stretched_from) {
  const Split spectrum = spectrum_[0];
  const int n = search.transform, used = std::min(n, length_);
  copy_padded(signal_.read(), used, spectrum, n);
  if (used < length_) {
    const int count = used - stretched_from;
    const Split late{spectrum.re + stretched_from, spectrum.im + stretched_from};
    scale(late, count, static_cast<double>(length_ - stretched_from) / count);
  }
  fft_.forward(spectrum, n);
  searched_ = n;
  return kernels().strongest(view(spectrum), search.inside.data(), n);
}

// Whether the fitted line is the tallest in the band. With a residual too small to hold a taller
// one, that needs no spectrum.
bool VoigtPlan::is_tallest(const Parameters& p, const VoigtMoments& sums) {
  if (!band_.holds(p.turn / (2 * kPi * length_ * dwell_s_), dwell_s_)) return false;
  const double height2_at_least = square(sums.power[0]) * std::exp(-2 * p.log_size);
  if (height2_at_least > 2 * length_ * sums.cost) return true;
  const double unit = 1.0 / length_;
  constexpr double kAliveFolds = 6;  // e-folds; what follows adds little to the peak
  const VoigtDecay envelope{.rate = -p.lorentz * unit, .curvature = p.gauss * unit * unit};
  const int alive = envelope.reach(length_, kAliveFolds);
  const auto peaks_there = [&](const Search& search) {
    const double bin = 2 * kPi / search.transform;
    const double off = search.bins[find_peak(search, alive)] * bin - p.turn * unit;
    return std::abs(std::remainder(off, 2 * kPi)) <
           bin / 2 + (p.lorentz + std::sqrt(p.gauss)) * unit;
  };
  return (2 * alive <= early_.transform && early_.transform < length_ && peaks_there(early_)) ||
         peaks_there(whole_);
}

// The tallest bin, then the Lorentzian that best matches the signal there.
VoigtPlan::Parameters VoigtPlan::guess_tallest(double total_energy) {
  constexpr double kMatchFolds = 8, kSlowestFolds = 0.1;  // e-folds: ample; least per FID
  constexpr double kClean = 0.8;  // of the energy; a match that explains so much needs no climb
  const int peak = find_peak(whole_, length_);

  struct Match {
    double decay, turn, explained;
    Complex amplitude;
  };
  const auto match = [&](double decay, double turn) {
    const int reach = padded(static_cast<int>(std::min<double>(length_, kMatchFolds / decay + 1)));
    const Complex z = std::exp(Complex(-decay, -turn));
    const Complex overlap = unpair(kernels().power_sum(signal_.read(), reach, pair(z)));
    const double norm2 = (1 - std::exp(-2 * decay * length_)) / (1 - power(z));
    return Match{.decay = decay,
                 .turn = turn,
                 .explained = power(overlap) / norm2,
                 .amplitude = overlap / norm2};
  };
  // Height and energy give the decay of a clean line. Noise adds energy, so climb from there.
  const double slowest = kSlowestFolds / length_,
               height2 = power(at(spectrum_.read(), peak)) + kTiny;
  Match best = match(std::clamp(2 * total_energy / height2 - 1.0 / length_, slowest, 1.0),
                     2 * kPi * whole_.bins[peak] / transform_);
  if (best.explained < kClean * total_energy) {
    const auto improves = [&](double decay, double turn) {
      if (decay < slowest || decay > 1) return false;
      const Match other = match(decay, turn);
      if (other.explained <= best.explained) return false;
      best = other;
      return true;
    };
    const double nudge = 2 * kPi / (3 * transform_);
    improves(best.decay, best.turn + nudge) || improves(best.decay, best.turn - nudge);
    while (improves(best.decay / 2, best.turn) || improves(best.decay * 2, best.turn)) {
    }
  }
  // Half Lorentzian and half Gaussian is nearer to most lines than either.
  constexpr double kLorentz = 0.6, kGauss = 0.2, kLogDrop = 0.06;  // that mix, at rate 1
  const double rate = best.decay * length_;
  return {.log_size = std::log(power(best.amplitude) + kTiny) / 2 - kLogDrop,
          .phase = std::arg(best.amplitude),
          .turn = best.turn * length_,
          .lorentz = kLorentz * rate,
          .gauss = kGauss * square(rate)};
}

VoigtMoments VoigtPlan::moments(const Parameters& p) const {
  const double unit = 1.0 / length_;
  const VoigtDecay decay{.start = std::exp(Complex(p.log_size, p.phase)),
                         .rate = Complex(-p.lorentz, p.turn) * unit,
                         .curvature = p.gauss * unit * unit};
  constexpr double kFitFolds = 24;  // e-folds; the line's power is then far below rounding
  const int reach = decay.reach(length_, kFitFolds);
  VoigtMoments sums;
  kernels().voigt_moments(signal_.read(), reach, decay.recurrence(), unit, sums);
  const int next = (reach + kStretch - 1) / kStretch;
  sums.cost +=
      energy(signal_.read(), reach, std::min(next * kStretch, length_)) + energy_from_[next];
  return sums;
}

// Gauss-Newton with step halving.
bool VoigtPlan::refine(Parameters& p, VoigtMoments& sums, double total_energy,
                       int iterations) const {
  sums = moments(p);
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const Triple step = bounded_step(sums, p.lorentz, p.gauss);
    const double* m = sums.power;
    const double* q = sums.quadrature;
    const double determinant = m[0] * m[2] - square(m[1]);
    const double phase = (m[2] * q[0] - m[1] * q[1]) / determinant;
    const double turn = (m[0] * q[1] - m[1] * q[0]) / determinant;
    const double gain = promised_gain(sums, step) + phase * q[0] + turn * q[1];
    if (!std::isfinite(gain)) return false;
    const auto moved = [&](double share) {
      return Parameters{.log_size = p.log_size + share * step[0],
                        .phase = p.phase + share * phase,
                        .turn = p.turn + share * turn,
                        .lorentz = std::max(p.lorentz - share * step[1], 0.0),
                        .gauss = std::max(p.gauss - share * step[2], 0.0)};
    };
    // The last step is a small fraction of a standard deviation and needs no check.
    constexpr double kOfNoise = 1e-3, kOfEnergy = 1e-22;  // gains; the second ends noiseless fits
    if (gain <= kOfNoise * sums.cost / length_ + kOfEnergy * total_energy) {
      p = moved(1);
      return true;
    }
    constexpr double kMostFolds = 2, kLeastShare = 1e-6;  // of a step in size; ends halving
    for (double share = std::min(1.0, kMostFolds / std::abs(step[0]));; share /= 2) {
      if (share < kLeastShare) return true;
      const VoigtMoments trial = moments(moved(share));
      if (trial.cost < sums.cost) {
        p = moved(share);
        sums = trial;
        break;
      }
    }
  }
  return false;
}

VoigtLine VoigtPlan::describe(const Parameters& p, const VoigtMoments& sums, double scale) const {
  const double duration_s = length_ * dwell_s_;
  const double to_lorentz = 1 / (kPi * duration_s);
  const double to_gauss2 = 1 / (kGaussRate * square(duration_s));
  const double lorentz = p.lorentz * to_lorentz, gauss2 = p.gauss * to_gauss2;
  const double root = std::sqrt(kQuadratic * square(lorentz) + gauss2);
  VoigtLine line;
  line.value = {.amplitude = std::exp(p.log_size) / scale,
                .frequency_hz = wrapped(p.turn / length_) / (2 * kPi * dwell_s_),
                .phase_rad = wrapped(p.phase),
                .lorentz_hz = lorentz,
                .gauss_hz = std::sqrt(gauss2),
                .width_hz = kLinear * lorentz + root};

  const double variance = sums.cost / (2 * length_ - kUnknowns);
  const double* m = sums.power;
  const auto inverse = inverse_of_moments(m);
  const double per_determinant = variance / (m[0] * m[2] - square(m[1]));
  const double sd_gauss2 = std::sqrt(variance * inverse[2][2]) * to_gauss2;
  // A square root has no slope at zero; there the spread of its argument sets the scale.
  const double safe_root = std::max({root, std::sqrt(sd_gauss2) / 2, kLeastNorm});
  const double by_lorentz = (kLinear + kQuadratic * lorentz / safe_root) * to_lorentz;
  const double by_gauss = to_gauss2 / (2 * safe_root);
  const double width_variance = square(by_lorentz) * inverse[1][1] +
                                2 * by_lorentz * by_gauss * inverse[1][2] +
                                square(by_gauss) * inverse[2][2];
  line.sd = {
      .amplitude = line.value.amplitude * std::sqrt(variance * inverse[0][0]),
      .frequency_hz = std::sqrt(per_determinant * m[0]) / (2 * kPi * duration_s),
      .phase_rad = std::sqrt(per_determinant * m[2]),
      .lorentz_hz = std::sqrt(variance * inverse[1][1]) * to_lorentz,
      .gauss_hz = sd_gauss2 / std::max({2 * line.value.gauss_hz, std::sqrt(sd_gauss2), kLeastNorm}),
      .width_hz = std::sqrt(variance * width_variance)};
  line.noise_sd = std::sqrt(variance) / scale;
  return line;
}

Status VoigtPlan::fit(Parameters& p, VoigtMoments& sums, double caution) {
  searched_ = 0;
  for (int k = (length_ - 1) / kStretch; k >= 0; --k) {
    const int end = std::min((k + 1) * kStretch, padded(length_));
    energy_from_[k] = energy_from_[k + 1] + energy(signal_.read(), k * kStretch, end);
  }
  const double total_energy = energy_from_[0];
  constexpr int kQuickSteps = 8, kMostSteps = 200;  // a dominant line needs few, or was misjudged
  bool converged = guess_dominant(total_energy, p) && refine(p, sums, total_energy, kQuickSteps) &&
                   is_tallest(p, sums);
  if (!converged) {
    p = guess_tallest(total_energy);
    converged = refine(p, sums, total_energy, kMostSteps);
  }
  // Noise alone offers a peak that explains about 2 log(length) variances.
  constexpr double kMargin = 14;  // variances more, which noise seldom reaches
  const double variance = sums.cost / (2 * length_ - kUnknowns);
  if (!(total_energy - sums.cost > caution * (2 * std::log(length_) + kMargin) * variance)) {
    return Status::no_signal;
  }
  if (!converged) return Status::not_converged;
  if (!lines_) return Status::ok;
  // Other lines can draw the fit out of the band, or spread it into a hump beneath them all.
  const bool inside = band_.holds(p.turn / (2 * kPi * length_ * dwell_s_), dwell_s_);
  const double height = 2 * sums.power[0] * std::exp(-p.log_size);  // exact for a Lorentzian
  return inside && !is_outweighed(height) ? Status::ok : Status::no_signal;
}

// Whether the spectrum, anywhere, has a peak that is taller than a line and noise can make it.
bool VoigtPlan::is_outweighed(double own_height) const {
  if (!searched_) return false;
  constexpr double kTaller = 1.25, kNoiseSds = 5;  // a real line's shape; noise seldom gets there
  const int peak = kernels().strongest(spectrum_.read(), everywhere_.data(), searched_);
  const double excess = magnitude(at(spectrum_.read(), peak)) - kTaller * own_height;
  return excess > 0 &&
         excess > kNoiseSds * std::sqrt(length_) * tail_noise(signal_.read(), length_);
}

// Takes out of the signal all poles but the tallest in the band and those that shape its line.
Status VoigtPlan::isolate() {
  if (const Status status = lines_->model(signal_.read()); status != Status::ok) return status;
  const Poles& poles = lines_->poles();
  const auto rate = [&](int k) {
    return std::max(poles.damping_per_s(k, dwell_s_) * dwell_s_, 1.0 / length_);
  };
  const auto height = [&](int k) { return magnitude(poles.amplitude(k)) / rate(k); };
  const auto inside = [&](int k) { return band_.holds(poles.frequency_hz(k, dwell_s_), dwell_s_); };
  int own = -1;
  for (int k = 0; k < poles.count(); ++k) {
    if (inside(k) && (own < 0 || height(k) > height(own))) own = k;
  }
  // In its half widths. A Voigt line's poles keep so near; beyond the band, others are likelier.
  constexpr double kNear = 4, kNearOutside = 2, kBroader = 6;
  const auto shapes = [&](int k) {
    const double apart = std::abs(std::arg(poles.z(k) * std::conj(poles.z(own))));
    return rate(k) < kBroader * rate(own) && apart < (inside(k) ? kNear : kNearOutside) * rate(own);
  };
  for (int k = 0; k < poles.count(); ++k) {
    if (own < 0 || !shapes(k)) poles.add_line(k, -poles.amplitude(k), signal_[0]);
  }
  clear(signal_[0], length_, padded(length_));
  return Status::ok;
}

Status VoigtPlan::execute(const Complex* fid, VoigtLine& line) {
  line = {};
  double scale;
  Status status = load_scaled(fid, length_, signal_[0], scale);
  if (status != Status::ok) return status;
  Parameters p;
  VoigtMoments sums;
  status = fit(p, sums, 1);
  if (status != Status::ok && lines_ && is_outweighed(0)) {
    constexpr double kCaution = 10;  // what the poles miss of tall lines can pass for a faint one
    constexpr double kWidest = 2;    // times the band; what is broader is baseline
    if (status = isolate(); status == Status::ok) status = fit(p, sums, kCaution);
    const double widest_hz = kWidest * (band_.high_hz - band_.low_hz);
    if (status == Status::ok && describe(p, sums, scale).value.width_hz > widest_hz) {
      return Status::no_signal;
    }
  }
  if (status == Status::ok) line = describe(p, sums, scale);
  return status;
}

}  // namespace nwsmrs
