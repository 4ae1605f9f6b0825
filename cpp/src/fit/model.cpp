#include "fit/model.h"

#include <utility>

namespace nwsmrs {
namespace {

constexpr int kSpareNumbers = 12;  // beyond the amplitudes, for the shape and the noise
constexpr int kFadedEnd = 32;      // the last part in so many
constexpr double kWidestPpm = 0.3, kMostSkewPpm = 0.1;  // beyond these, lines pass for baseline
constexpr double kShiftLeewayPpm = 0.05;                // lets a line at the search's edge settle
constexpr double kGroupShiftSds = 10, kGroupWidthSds = 6;  // bounds that the priors keep far away
// Beside the water lie what its removal leaves, and the signals that suppression saturates.
constexpr double kNearWaterPpm = 0.45, kClearOfWaterPpm = 0.95, kWeightNearWater = 0.45;
// The former is of the energy, and well above what single precision leaves of the signals.
constexpr double kLeastMisfit = 1e-11, kLeastVariance = 1e-200;
// Of 1 ppm. Later the water is mostly fluid, and late2 makes up for what it lets grow.
constexpr double kWatchedPeriods = 18.5;
constexpr int kStride = 8;  // a lineshape is smooth

// Resampling by Fourier transform leaves a burst at the end of a FID, which is no lineshape.
void drop_final_burst(Split shape, int length) {
  constexpr double kBurstPower = 16;  // over all of the second half before it; no beat rises so
  const int first = length - length / 8;
  double before = 0, within = 0;
  for (int i = length / 2; i < length; ++i) {
    double& highest = i < first ? before : within;
    highest = std::max(highest, power(at(shape, i)));
  }
  if (within > kBurstPower * before) clear(shape, first, length);
}

// Water decays faster than metabolites, so its lineshape must be allowed to narrow. Cuts off the
// tail that is only noise, and returns the most narrowing (in 1/s) under which nothing grows.
double condition_lineshape(Split shape, int length, double dwell_s, double period) {
  // In 1/s: water's T2 is at least 50 ms up to 4 T, and above that falls with the field.
  const double most_narrowing = 20 * std::max(1 / (170 * period * dwell_s), 1.0);
  constexpr double kReliablePower = 1e-3 * 1e-3;  // of the start: about where metabolites lie
  constexpr double kFadeShare = 1.5, kNegligible = 1e-30;
  constexpr double kMostGrowth = 0.2, kMostFolds = 200;  // as logarithms; the latter overflows
  drop_final_burst(shape, length);
  int reliable = length;
  while (reliable > 1 && power(at(shape, reliable - 1)) < kReliablePower) --reliable;
  const double step = std::exp(-kFadeShare * most_narrowing * dwell_s);
  double fade = 1;
  for (int i = reliable; i < length; ++i) {
    fade = fade > kNegligible ? fade * step : 0;
    put(shape, i, at(shape, i) * fade);
  }
  double rate = most_narrowing;
  for (int i = std::min<double>(reliable - 1, kWatchedPeriods * period); i > 0; i -= kStride) {
    rate =
        std::min(rate, (kMostGrowth - std::log(power(at(shape, i)) + kTiny) / 2) / (i * dwell_s));
  }
  return std::clamp(rate, 0.0, kMostFolds / (length * dwell_s));
}

// What is not modelled shares the signals' shim, so it sinks where their lineshape dips. That is
// the lineshape's power, with the slowest decay that it shows taken out.
void find_beats(ConstSplit shape, int length, double period, double* beats) {
  constexpr double kEarliestPeriods = 2.5, kDeepest = 0.02, kLargest = 1e100;
  double rate = kInfinity;
  for (int i = kEarliestPeriods * period + 1; i < length && i < kWatchedPeriods * period;
       i += kStride)
    rate = std::min(rate, -std::log(power(at(shape, i)) + kTiny) / i);
  const double step = std::min(std::exp(rate), kLargest);
  double undone = 1;
  for (int i = 0; i < length; ++i, undone = std::clamp(undone * step, 1.0, kLargest))
    beats[i] = std::clamp(power(at(shape, i)) * undone, kDeepest, 1.0);
}

std::vector<double> taper_of(const FitSetup& setup) {
  std::vector<double> taper;
  for (Index bin = first_bin(setup); std::ssize(taper) < count_bins(setup); ++bin) {
    const double off_ppm =
        std::abs(bin / (fft_length(setup.length) * setup.dwell_s) - setup.water_hz) /
        setup.hz_per_ppm;
    taper.push_back(
        std::lerp(kWeightNearWater, 1.0, smooth_step(off_ppm, kNearWaterPpm, kClearOfWaterPpm)));
  }
  return taper;
}

// Checks a set-up, and copies it with only the still signals in its basis.
FitSetup without_basis(const FitSetup& setup) {
  FitSetup own = setup.checked();
  own.basis =
      std::vector(setup.basis.end() - setup.still_signals * setup.length, setup.basis.end());
  return own;
}

}  // namespace

SpectrumModel::SpectrumModel(const FitSetup& setup, bool thinned)
    : setup_(without_basis(setup)),
      tail_(std::min<double>(kTailPeriods / (setup.hz_per_ppm * setup.dwell_s), setup.length)),
      taper_((require(data_count() >= layout_.signals + kSpareNumbers,
                      "ppm_range holds too few points for this basis"),
              taper_of(setup_))),
      mean_square_taper_(dot(taper_.data(), taper_.data(), bins_) / bins_),
      curvature_(setup_, taper_, tail_, thinned) {
  const std::vector<int> place_of = fft_.places(transform_);
  for (int i = 0; i < bins_; ++i)
    places_.push_back(place_of[(first_bin(setup) + i) & (transform_ - 1)]);
  for (int i = 0; i < setup.length; ++i) {
    early_[i] = 1 / square(weighted_time_s(i, setup.dwell_s));
    late_[i] = square(std::max(i - tail_, 0));
  }
  for (int k = 0; k < layout_.signals; ++k) set_signal(k, &setup.basis[Index{k} * setup.length], 0);
}

void SpectrumModel::set_signal(int signal, const Complex* fid, double hz) {
  const Split own = work_[kShared];
  kernels().split(own, pairs(fid), 1, setup_.length);
  clear(own, setup_.length, padded_);
  if (hz != 0) {
    VoigtDecay{1, {0, 2 * kPi * hz * setup_.dwell_s}, 0}.write(work_[kScratch], setup_.length);
    kernels().multiply(own, view(own), work_.read(kScratch), padded_);
  }
  groups_.set_signal(signal, view(own));
  curvature_.set_signal(signal, view(own));
  summed_[0] = kNan;
}

Status SpectrumModel::load(Spectrum& s, const Complex* fid, const Complex* lineshape,
                           const double* noise_shape) const {
  const int length = setup_.length;
  const Status status = load_scaled(fid, length, s.signals[Spectrum::kData], s.scale);
  if (status != Status::ok) return status;
  const Split shape = s.signals[Spectrum::kLineshape];
  const double period = 1 / (setup_.hz_per_ppm * setup_.dwell_s);  // of 1 ppm, in samples
  s.has_lineshape = lineshape != nullptr;
  if (s.has_lineshape) {
    const double size = std::abs(lineshape[0]);
    if (!(size > 0)) return Status::weak_water;
    const Complex unturn = std::conj(lineshape[0] / size);
    for (int i = 0; i < length; ++i) put(shape, i, lineshape[i] / size * unturn);
    if (!std::isfinite(energy(view(shape), 0, length))) return Status::not_finite;
    s.narrowest_hz = -condition_lineshape(shape, length, setup_.dwell_s, period) / kPi;
  } else {
    for (int i = 0; i < length; ++i) put(shape, i, 1);
    // A basis may come a little broader than a well-shimmed phantom.
    s.narrowest_hz = -std::min(1.0, 1 / (length * setup_.dwell_s));
  }
  find_beats(view(shape), length, period, s.beats.data());
  for (int i = 0; i < length; ++i) {
    s.noise_shape[i] = noise_shape ? noise_shape[i] : 1;
    if (!(s.noise_shape[i] > 0)) return Status::not_finite;
  }
  return Status::ok;
}

void SpectrumModel::set_weights(Spectrum& s, Unmodelled unmodelled, const double* factors) {
  const int length = setup_.length;
  double* const weight = s.weight.data();
  for (int i = 0; i < length; ++i)
    weight[i] = s.noise_shape[i] + s.beats[i] * unmodelled.variance(early_[i]);
  for (int i = 0; factors && i < length; ++i) weight[i] *= factors[i];
  for (int i = 0; i < length; ++i) weight[i] = 1 / std::sqrt(weight[i]);
  // Fading the end keeps what has not decayed from leaking into the range.
  const int fade = length / kFadedEnd;
  for (int i = 0; i < fade; ++i) s.weight[length - 1 - i] *= smooth_step(i + 0.5, 0, fade);
  kernels().multiply(s.signals[Spectrum::kWeightedLineshape], s.signals.read(Spectrum::kLineshape),
                     {weight, nullptr}, padded_);
  kernels().multiply(spectrum_[0], s.signals.read(Spectrum::kData), {weight, nullptr}, padded_);
  transform_into(s.target[0]);
  s.unmodelled = unmodelled;
  compared_ = nullptr;
}

void SpectrumModel::set_bounds(const Spectrum& s, double* lower, double* upper,
                               double max_shift_hz) const {
  const auto set = [&](int i, double from, double to) {
    lower[i] = from;
    upper[i] = to;
  };
  const double widest_hz = kWidestPpm * setup_.hz_per_ppm;
  const double most_skew = square(kMostSkewPpm * setup_.hz_per_ppm);
  const double farthest_hz = max_shift_hz + kShiftLeewayPpm * setup_.hz_per_ppm;
  for (int k = 0; k < layout_.signals; ++k) {
    set(k, k < layout_.signals - setup_.signed_signals ? 0 : -kInfinity, kInfinity);
  }
  set(layout_.phase(), -kInfinity, kInfinity);
  set(layout_.shift(), -farthest_hz, farthest_hz);
  set(layout_.lorentz(), s.narrowest_hz, widest_hz);
  set(layout_.gauss2(), 0, square(widest_hz));
  set(layout_.late2(), 0, s.has_lineshape ? square(widest_hz) : 0);
  set(layout_.skew(), -most_skew, most_skew);
  for (int g = 0; g < layout_.groups; ++g) {
    const Group& group = setup_.groups[g];
    set(layout_.group_shift(g), -kGroupShiftSds * group.shift_sd_hz,
        kGroupShiftSds * group.shift_sd_hz);
    set(layout_.group_width(g), 0, group.width_mean_hz + kGroupWidthSds * group.width_sd_hz);
  }
}

void SpectrumModel::envelope(ConstSplit lineshape, const double* p, Split out) {
  const double dwell = setup_.dwell_s, per_hz2 = kGaussRate * square(dwell);
  const VoigtDecay decay{phasor(p[layout_.phase()]),
                         Complex(-p[layout_.lorentz()], 2 * p[layout_.shift()]) * (kPi * dwell),
                         p[layout_.gauss2()] * per_hz2};
  const Complex bend(decay.curvature, -p[layout_.skew()] * per_hz2);
  int end = decay.reach(setup_.length);
  kernels().multiply_quadratic(out, lineshape, end, pair(decay.start),
                               pair(std::exp(decay.rate - bend)), pair(std::exp(-2.0 * bend)));
  if (p[layout_.late2()] > 0 && end > tail_) {
    const VoigtDecay late{.curvature = p[layout_.late2()] * per_hz2};
    const Split rest{out.re + tail_, out.im + tail_};
    end = tail_ + late.reach(end - tail_);
    kernels().multiply_quadratic(rest, view(rest), end - tail_, {1, 0},
                                 {std::exp(-late.curvature), 0},
                                 {std::exp(-2 * late.curvature), 0});
  }
  clear(out, end, padded_);
}

// The model without the shared factor, by group and in all. The next call often asks for the same.
void SpectrumModel::sum_groups(const double* p) {
  const auto same = [&](int from, int to) { return std::equal(p + from, p + to, &summed_[from]); };
  if (same(0, layout_.size())) return;
  const bool in_hand = same(0, layout_.signals) && same(layout_.group_shift(0), layout_.size());
  std::copy_n(p, layout_.size(), summed_.begin());
  compared_ = nullptr;
  if (in_hand) return;
  groups_.sum(p, padded_);
  kernels().widen(work_[kTotal], groups_.total(), groups_.size(), padded_);
}

void SpectrumModel::combine(const double* amplitudes, Split out) {
  std::vector<double> parameters(amplitudes, amplitudes + layout_.signals);
  parameters.resize(layout_.size());
  sum_groups(parameters.data());
  copy(work_.read(kTotal), out, padded_);
}

// Transforms spectrum_ and keeps the fitted range.
void SpectrumModel::transform_into(Split out) {
  const Split x = spectrum_[0];
  clear(x, padded_, transform_);
  fft_.forward(x, transform_);
  for (int i = 0; i < bins_; ++i) {
    out.re[i] = x.re[places_[i]] * taper_[i];
    out.im[i] = x.im[places_[i]] * taper_[i];
  }
}

// Leaves the residual and the weighted shared factor, and returns the residual's energy.
double SpectrumModel::misfit(const Spectrum& s, const double* p) {
  sum_groups(p);
  const Split residual = residual_[0];
  if (compared_ != &s) {
    envelope(s.signals.read(Spectrum::kWeightedLineshape), p, work_[kShared]);
    kernels().multiply(spectrum_[0], work_.read(kTotal), work_.read(kShared), padded_);
    transform_into(residual);
    const ConstSplit target = s.target.read();
    for (int i = 0; i < bins_; ++i) residual.re[i] = target.re[i] - residual.re[i];
    for (int i = 0; i < bins_; ++i) residual.im[i] = target.im[i] - residual.im[i];
    compared_ = &s;
  }
  return energy(view(residual), 0, bins_);
}

void SpectrumModel::synthesise(ConstSplit lineshape, const double* p, Split out) {
  sum_groups(p);
  envelope(lineshape, p, out);
  kernels().multiply(out, view(out), work_.read(kTotal), padded_);
}

ConstSplit SpectrumModel::decay(ConstSplit lineshape, const double* p, int signal) {
  groups_.decay_of(p, setup_.group[signal]).write(work_[kScratch], setup_.length);
  envelope(lineshape, p, spectrum_[0]);
  kernels().multiply(work_[kScratch], work_.read(kScratch), spectrum_.read(), padded_);
  return work_.read(kScratch);
}

void SpectrumModel::move_still_signals(double hz) {
  if (setup_.still_signals == 0 || hz == std::exchange(still_hz_, hz)) return;
  for (Index j = 0, k = layout_.signals - setup_.still_signals; k < layout_.signals; ++j, ++k)
    set_signal(static_cast<int>(k), &setup_.basis[j * setup_.length], hz);
}

double SpectrumModel::cost(const Spectrum& s, const double* p) { return misfit(s, p) / s.variance; }

// The floor keeps the priors meaningful for data without noise.
double SpectrumModel::variance_of(const Spectrum& s, double misfit) const {
  return std::max(misfit, kLeastMisfit * energy(s.target.read(), 0, bins_) + kLeastVariance) /
         (mean_square_taper_ *
          (data_count() - std::min<double>(layout_.signals, data_count() / 2)));
}

// The overlap of each derivative with the residual, which is carried back to the samples for that.
void SpectrumModel::write_gradient(bool amplitudes_only, double* gradient) {
  const Split back = spectrum_[0];
  clear(back, 0, transform_);
  for (int i = 0; i < bins_; ++i) put(back, places_[i], at(residual_.read(), i) * taper_[i]);
  fft_.inverse(back, transform_);
  kernels().multiply_conj(back, view(back), work_.read(kShared), padded_);
  groups_.project(view(back), amplitudes_only, gradient);
  if (amplitudes_only) return;
  const ConstSplit total = work_.read(kTotal);
  kernels().multiply(back, view(back), {late_.data(), nullptr}, padded_);
  gradient[layout_.late2()] = -kGaussRate * square(setup_.dwell_s) *
                              (dot(back.re, total.re, padded_) + dot(back.im, total.im, padded_));
}

void SpectrumModel::linearise(Spectrum& s, const double* p, NormalEquations& equations,
                              Effort effort) {
  const double left = misfit(s, p);
  s.variance = variance_of(s, left);
  curvature_.update(work_.read(kShared), work_.read(kTotal), groups_, p, effort);
  curvature_.write(s.variance, equations.curvature);
  const int size = equations.curvature.rows();
  write_gradient(size == layout_.signals, equations.gradient.data());
  kernels().scale(equations.gradient.data(), equations.gradient.data(), 1 / s.variance, size);
  equations.cost = left / s.variance;
}

double SpectrumModel::residual_sd(const Spectrum& s, const double* p) {
  return std::sqrt(variance_of(s, misfit(s, p)) / transform_) / s.scale;
}

}  // namespace nwsmrs
