#include "voxel/separate.h"

#include "transients/first_samples.h"

namespace nwsmrs {
namespace {

constexpr double kStrongWater = 30;     // over the singlets: clean enough to correct anything with
constexpr double kRingingResidue = 18;  // likewise: its sidebands may move mI by a fifth
constexpr double kVisibleWater = 3;     // molecules over the noise of a sample
constexpr double kSureResidue = 1.5;    // over the singlets: no metabolite could pass for it
constexpr double kSameWaterPpm = 0.15;  // further from the water scan's, the frequency has moved
constexpr double kMostFolds = 700;      // of a decay; more would overflow
// The start of a decay of unknown shape is known as well as that of a parabola through it.
constexpr double kStartVariance = 9;
// The water's model trades this much of its start with the metabolites, however low the noise.
constexpr double kModelShare = 1e-3;

// A FID is the characteristic function of its lineshape, whatever the shim, and for the squared
// size p of any such function 1 - p(2t) <= 4 (1 - p(t)). A flat or rising start breaks that.
double flatness(const Complex* water, int length) {
  double most = 0;
  for (int i = 1; 2 * i < length; ++i)
    most = std::max(most, 4 * power(water[i]) - power(water[2 * i]));
  return most / power(water[0]) - 3;
}

}  // namespace

SeparateStep::SeparateStep(const Separating& setup)
    : setup_(setup),
      length_(setup.length()),
      water_length_(setup.sidebands.length),
      lines_(length_, setup.sampling.dwell_s, setup.sampling.mhz),
      water_(water_length_),
      mended_(water_length_),
      cleaned_(length_),
      phase_(water_length_),
      residue_phase_(length_) {
  const double mhz = setup.sampling.mhz;
  if (setup.water != WaterSource::own || setup.water_fades)
    residue_.emplace(length_, setup.sampling.dwell_s, around(0, kWaterHalfWidthPpm * mhz),
                     kWaterRank);
  if (setup.of_residue) of_residue_.emplace(*setup.of_residue);
  if (setup.water == WaterSource::none) return;
  SidebandSetup plain = setup.sidebands;
  plain.method = SidebandMethod::none;
  plain_.emplace(plain);
  if (setup.sidebands.method != plain.method) chosen_.emplace(setup.sidebands);
  if (setup.water_fades) water_lines_.emplace(water_length_, plain.dwell_s, mhz);
  width_.emplace(water_length_, plain.dwell_s, mhz);
}

// If the sidebands cannot be removed, the water is still modelled.
Status SeparateStep::model_water(const Complex* fid, bool strong, const SidebandOutput& out,
                                 Figures& figures) {
  const bool removed = strong && chosen_ && chosen_->execute(fid, out) == Status::ok;
  const Status status = removed ? Status::ok : plain_->execute(fid, out);
  if (status != Status::ok) return status;
  const SidebandPlan& plan = removed ? *chosen_ : *plain_;
  if (out.metabolites) {
    figures.sidebands_left = chosen_ && !removed;
    figures.repaired_samples = plan.repaired_samples();
  }
  figures.eddy_corrected = strong;
  figures.water = std::abs(out.water[0]) / 2;
  if (!setup_.water_fades && !(figures.water > kVisibleWater * plan.noise_sd()))
    return Status::weak_water;
  double samples = 0;
  for (int i = 0; i < water_length_; ++i) samples += power(out.water[i] / (2 * figures.water));
  const double from_noise =
      plan.noise_sd() / 2 * std::sqrt(std::min(kStartVariance / samples, 1.0));
  figures.water_sd = std::hypot(from_noise, kModelShare * figures.water);
  constexpr double kNoiseInFlatness = 24;  // three times what the water's uncertainty brings
  figures.water_flatness = flatness(out.water + kRepairable, water_length_ - kRepairable) -
                           kNoiseInFlatness * figures.water_sd / figures.water;
  figures.water_offset_hz = strong ? plan.water_frequency_hz() : 0;
  figures.water_linewidth_hz = width_->of(out.water);
  return Status::ok;
}

// Residual water has its own phase, so the metabolites are turned back out of its frame. Returns
// its frequency if it was removed with its sidebands.
std::optional<double> SeparateStep::remove_residue_sidebands(const Parts& out) {
  if (!of_residue_ ||
      !(lines_.water_over_singlets(out.metabolites, setup_.sampling.water_hz) > kRingingResidue) ||
      of_residue_->execute(out.metabolites, {.water_phase_rad = residue_phase_.data(),
                                             .metabolites = cleaned_.data(),
                                             .noise_shape = out.noise_shape}) != Status::ok) {
    std::fill_n(out.noise_shape, length_, 1.0);
    return {};
  }
  for (int i = 0; i < length_; ++i) out.metabolites[i] = cleaned_[i] * phasor(residue_phase_[i]);
  return of_residue_->water_frequency_hz();
}

// Brings the water scan's lineshape and phase to the scan's own times, and takes the phase out.
void SeparateStep::correct_by_water(const Complex* water, bool strong, const Parts& out,
                                    Figures& figures) {
  const double dwell_s = setup_.sampling.dwell_s, water_dwell_s = setup_.of_water.dwell_s;
  const int last = water_length_ - 1;
  // Past a short water scan's end, its decay goes on as the Voigt line through three samples would.
  const auto folds = [&](int i) { return std::log(std::abs(water_[0] / water_[i]) + kTiny); };
  const double mean_rate = std::clamp(folds(last), 0.0, kMostFolds) / last;
  const double bend =
      std::clamp(mean_rate - folds(last / 2) / (last / 2), 0.0, mean_rate / 2) * 2 / last;
  const double apart_hz = setup_.of_water.water_hz - setup_.sampling.water_hz;
  if (strong && figures.repaired_samples == 0 && dwell_s == water_dwell_s) {
    // The same filter spoiled both scans, and only the water shows it.
    std::copy_n(water, water_length_, mended_.begin());
    const int spoiled = repair_first_samples(mended_.data(), water_length_, dwell_s);
    for (int i = 0; i < spoiled && water[i] != 0.0; ++i, ++figures.repaired_samples)
      out.metabolites[i] *= std::abs(mended_[i]) / std::abs(water[i]);
  }
  for (int i = 0; i < length_; ++i) {
    const double place = i * (dwell_s / water_dwell_s), beyond = std::max(place - last, 0.0);
    const int k = static_cast<int>(std::min<double>(place, last - 1));
    const double u = std::min(place - k, 1.0);
    out.water[i] = ((1 - u) * water_[k] + u * water_[k + 1]) *
                   (beyond ? std::exp(-beyond * (mean_rate + bend * place)) : 1);
    const double turns = figures.water_offset_hz * beyond * water_dwell_s - apart_hz * i * dwell_s;
    if (strong)
      out.metabolites[i] *= phasor(-std::lerp(phase_[k], phase_[k + 1], u) - 2 * kPi * turns);
  }
}

// Residual water that is tall enough also says where the spectrum lies, unless a water scan has.
Status SeparateStep::remove_residue(double near_hz, std::optional<double> known_hz, bool referenced,
                                    const Parts& out, Figures& figures) {
  Complex* const fid = out.metabolites;
  const double dwell_s = setup_.sampling.dwell_s;
  lines_.look_at(fid);
  const auto residue = lines_.water(near_hz);
  const double singlets =
      std::max(lines_.singlets(near_hz).height, lines_.singlets(residue.hz).height);
  const bool is_sure = known_hz || residue.height > kSureResidue * singlets;
  const double hz = known_hz.value_or(is_sure ? residue.hz : near_hz);
  shift(fid, fid, length_, dwell_s, -hz);
  const bool has_water = setup_.water != WaterSource::none;
  if (!has_water) std::copy_n(fid, length_, out.water);
  const Status status = residue_->execute(fid, fid);
  for (int i = 0; i < length_ && !has_water; ++i)
    out.water[i] = is_sure ? 0 : out.water[i] - fid[i];
  if (referenced && std::abs(hz) < kSameWaterPpm * setup_.sampling.mhz) {
    shift(fid, fid, length_, dwell_s, hz);
  } else {
    figures.water_offset_hz += hz;
  }
  return status;
}

Status SeparateStep::separate(const Complex* fid, const Complex* water, const Parts& out,
                              Figures& figures) {
  const bool own = setup_.water == WaterSource::own, has_water = setup_.water != WaterSource::none;
  fid += setup_.echo_top;
  if (has_water) water = own ? fid : water + setup_.of_water.length - water_length_;
  const bool strong =
      has_water && (!water_lines_ || water_lines_->water_over_singlets(
                                         water, setup_.of_water.water_hz) > kStrongWater);
  if (own && strong) {
    return model_water(fid, true,
                       {.ringing_rad = out.ringing_rad,
                        .water = out.water,
                        .metabolites = out.metabolites,
                        .noise_shape = out.noise_shape},
                       figures);
  }
  for (int i = 0; i < length_; ++i) out.metabolites[i] = setup_.negate ? -fid[i] : fid[i];
  figures.repaired_samples =
      repair_first_samples(out.metabolites, length_, setup_.sampling.dwell_s);
  figures.water_offset_hz = 0;
  std::optional<double> residue_hz = remove_residue_sidebands(out);
  figures.residue_sidebands = residue_hz.has_value();
  if (has_water) {
    const Status status = model_water(
        water, strong, {.water_phase_rad = phase_.data(), .water = water_.data()}, figures);
    if (status != Status::ok) return status;
    correct_by_water(water, strong, out, figures);
    if (residue_hz && strong)
      *residue_hz -= figures.water_offset_hz - setup_.of_water.water_hz + setup_.sampling.water_hz;
    for (int i = 0; i < length_; ++i) out.water[i] *= setup_.water_scale;
    figures.water *= setup_.water_scale;
    figures.water_sd *= setup_.water_scale;
  }
  return remove_residue(strong ? 0 : setup_.sampling.water_hz, residue_hz, strong, out, figures);
}

void SeparateStep::execute(const Complex* fid, const Complex* water, const Parts& out,
                           Figures& figures) {
  std::fill_n(out.water, length_, kComplexNan);
  std::fill_n(out.noise_shape, length_, 1.0);
  if (out.ringing_rad) std::fill_n(out.ringing_rad, length_, 0.0);
  if (figures.status == Status::ok) figures.status = separate(fid, water, out, figures);
  if (figures.status == Status::ok) return;
  std::fill_n(out.metabolites, length_, kComplexNan);
  std::fill_n(out.water, length_, kComplexNan);
}

}  // namespace nwsmrs
