#include "fit/fit.h"

#include <array>
#include <utility>

namespace nwsmrs {
namespace {

// A stiff baseline would let lipid and macromolecules decide where the spectrum lies.
constexpr double kSearchBaselinePerPpm = 4;
constexpr double kStartNarrowingHz = 2;  // water is about so much broader than the metabolites
constexpr double kStartLorentzPpm = 0.015, kStartGaussPpm = 0.035;  // a usual shim, without water
constexpr double kAmplitudeDamping = 1e-9;  // only enough to part signals that are alike
constexpr double kLeastCost = 1e-12;        // keeps its logarithm finite without noise
constexpr int kTriedPeaks = 3;              // one for each singlet that NAA could sit on
constexpr double kLowestPeak = 0.01;        // of the highest, in power
// A fit ends when a step promises less than this, in noise variances: half a standard deviation.
constexpr double kTolerance = 0.3;
// The fits that only serve to weigh the next one end sooner; these are per number in the range.
constexpr double kFirstTolerance = 0.05, kSecondTolerance = 0.01;
// A line that lies more than its width from its place draws no signal towards it. So lines of
// which this much is left after so many periods of 1 ppm, about 3 Hz at 3 T, are first blurred.
constexpr double kNarrowLeft = 0.15, kNarrowPeriods = 25, kBlurPeriods = 10;
constexpr int kMostIterations = 100, kMostRoughIterations = 20;  // five are usual

}  // namespace

FitPlan::FitPlan(const FitSetup& setup) : model_(setup) {
  narrow(0, setup.max_shift_hz, setup.stiffest_per_ppm, setup.softest_per_ppm);
  model_.combine(setup.expected.data(), expected_[0]);
  for (int i = 0; i < setup.length; ++i)
    blur_[i] = square(square(1 + square(i * setup.dwell_s * setup.hz_per_ppm / kBlurPeriods)));
}

void FitPlan::narrow(double centre_hz, double max_shift_hz, double stiffest_per_ppm,
                     double softest_per_ppm) {
  centre_hz_ = centre_hz;
  max_shift_hz_ = max_shift_hz;
  stiffest_per_ppm_ = stiffest_per_ppm;
  softest_per_ppm_ = softest_per_ppm;
}

void FitPlan::linearise(const double* p, NormalEquations& equations) {
  // After a step that gained so little, the curvature is much the same; but not after several.
  constexpr double kSmallGain = 6;
  const bool is_kept = fresh_ && solver_.last_gain < kSmallGain;
  fresh_ = !is_kept;
  model_.linearise(spectrum_, p, equations, is_kept ? Effort::kept : effort_);
  if (std::exchange(settling_, false)) return priors_.settle(p, solver_);
  priors_.add(p, equations);
}

double FitPlan::cost(const double* p) { return model_.cost(spectrum_, p) + priors_.cost(p); }

void FitPlan::reset_parameters() {
  const FitSetup& setup = model_.setup();
  std::fill(parameters_.begin(), parameters_.end(), 0.0);
  if (spectrum_.has_lineshape) {
    parameters_[layout_.lorentz()] = std::max(spectrum_.narrowest_hz, -kStartNarrowingHz);
  } else {
    parameters_[layout_.lorentz()] = kStartLorentzPpm * setup.hz_per_ppm;
    parameters_[layout_.gauss2()] = square(kStartGaussPpm * setup.hz_per_ppm);
  }
  for (int g = 0; g < layout_.groups; ++g) {
    parameters_[layout_.group_width(g)] = setup.groups[g].width_mean_hz;
  }
}

// Leaves in search_ the overlap of the data with the expected spectrum at every shift.
void FitPlan::correlate_with_expected() {
  const int n = padded(model_.setup().length);
  const Split x = search_[0];
  model_.envelope(spectrum_.signals.read(Spectrum::kWeightedLineshape), parameters_.data(), x);
  kernels().multiply(x, view(x), expected_.read(), n);
  kernels().multiply_conj(x, spectrum_.signals.read(Spectrum::kData), view(x), n);
  for (int i = 0; i < n; ++i) put(x, i, at(x, i) * spectrum_.weight[i]);
  clear(x, n, search_length_);
  search_fft_.forward(x, search_length_);
}

// The best non-negative amplitudes with all else held; returns the residual's energy.
double FitPlan::solve_amplitudes(double* p) {
  model_.linearise(spectrum_, p, solver_.equations, Effort::amplitudes);
  const double gain = solver_.step(solver_.equations, kAmplitudeDamping, p, p);
  return std::max(solver_.equations.cost - gain, kLeastCost) * spectrum_.variance;
}

// The overlap may peak where one singlet sits on another, so its best few peaks are each tried.
void FitPlan::locate() {
  correlate_with_expected();
  const double bins = max_shift_hz_ * search_length_ * model_.setup().dwell_s;
  const int count = 2 * static_cast<int>(std::min(bins, search_length_ / 2.0 - 1)) + 1;
  const Index first =
      std::llround(centre_hz_ * search_length_ * model_.setup().dwell_s) - count / 2;
  const auto overlap = [&](int i) {
    return at(search_.read(), search_places_[(first + i) & (search_length_ - 1)]);
  };
  const auto height = [&](int i) { return i < 0 || i >= count ? -1 : power(overlap(i)); };
  std::array<int, kTriedPeaks + 1> peaks;
  peaks.fill(-1);
  for (int i = 0; i < count; ++i) {
    if (height(i) < height(i - 1) || height(i) <= height(i + 1)) continue;
    peaks.back() = i;
    std::sort(peaks.begin(), peaks.end(), [&](int a, int b) { return height(a) > height(b); });
  }
  double least = kInfinity;
  best_ = parameters_;
  for (int rank = 0;
       rank < kTriedPeaks && height(peaks[rank]) >= std::max(kLowestPeak * height(peaks[0]), 0.0);
       ++rank) {
    trial_ = parameters_;
    trial_[layout_.shift()] = (first + peaks[rank]) / (search_length_ * model_.setup().dwell_s);
    trial_[layout_.phase()] = std::arg(overlap(peaks[rank]));
    const double misfit = solve_amplitudes(trial_.data());
    if (misfit < least) {
      least = misfit;
      best_ = trial_;
    }
  }
  parameters_ = best_;
}

void FitPlan::reweigh() {
  // Misfit lies where the signals do, and weighing it in full would cost more than it spares.
  constexpr double kHeededMisfit = 0.42;
  // What the fit has absorbed leaves no residual, so the clearer a spectrum, the more is presumed:
  // in periods of 1 ppm per standard deviation of the whole signal.
  constexpr double kPresumedMisfit = 0.005, kLongestMisfitS = 1;
  // Only what is broad can be absorbed, and that is gone by then.
  constexpr double kAbsorbedPeriods = 10;
  constexpr double kBaselinePeriods = 0.5;  // before then, the baseline outweighs any misfit
  const double mhz = model_.setup().hz_per_ppm;
  const double least_s = baseline_knee_s(stiffest_per_ppm_, mhz);
  const double most_s = baseline_knee_s(softest_per_ppm_, mhz);
  model_.cost(spectrum_, parameters_.data());
  Unmodelled found =
      misfit_.find(model_.last_residual(), spectrum_.weight.data(), spectrum_.noise_shape.data(),
                   spectrum_.beats.data(), least_s, most_s);
  const double presumed_s = std::min(kPresumedMisfit * sigmas_, kAbsorbedPeriods) / mhz;
  found.misfit_s =
      std::min(std::hypot(kHeededMisfit * found.misfit_s, presumed_s), kLongestMisfitS);
  found.baseline_s =
      std::clamp(std::max(found.baseline_s, std::sqrt(found.misfit_s * kBaselinePeriods / mhz)),
                 least_s, most_s);
  model_.set_weights(spectrum_, found, misfit_.bursts());
  settling_ = true;
}

double FitPlan::baseline_per_ppm() const {
  const double knee_s = spectrum_.unmodelled.baseline_s;
  return std::clamp(knee_s / baseline_knee_s(1, model_.setup().hz_per_ppm), stiffest_per_ppm_,
                    softest_per_ppm_);
}

// From a fresh start to a rough fit. A start that heeds the priors is faster, but leads real scans
// to other minima.
void FitPlan::approach(const double* blur) {
  priors_.restart(spectrum_.has_lineshape);
  reset_parameters();
  model_.set_baseline(spectrum_, kSearchBaselinePerPpm, blur);
  locate();
  model_.set_baseline(spectrum_, softest_per_ppm_, blur);
  fit_roughly(kFirstTolerance);
}

void FitPlan::fit_roughly(double tolerance_per_number) {
  minimise(Effort::rough, tolerance_per_number * model_.data_count(), kMostRoughIterations);
}

bool FitPlan::minimise(Effort effort, double tolerance, int iterations) {
  effort_ = effort;
  fresh_ = false;
  return solver_.minimise(*this, parameters_.data(), tolerance, iterations);
}

bool FitPlan::has_narrow_lines() {
  const FitSetup& setup = model_.setup();
  const double sample = kNarrowPeriods / (setup.hz_per_ppm * setup.dwell_s);
  if (sample >= setup.length) return false;
  model_.envelope(spectrum_.signals.read(Spectrum::kLineshape), parameters_.data(), search_[0]);
  return magnitude(at(search_.read(), static_cast<int>(sample))) > kNarrowLeft;
}

Status FitPlan::fit() {
  model_.set_bounds(spectrum_, solver_.lower.data(), solver_.upper.data(),
                    std::abs(centre_hz_) + max_shift_hz_);
  approach(nullptr);
  if (has_narrow_lines()) {
    approach(blur_.data());
    model_.set_baseline(spectrum_, softest_per_ppm_);
    fit_roughly(kFirstTolerance);
  }
  const double signal = energy(spectrum_.target.read(), 0, model_.bins()) / spectrum_.variance;
  sigmas_ = std::sqrt(std::max(signal - model_.data_count(), 0.0));
  reweigh();
  fit_roughly(kSecondTolerance);
  // Without this second one, an amplitude in 100 moves by a quarter of its uncertainty. Cheaper
  // rough fits gain nothing, and nor does variable projection: the last fit takes the steps saved.
  reweigh();
  return minimise(Effort::fine, kTolerance, kMostIterations) ? Status::ok : Status::not_converged;
}

void FitPlan::write_covariance(double* out) {
  covariance_ = &solver_.covariance();
  const int signals = layout_.signals;
  const double unscale = 1 / spectrum_.scale;
  for (int j = 0; j < signals; ++j) {
    for (int i = 0; i < signals; ++i) *out++ = (*covariance_)(i, j) * unscale * unscale;
  }
}

// The parts of a sum rise in the proportions that were found.
double FitPlan::prior_share_of_last(const double* row) {
  std::ranges::fill(best_, 0.0);
  for (int k = 0; k < layout_.signals; ++k) {
    trial_[k] = row[k] == 0 ? 0 : std::abs(parameters_[k]) + std::sqrt((*covariance_)(k, k));
    if (row[k] != 0) axpy(best_.data(), covariance_->column(k), row[k], layout_.signals);
  }
  const auto [shortfall, pull] = priors_.influence(parameters_.data(), best_.data(), trial_.data());
  const double held_back =
      std::clamp(shortfall / dot(row, trial_.data(), layout_.signals), 0.0, 1.0);
  // A prior that is letting go holds back little of a change, yet may still have moved the value.
  const double moved = pull / (1 - held_back + kTiny),
               value = dot(row, parameters_.data(), layout_.signals);
  const double size = std::max(
      {std::abs(value), std::abs(value - moved), dot(row, trial_.data(), layout_.signals)});
  return std::fmax(held_back, std::min(std::abs(moved) / size, 1.0));
}

void FitPlan::write(const FitOutput& out) {
  const int signals = layout_.signals;
  const double unscale = 1 / spectrum_.scale;
  if (out.parameters) {
    std::copy(parameters_.begin(), parameters_.end(), out.parameters);
    for (int k = 0; k < signals; ++k) out.parameters[k] *= unscale;
    out.parameters[layout_.phase()] = std::remainder(parameters_[layout_.phase()], 2 * kPi);
  }
  if (out.covariance) write_covariance(out.covariance);
  if (out.envelope) {
    model_.envelope(spectrum_.signals.read(Spectrum::kLineshape), parameters_.data(), search_[0]);
    for (int i = 0; i < model_.setup().length; ++i) out.envelope[i] = at(search_.read(), i);
  }
  if (out.baseline_per_ppm) *out.baseline_per_ppm = baseline_per_ppm();
  if (out.misfit_s) *out.misfit_s = spectrum_.unmodelled.misfit_s;
  if (!out.noise_sd) return;
  // Misfit that was weighted down is still misfit.
  model_.set_baseline(spectrum_, baseline_per_ppm());
  *out.noise_sd = model_.residual_sd(spectrum_, parameters_.data());
}

void FitPlan::sum_of_last(const double* weights, Complex* out, bool aligned) {
  trial_ = parameters_;
  for (int k = 0; k < layout_.signals; ++k) trial_[k] *= weights[k];
  if (aligned) trial_[layout_.shift()] = trial_[layout_.phase()] = 0;
  model_.synthesise(spectrum_.signals.read(Spectrum::kLineshape), trial_.data(), search_[0]);
  const double unscale = 1 / spectrum_.scale;
  for (int i = 0; i < model_.setup().length; ++i) out[i] = at(search_.read(), i) * unscale;
}

void FitPlan::decay_of_last(int signal, Complex* out) {
  trial_ = parameters_;
  trial_[layout_.shift()] = 0;
  const ConstSplit decay =
      model_.decay(spectrum_.signals.read(Spectrum::kLineshape), trial_.data(), signal);
  for (int i = 0; i < model_.setup().length; ++i) out[i] = at(decay, i);
}

Status FitPlan::execute(const Complex* fid, const Complex* lineshape, const double* noise_shape,
                        const FitOutput& out) {
  Status status = model_.load(spectrum_, fid, lineshape, noise_shape);
  if (status == Status::ok) status = fit();
  if (status == Status::ok) {
    write(out);
    return status;
  }
  if (out.parameters) std::fill_n(out.parameters, layout_.size(), kNan);
  if (out.covariance) std::fill_n(out.covariance, layout_.signals * layout_.signals, kNan);
  if (out.envelope) std::fill_n(out.envelope, model_.setup().length, kComplexNan);
  if (out.noise_sd) *out.noise_sd = kNan;
  if (out.baseline_per_ppm) *out.baseline_per_ppm = kNan;
  return status;
}

}  // namespace nwsmrs
