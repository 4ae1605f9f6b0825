#include "voxel/fitting.h"

namespace nwsmrs {
namespace {

constexpr double kStepPpm = 0.05;      // between the shifts that are tried; about a linewidth
constexpr double kFarthestPpm = 0.75;  // without water, the header's frequency may be this wrong
constexpr PpmRange kComparedRange = {0.9, 3.8};  // what the fit covers at any of those shifts
constexpr double kClearSigmas = 8;  // all three singlets so clear: this is where a brain lies
constexpr double kSmoother = 0.97;  // a shift must beat the best by more than chance
// How far from its centre the last fit looks: the better the water has placed it, the less.
constexpr double kOwnWaterReachPpm = 0.04, kWaterScanReachPpm = 0.15;
constexpr double kResidueMissedPpm = 0.15;  // so far off, the wrong band was taken for water
constexpr double kSameRangePpm = 0.075;     // for less, the range keeps its distance from the water
constexpr double kLowestLipidPpm = 0.3;
constexpr double kLocalMisfit = 3, kProvenSigmas = 4;  // over the noise; by the residual beside it
constexpr double kBoundSigmas = 2;

}  // namespace

FitStep::FitStep(const Fitting& setup)
    : setup_(setup),
      length_(setup.plain.fit.length),
      name_count_(static_cast<int>(setup.names.size())),
      dwell_s_(setup.plain.fit.dwell_s),
      mhz_(setup.plain.fit.hz_per_ppm),
      plain_(setup.plain.fit),
      quality_(setup.plain.fit),
      finder_(setup),
      parameters_(3 * kMaxSignals + Layout::kShared),
      covariance_(kMaxSignals * kMaxSignals),
      chosen_(kMaxSignals),
      data_(length_),
      signals_(length_),
      sharp_(length_),
      baseline_(length_),
      singlet_(length_),
      alone_(length_) {
  if (setup.water == WaterSource::none)
    residue_.emplace(length_, dwell_s_, around(0, kWaterHalfWidthPpm * mhz_), kWaterRank);
  if (!setup.beside_lipid) return;
  beside_lipid_.emplace(setup.beside_lipid->fit);
  // At a narrow bandwidth the band must stop short of where other signals alias to.
  const double lowest =
      std::max(kLowestLipidPpm, kWaterPpm + kLowestLipidPpm - 1 / (dwell_s_ * mhz_));
  lipid_.emplace(length_, dwell_s_, band_of({lowest, kLipidEdgePpm}, mhz_), kDefaultRank);
}

// Leaves the data with the fit's shift and phase taken out. A baseline of NaN is chosen.
Status FitStep::fit_at(const Complex* metabolites, const Findings& where) {
  moved_hz_ = std::abs(where.centre_hz) > kSameRangePpm * mhz_ ? where.centre_hz : 0;
  shift(metabolites, data_.data(), length_, dwell_s_, -moved_hz_);
  const FitSetup& fit = reported_->fit;
  const auto baseline = [&](double open) {
    const double fixed = where.baseline_per_ppm;
    return std::isnan(fixed) || plan_ != &plain_ ? open : fixed;
  };
  plan_->narrow(where.centre_hz - moved_hz_, where.reach_hz, baseline(fit.stiffest_per_ppm),
                baseline(fit.softest_per_ppm));
  plan_->model().move_still_signals(-where.centre_hz);
  const Status status = plan_->execute(data_.data(), lineshape_, noise_shape_,
                                       {.parameters = parameters_.data(),
                                        .covariance = covariance_.data(),
                                        .noise_sd = &residual_sd_,
                                        .baseline_per_ppm = &baseline_per_ppm_,
                                        .misfit_s = &misfit_s_});
  if (status == Status::ok)
    shift(data_.data(), data_.data(), length_, dwell_s_, -shift_hz(), -phase_rad());
  return status;
}

template <class Choose>
void FitStep::sum_of(const Choose& choose, Complex* out) {
  for (int k = 0; k < signals(); ++k) chosen_[k] = choose(k);
  plan_->sum_of_last(chosen_.data(), out, true);
}

FittedSpectrum FitStep::synthesise() {
  using enum SignalKind;
  const auto is = [&](int k, SignalKind kind) {
    return reported_->kinds[k] == static_cast<int>(kind);
  };
  sum_of([&](int k) { return is(k, metabolite); }, sharp_.data());
  sum_of([&](int k) { return is(k, macromolecule) || is(k, lipid); }, signals_.data());
  sum_of([&](int k) { return is(k, baseline); }, baseline_.data());
  for (int i = 0; i < length_; ++i) {
    signals_[i] += sharp_[i];
    const double share = baseline_share(i * dwell_s_, baseline_per_ppm_, mhz_);
    baseline_[i] += share * (data_[i] - signals_[i] - baseline_[i]);
  }
  bool has_lipid = false;
  for (int k = 0; k < signals(); ++k) has_lipid |= is(k, lipid) && parameters_[k] > 0;
  plan_->decay_of_last(reported_->singlet, singlet_.data());
  return {.data = data_.data(),
          .signals = signals_.data(),
          .metabolites = sharp_.data(),
          .baseline = baseline_.data(),
          .singlet = singlet_.data(),
          .noise_shape = noise_shape_,
          .has_lipid = has_lipid};
}

double FitStep::covariance(const double* one, const double* other) const {
  double sum = 0;
  for (int k = 0; k < signals(); ++k) {
    if (one[k] != 0) sum += one[k] * dot(other, &covariance_[k * signals()], signals());
  }
  return sum;
}

double FitStep::sigmas(int r) const {
  if (r < 0 || !reported_->has_value[r]) return kNan;
  const double* weights = row(reported_->rows, r);
  return dot(weights, parameters_.data(), signals()) /
         (std::sqrt(std::abs(covariance(weights, weights))) + kTiny);
}

// Unless the spectrum is clearly a brain's, every shift is tried.
Status FitStep::survey(const Complex* metabolites, Findings& found) {
  const bool has_water = setup_.water != WaterSource::none;
  const bool apart =
      setup_.water == WaterSource::scan || setup_.water == WaterSource::among_transients;
  double least = kInfinity;
  // What is left of a removed lipid is never fitted, so it says nothing of a shift.
  const PpmRange compared = {plan_ == &plain_ ? kComparedRange.low : kLipidEdgePpm,
                             kComparedRange.high};
  const auto roughness = [&] {
    return quality_.roughness(synthesise(), band_of(compared, mhz_, -moved_hz_ - shift_hz()));
  };
  const auto consider = [&](double reach_ppm) {
    const double value = roughness();
    if (!(value < kSmoother * least)) return false;
    least = value;
    found = {.centre_hz = moved_hz_ + shift_hz(),
             .reach_hz = reach_ppm * mhz_,
             .baseline_per_ppm = baseline_per_ppm_};
    return true;
  };
  Findings start = {.centre_hz = 0, .reach_hz = kMaxShiftPpm * mhz_};
  const Status status = fit_at(metabolites, start);
  if (status == Status::ok) {
    consider(!has_water ? kMaxShiftPpm : apart ? kWaterScanReachPpm : kOwnWaterReachPpm);
    const auto is_clear = [&](int r) { return sigmas(r) > kClearSigmas; };
    if (least < kInfinity && std::ranges::all_of(setup_.main_rows, is_clear)) return status;
  }
  const Index steps = std::llround((has_water ? kMaxShiftPpm : kFarthestPpm) / kStepPpm);
  for (Index k = 0; k <= 2 * steps; ++k) {
    const Findings tried = {.centre_hz = (k % 2 ? -(k + 1) / 2 : k / 2) * kStepPpm * mhz_,
                            .reach_hz = kStepPpm / 2 * mhz_};
    if (fit_at(metabolites, tried) == Status::ok && consider(kStepPpm / 5)) start = tried;
  }
  if (least == kInfinity) return status == Status::ok ? Status::not_converged : status;
  // With few lines to hold it, a fit from the best shift may end worse than the one that found it.
  if (fit_at(metabolites, found) != Status::ok || kSmoother * roughness() > least) {
    start.baseline_per_ppm = found.baseline_per_ppm;
    found = start;
  }
  return Status::ok;
}

// The last fit always starts afresh from the findings, so it cannot tell whose they were.
Status FitStep::find_and_fit(Complex* metabolites, const Complex* water, Figures& figures) {
  figures.lipid_over_singlets = quality_.lipid_over_singlets(metabolites);
  const bool fatty = beside_lipid_ && figures.lipid_over_singlets > setup_.lipid_limit;
  figures.lipid_removed = fatty;
  plan_ = fatty ? &*beside_lipid_ : &plain_;
  reported_ = fatty ? &*setup_.beside_lipid : &setup_.plain;
  Status status = fatty ? lipid_->execute(metabolites, metabolites) : Status::ok;
  Findings found = setup_.findings;
  if (status == Status::ok && std::isnan(found.centre_hz)) status = survey(metabolites, found);
  if (status == Status::ok && residue_ && std::abs(found.centre_hz) > kResidueMissedPpm * mhz_) {
    axpy(metabolites, water, 1, length_);
    shift(metabolites, metabolites, length_, dwell_s_, -found.centre_hz);
    status = residue_->execute(metabolites, metabolites);
    shift(metabolites, metabolites, length_, dwell_s_, found.centre_hz);
  }
  if (status == Status::ok) status = fit_at(metabolites, found);
  if (status != Status::ok) return status;

  const Layout layout(reported_->fit);
  figures.shift_hz = moved_hz_ + shift_hz();
  figures.centre_hz = found.centre_hz;
  figures.reach_hz = found.reach_hz;
  figures.phase_rad = phase_rad();
  figures.lorentz_hz = parameters_[layout.lorentz()];
  figures.gauss2_hz2 = parameters_[layout.gauss2()];
  figures.skew_hz2 = parameters_[layout.skew()];
  figures.baseline_per_ppm = baseline_per_ppm_;
  figures.misfit_s = misfit_s_;
  figures.residual_sd = residual_sd_;
  figures.naa_sigmas = sigmas(setup_.main_rows[0]);
  figures.creatine_sigmas = sigmas(setup_.main_rows[1]);
  figures.choline_sigmas = sigmas(setup_.main_rows[2]);
  quality_.measure(synthesise(), reported_->fit.band, figures);
  if (figures.placed_by_water > 0) place_singlets(figures);
  if (setup_.water == WaterSource::none) {
    std::ranges::copy(data_, metabolites);
    figures.water_offset_hz += figures.shift_hz;
  }
  return Status::ok;
}

void FitStep::place_singlets(Figures& figures) {
  double* const distances[] = {&figures.naa_from_water_ppm, &figures.creatine_from_water_ppm,
                               &figures.choline_from_water_ppm};
  double* const sds[] = {&figures.naa_place_sd_ppm, &figures.creatine_place_sd_ppm,
                         &figures.choline_place_sd_ppm};
  const double hz_per_rad = finder_.weigh(singlet_.data(), noise_shape_);
  figures.shared_place_sd_ppm = hz_per_rad * plan_->phase_sd_of_last() / mhz_;
  for (int s = 0; s < 3; ++s) {
    const int r = setup_.main_rows[s];
    if (!(sigmas(r) > 0)) continue;
    sum_of([&](int k) { return row(reported_->rows, r)[k] != 0; }, alone_.data());
    for (int i = 0; i < finder_.samples(); ++i) alone_[i] += data_[i] - signals_[i] - baseline_[i];
    const double noise_sd = std::fmax(quality_.residual_sd_at(s), figures.noise_sd);
    const auto place = finder_.find(s, alone_.data(), noise_sd);
    *distances[s] = -(place.hz + figures.shift_hz) / mhz_;
    *sds[s] = place.sd_hz / mhz_;
  }
}

// The figures that say whether the rows can be true.
void FitStep::weigh(const Row* rows, Figures& figures) const {
  const auto at_least = [](const Row& row) { return row.mm - kBoundSigmas * row.mm_sd; };
  double levels[3] = {}, largest = 0, unproven = 0;
  for (int k = 0; k < 3; ++k) {
    const int r = setup_.main_rows[k];
    if (r < 0 || !reported_->has_value[r]) continue;
    levels[k] = std::fmax(at_least(rows[r]), 0) / kUsualMm[k];
    const double size = rows[r].amplitude / kUsualMm[k], beside = quality_.residual_sd_at(k);
    largest = std::max(largest, size);
    if (beside > kLocalMisfit * figures.noise_sd &&
        sigmas(r) * residual_sd_ < kProvenSigmas * beside)
      unproven = std::max(unproven, size);
  }
  figures.unproven_percent = 100 * unproven / largest;
  figures.level = median(levels, 3);
  figures.is_phantom = setup_.is_phantom;
  for (int r = 0; r < name_count_; ++r) {
    const double* weights = row(reported_->rows, r);
    const Index k = std::ranges::max_element(weights, weights + signals()) - weights;
    if (reported_->kinds[k] == static_cast<int>(SignalKind::metabolite))
      figures.largest_mm = std::fmax(figures.largest_mm, at_least(rows[r]));
  }
}

void FitStep::write(double mm_per_ratio, const FitStepOutput& out, Figures& figures) {
  const auto value = [&](const double* weights) {
    return dot(weights, parameters_.data(), signals());
  };
  const auto sd = [&](const double* weights) {
    return std::sqrt(std::abs(covariance(weights, weights)));
  };
  const int tcr_row = setup_.main_rows[1];
  const double tcr =
      tcr_row < 0 || !reported_->has_value[tcr_row] ? kNan : value(row(reported_->rows, tcr_row));
  const double per_tcr = tcr > 0 ? 1 / tcr : kNan, to_mm = mm_per_ratio / figures.water;
  for (int r = 0; r < name_count_; ++r) {
    const double *plain = row(reported_->rows, r), *corrected = row(reported_->corrected_rows, r);
    out.rows[r] = {.amplitude = value(plain),
                   .amplitude_sd = sd(plain),
                   .per_tcr = r == tcr_row && tcr > 0 ? 1 : value(plain) * per_tcr,
                   .mm = value(corrected) * to_mm,
                   .mm_sd = sd(corrected) * to_mm,
                   .prior_share = plan_->prior_share_of_last(plain)};
    if (!reported_->has_value[r]) out.rows[r] = {};
    if (out.traces) sum_of([&](int k) { return plain[k] != 0; }, out.traces + Index{r} * length_);
    for (int s = 0; s < name_count_ && out.covariance; ++s)
      out.covariance[r * name_count_ + s] = covariance(plain, row(reported_->rows, s));
  }
  if (setup_.water != WaterSource::none) {
    out.rows[name_count_] = {.amplitude = figures.water,
                             .amplitude_sd = figures.water_sd,
                             .per_tcr = figures.water * per_tcr,
                             .mm = setup_.water_mm,
                             .prior_share = 0};
  }
  weigh(out.rows, figures);
  if (out.data) std::ranges::copy(data_, out.data);
  if (out.baseline) std::ranges::copy(baseline_, out.baseline);
  for (int i = 0; i < length_ && out.fitted; ++i) out.fitted[i] = signals_[i] + baseline_[i];
}

void FitStep::execute(Complex* metabolites, const Complex* water, const double* noise_shape,
                      double mm_per_ratio, const FitStepOutput& out, Figures& figures) {
  lineshape_ = setup_.water == WaterSource::none ? nullptr : water;
  noise_shape_ = noise_shape;
  if (figures.status == Status::ok) figures.status = find_and_fit(metabolites, water, figures);
  if (figures.status == Status::ok) return write(mm_per_ratio, out, figures);
  std::fill_n(out.rows, setup_.row_count(), Row{});
  for (Complex* fid : {out.data, out.fitted, out.baseline}) {
    if (fid) std::fill_n(fid, length_, kComplexNan);
  }
  if (out.traces) std::fill_n(out.traces, Index{name_count_} * length_, kComplexNan);
  if (out.covariance) std::fill_n(out.covariance, name_count_ * name_count_, kNan);
}

}  // namespace nwsmrs
