#include "imaging/voxel.h"

#include "transients/first_samples.h"

namespace nwsmrs {
namespace {

constexpr double kWaterPpm = 4.65, kMaxDriftPpm = 0.25;

Band between_ppm(double low, double high, const FitSetup& fit) {
  return {(low - kWaterPpm) * fit.hz_per_ppm, (high - kWaterPpm) * fit.hz_per_ppm};
}

// At a narrow bandwidth the band must stop short of where other signals alias to.
Band lipid_band(const FitSetup& fit) {
  return between_ppm(std::max(0.3, kWaterPpm + 0.3 - 1 / (fit.dwell_s * fit.hz_per_ppm)), 1.8, fit);
}

const VoxelSetup& checked(const VoxelSetup& setup) {
  const auto fits = [&](const ReportedFit& one) {
    return one.fit.length == setup.sidebands.length &&
           one.rows.size() == static_cast<size_t>(setup.row_count()) * one.fit.signals();
  };
  require(fits(setup.plain) && (!setup.beside_lipid || fits(*setup.beside_lipid)),
          "the fits do not match the grid");
  return setup;
}

}  // namespace

Combination::Combination(int length, double dwell_s, int coils, int transients, Band band,
                         double max_shift_hz)
    : length_(length),
      coils_(coils),
      transients_(transients),
      combined_(static_cast<long>(length) * transients) {
  if (coils > 1) combiner_.emplace(length, coils);
  if (transients > 1) average_.emplace(length, dwell_s, transients, band, max_shift_hz);
}

Status Combination::learn_weights(const Complex* fids) {
  if (!combiner_) return Status::ok;
  combiner_->reset();
  for (long j = 0; j < transients_; ++j) combiner_->add(fids + j * coils_ * length_);
  return combiner_->solve();
}

Status Combination::execute(const Complex* fids, const Combination& weights, Complex* out) {
  for (long j = 0; j < transients_ && weights.combiner_; ++j) {
    weights.combiner_->combine(fids + j * coils_ * length_, &combined_[j * length_]);
  }
  const Complex* single_coil = weights.combiner_ ? combined_.data() : fids;
  if (average_) return average_->execute(single_coil, out, {});
  std::copy_n(single_coil, length_, out);
  double unused;
  return find_scale(out, length_, unused);
}

VoxelPlan::VoxelPlan(const VoxelSetup& setup)
    : setup_(checked(setup)),
      length_(setup.sidebands.length),
      has_water_(setup.unsuppressed || setup.water_transients > 0),
      own_(length_, setup.sidebands.dwell_s, setup.coils, setup.transients,
           setup.unsuppressed ? Band{} : between_ppm(1.7, 4, setup.plain.fit),
           kMaxDriftPpm * setup.plain.fit.hz_per_ppm),
      of_water_(length_, setup.sidebands.dwell_s, setup.coils, setup.water_transients, {},
                kMaxDriftPpm * setup.plain.fit.hz_per_ppm),
      sidebands_(setup.sidebands),
      voigt_(length_, setup.sidebands.dwell_s),
      plain_(setup.plain.fit),
      fft_(fft_length(length_)),
      spectrum_(fft_length(length_)),
      phase_(length_),
      noise_shape_(length_, 1.0),
      parameters_(4 * kMaxSignals),
      covariance_(kMaxSignals * kMaxSignals),
      fid_(length_),
      metabolites_(length_),
      water_(length_),
      rest_(length_) {
  const FitSetup& fit = setup.plain.fit;
  const double half_width = setup.sidebands.water_half_width_hz;
  if (!setup.unsuppressed)
    residual_water_.emplace(length_, fit.dwell_s, Band{-half_width, half_width}, 25);
  if (!setup.beside_lipid) return;
  beside_lipid_.emplace(setup.beside_lipid->fit);
  lipid_.emplace(length_, fit.dwell_s, lipid_band(fit), 25);
  for (const int bin : fft_.bins(fft_length(length_))) {
    const double hz = bin / (fft_length(length_) * fit.dwell_s);
    under_lipid_.push_back(between_ppm(0.8, 1.7, fit).holds(hz, fit.dwell_s));
    under_singlets_.push_back(between_ppm(2.9, 3.3, fit).holds(hz, fit.dwell_s));
  }
}

Status VoxelPlan::separate(const Complex* fids, const Complex* water, VoxelSummary& summary) {
  const bool apart = setup_.water_transients > 0;
  Combination& first = apart ? of_water_ : own_;
  Status status = first.learn_weights(apart ? water : fids);
  if (status == Status::ok) status = first.execute(apart ? water : fids, first, fid_.data());
  if (status != Status::ok) return status;
  if (has_water_) {
    status =
        sidebands_.execute(fid_.data(), {.water_phase_rad = phase_.data(),
                                         .water = water_.data(),
                                         .metabolites = metabolites_.data(),
                                         .noise_shape = apart ? nullptr : noise_shape_.data()});
    VoigtLine line;
    if (status == Status::ok) status = voigt_.execute(water_.data(), line);
    if (status != Status::ok) return status;
    summary.water = std::abs(water_[0]) / 2;
    summary.b0_hz = sidebands_.water_frequency_hz();
    summary.linewidth_hz = line.value.width_hz;
    // The line was fitted to a model without noise, so its bound is scaled to the scan's.
    const double per_noise = line.noise_sd > 0 ? line.sd.amplitude / line.noise_sd : 0;
    summary.water_sd = per_noise * sidebands_.noise_sd() / 2;
    if (summary.water < 3 * sidebands_.noise_sd()) return Status::weak_water;
  }
  if (setup_.unsuppressed) return Status::ok;
  if (apart) status = own_.execute(fids, of_water_, fid_.data());
  if (status != Status::ok) return status;
  repair_first_samples(fid_.data(), length_, setup_.sidebands.dwell_s);
  for (int i = 0; i < length_ && apart; ++i) fid_[i] *= phasor(-phase_[i]);
  return residual_water_->execute(fid_.data(), metabolites_.data());
}

// Lipid is broad, so it is judged by its peak against that of creatine and choline.
bool VoxelPlan::lipid_dominates() {
  const int n = fft_length(length_);
  double scale;
  if (load_scaled(metabolites_.data(), length_, spectrum_[0], scale) != Status::ok) return false;
  clear(spectrum_[0], length_, n);
  const double per_sample = setup_.plain.fit.dwell_s * setup_.plain.fit.hz_per_ppm;
  for (int i = 0; i < length_; ++i) {
    // A gentle start keeps the lipid's wings from raising the singlets.
    const double u = i * per_sample;
    put(spectrum_[0], i, at(spectrum_[0], i) * (smooth_step(u, 0, 1.5) / (1 + square(u / 8))));
  }
  fft_.forward(spectrum_[0], n);
  const auto peak = [&](const std::vector<double>& under) {
    return power(at(spectrum_.read(), kernels().strongest(spectrum_.read(), under.data(), n)));
  };
  return peak(under_lipid_) > square(1.5) * peak(under_singlets_);
}

Status VoxelPlan::fit(const VoxelOutput& out) {
  VoxelSummary& summary = *out.summary;
  const bool fatty = beside_lipid_ && lipid_dominates();
  summary.lipid_removed = fatty;
  if (fatty) {
    const Status status = lipid_->execute(metabolites_.data(), metabolites_.data());
    if (status != Status::ok) return status;
  }
  FitPlan& plan = fatty ? *beside_lipid_ : plain_;
  const ReportedFit& reported = fatty ? *setup_.beside_lipid : setup_.plain;
  const Status status =
      plan.execute(metabolites_.data(), has_water_ ? water_.data() : nullptr, noise_shape_.data(),
                   {parameters_.data(), covariance_.data(), nullptr, &summary.noise_sd,
                    &summary.baseline_per_ppm});
  if (status != Status::ok) return status;

  const Layout layout(reported.fit);
  for (int r = 0; r < setup_.row_count(); ++r) {
    const double* row = &reported.rows[r * layout.signals];
    double variance = 0;
    for (int k = 0; k < layout.signals; ++k) {
      if (row[k] != 0)
        variance += row[k] * dot(row, &covariance_[k * layout.signals], layout.signals);
    }
    if (dot(row, row, layout.signals) == 0) continue;
    out.amplitude[r] = static_cast<float>(dot(row, parameters_.data(), layout.signals));
    out.sd[r] = static_cast<float>(std::sqrt(std::abs(variance)));
  }
  summary.shift_hz = parameters_[layout.shift()];

  plan.split_last(fid_.data(), rest_.data());
  const Complex unturn = phasor(-parameters_[layout.phase()]);
  float* const fitted = out.preview + preview_bins();
  plain_.model().real_spectrum(fid_.data(), unturn, fitted);
  double noise_samples = 0;
  for (const double share : noise_shape_) noise_samples += share;
  summary.snr = *std::max_element(fitted, fitted + preview_bins()) /
                (summary.noise_sd * std::sqrt(noise_samples));
  plain_.model().real_spectrum(metabolites_.data(), unturn, out.preview);
  for (int i = 0; i < length_; ++i) fid_[i] += rest_[i];
  plain_.model().real_spectrum(fid_.data(), unturn, fitted);
  return Status::ok;
}

Status VoxelPlan::execute(const Complex* fids, const Complex* water, const VoxelOutput& out) {
  constexpr float kMissing = std::numeric_limits<float>::quiet_NaN();
  std::fill_n(out.amplitude, setup_.row_count(), kMissing);
  std::fill_n(out.sd, setup_.row_count(), kMissing);
  std::fill_n(out.preview, 2 * preview_bins(), kMissing);
  *out.summary = {};
  Status status = separate(fids, water, *out.summary);
  if (status == Status::ok) status = fit(out);
  if (status != Status::ok) *out.summary = {};
  return status;
}

}  // namespace nwsmrs
