#include "sidebands/sidebands.h"

#include "transients/first_samples.h"
#include "voigt/decay.h"

namespace nwsmrs {

SidebandPlan::SidebandPlan(const SidebandSetup& setup) : setup_(setup) {
  using enum SidebandMethod;
  const SidebandMethod method = setup.method;
  const int length = setup.length;
  const double dwell_s = setup.dwell_s, half_width = setup.water_half_width_hz;
  require(method >= none && method <= li2018, "method is unknown");
  if (method == modulus || method == automatic || method == reference)
    modulus_.emplace(length, dwell_s, half_width);
  if (!changes_frame() || method == serrai2002)
    water_plan_.emplace(length, dwell_s, around_zero(half_width), kWaterRank);
  if (method == lin2013) lin2013_.emplace(length, dwell_s, half_width, setup.lin);
  if (method == li2018) li2018_.emplace(length, dwell_s, half_width, setup.reference);
  if (method == qz || method == sgsd) {
    lin_.emplace(length, dwell_s, half_width, method == sgsd, setup.lin);
    if (length >= kLinShortestWindow) modulus_.emplace(length, dwell_s, half_width);
  }
  if (method == reference || (method == automatic && !setup.reference.signals.empty())) {
    reference_.emplace(length, dwell_s, setup.reference);
  }
  if (method == automatic) {
    filter_.emplace(length, dwell_s, half_width);
    downfield_.emplace(length, dwell_s, half_width);
  }
}

bool SidebandPlan::changes_frame() const {
  using enum SidebandMethod;
  return setup_.method == modulus || setup_.method == automatic || setup_.method == serrai2002;
}

std::span<const LinLine> SidebandPlan::lines() const {
  return lin_ ? lin_->lines() : lin2013_ ? lin2013_->lines() : std::span<const LinLine>();
}

// Serrai et al. 2002: the magnitude of every sample, with all but the water doubled.
Status SidebandPlan::take_magnitude() {
  const int length = setup_.length, n = padded(length);
  const Split clean = signals_[kClean], water = signals_[kWater];
  kernels().multiply_conj(clean, signals_.read(kInput), frame_.turn(), n);
  for (int i = 0; i < length; ++i) {
    ringing_[i] = std::arg(at(clean, i));
    put(clean, i, magnitude(at(clean, i)));
  }
  const Status status = water_plan_->model(view(clean));
  if (status != Status::ok) return status;
  clear(water, 0, n);
  water_plan_->add_water(1, water);
  for (int i = 0; i < length; ++i) {
    water.im[i] = 0;
    clean.re[i] = 2 * clean.re[i] - water.re[i];
    // The magnitude of noise alone scatters less than that of a signal does.
    constexpr double kOfNoise = 4 - kPi, kOfSignal = 2;
    const double signal = square(frame_.size()[i]);
    noise_shape_[i] =
        std::lerp(kOfNoise, kOfSignal, signal / (signal + 2 * square(noise_sd_) + kTiny));
  }
  return Status::ok;
}

// Li et al. 2018.
Status SidebandPlan::subtract_carriers() {
  Status status = model_water();
  if (status == Status::ok) status = li2018_->find(signals_.read(kClean), signals_.read(kWater));
  if (status != Status::ok) return status;
  const Split x = signals_[kInput];
  for (int i = 0; i < setup_.length; ++i) {
    const Complex value = at(x, i);
    put(x, i, value - at(li2018_->sidebands(), i) * at(frame_.turn(), i));
    ringing_[i] = std::arg(value * std::conj(at(x, i)));
  }
  return Status::ok;
}

// The automatic method: of the excess, keeps the smooth part and what stands above the noise.
Status SidebandPlan::filter_excess() {
  const int length = setup_.length;
  std::fill(modelled_.begin(), modelled_.end(), 0.0);
  if (reference_) {
    const Status status = reference_->find(*modulus_, frame_, noise_sd_, modelled_.data());
    if (status != Status::ok) return status;
  }
  for (int i = 0; i < length; ++i) excess_[i] -= modelled_[i];
  const Split fast = signals_[kCarrier];
  if (modulus_->is_narrow()) {
    modulus_->remove_aliased(fast, excess_.data());
  } else {
    downfield_->spare(*modulus_, noise_sd_, excess_.data());
  }
  for (int i = 0; i < length; ++i) put(fast, i, excess_[i]);
  frame_.remove_smooth(fast);
  for (int i = 0; i < length; ++i) excess_[i] += modelled_[i] - fast.re[i];
  const int count = modulus_->trusted();
  filter_->apply(fast.re, count, noise_sd_, fast.im);
  for (int i = 0; i < count; ++i) {
    excess_[i] += fast.re[i];
    noise_shape_[i] = 1 + fast.im[i] * square(modulus_->trust()[i]);
  }
  return Status::ok;
}

// Leaves the FID in the water's frame as the clean signal.
Status SidebandPlan::find_water_size() {
  kernels().multiply_conj(signals_[kClean], signals_.read(kInput), frame_.turn(),
                          padded(setup_.length));
  return modulus_->find(signals_.read(kClean), frame_, noise_sd_);
}

// Lin's method under strong water. Poles follow the water's phase well, but under ringing or a
// lopsided shim not its size, so that is the envelope's, as for the modulus.
Status SidebandPlan::subtract_poles() {
  const double* size = modulus_->water_size();
  has_envelope_ = true;
  const Status status =
      lin_->remove(signals_[kInput], frame_.frequency_hz(), size, ringing_.data());
  const Split clean = signals_[kClean], water = signals_[kWater];
  copy(modulus_->water(), water, setup_.length);
  kernels().multiply_conj(clean, signals_.read(kInput), lin_->direction(), padded(setup_.length));
  for (int i = 0; i < setup_.length; ++i) {
    if (size[i] > kLeastNorm) put(clean, i, at(clean, i) * at(water, i) / size[i]);
  }
  return status;
}

// Leaves what to take out as the excess.
Status SidebandPlan::find_excess() {
  const int length = setup_.length;
  const Status status = find_water_size();
  if (status != Status::ok) return status;
  if (!changes_frame()) return reference_->find(*modulus_, frame_, noise_sd_, excess_.data());
  copy(modulus_->water(), signals_[kWater], length);
  std::copy_n(modulus_->excess(), length, excess_.begin());
  if (filter_) return filter_excess();
  for (int i = 0; i < length; ++i) noise_shape_[i] = 1 + square(modulus_->trust()[i]);
  return Status::ok;
}

void SidebandPlan::take_out_excess(Split x) {
  for (int i = 0; i < modulus_->trusted(); ++i) {
    if (modulus_->trust()[i] == 0 || !(modulus_->water_size()[i] > kLeastNorm)) continue;
    ringing_[i] = excess_[i] / modulus_->water_size()[i];
    put(x, i, at(x, i) * phasor(-ringing_[i]));
  }
}

// The water is modelled before its phase is taken out, because the
// smallest error in that phase, times the water, would be as large as a metabolite.
Status SidebandPlan::model_water() {
  const int n = padded(setup_.length);
  const Split water = signals_[kWater], clean = signals_[kClean], carrier = signals_[kCarrier];
  const double turn = 2 * kPi * frame_.frequency_hz() * setup_.dwell_s;
  VoigtDecay{.rate = {0, turn}}.write(carrier, setup_.length);
  kernels().multiply_conj(water, signals_.read(kInput), view(carrier), n);
  const Status status = water_plan_->model(view(water));
  if (status != Status::ok) return status;
  clear(water, 0, n);
  water_plan_->add_water(1, water);
  kernels().multiply(water, view(water), view(carrier), n);
  kernels().multiply_conj(water, view(water), frame_.turn(), n);
  kernels().multiply_conj(clean, signals_.read(kInput), frame_.turn(), n);
  return Status::ok;
}

Status SidebandPlan::separate(const Complex* fid, bool needs_water) {
  const int length = setup_.length;
  std::copy_n(fid, length, repaired_fid_.begin());
  repaired_ = 0;
  has_envelope_ = changes_frame() && modulus_;
  Status status = find_scale(fid, length, scale_);
  if (status != Status::ok) return status;
  if (setup_.method < SidebandMethod::serrai2002)  // none of the papers mends a sample
    repaired_ = repair_first_samples(repaired_fid_.data(), length, setup_.dwell_s);
  kernels().split(signals_[kInput], pairs(repaired_fid_.data()), scale_, length);
  std::fill(ringing_.begin(), ringing_.end(), 0.0);
  std::fill(noise_shape_.begin(), noise_shape_.end(), 1.0);

  noise_sd_ = noise_beside_water();
  frame_.find(signals_.read(kInput), noise_sd_);
  if (lin_ || lin2013_) {
    constexpr double kUnsuppressed = 0.9;  // of the energy; with less, the line may not be water
    const bool is_water = frame_.share() > kUnsuppressed;
    if (is_water && modulus_ && find_water_size() == Status::ok) return subtract_poles();
    const double hz = is_water ? frame_.frequency_hz() : 0;
    const double rad = is_water ? frame_.phase_rad()[0] : 0;
    status = lin_ ? lin_->remove(signals_[kInput], hz, nullptr, ringing_.data())
                  : lin2013_->remove(signals_[kInput], rad, hz, ringing_.data());
  } else if (modulus_) {
    status = find_excess();
    if (status == Status::ok) take_out_excess(signals_[changes_frame() ? kClean : kInput]);
  } else if (setup_.method != SidebandMethod::none) {
    constexpr double kLeastShare = 0.5;  // of the energy; both papers take the water to dominate
    if (!(frame_.share() > kLeastShare)) return Status::weak_water;
    status = li2018_ ? subtract_carriers() : take_magnitude();
  }
  if (status != Status::ok || changes_frame() || !needs_water) return status;
  // Without the ringing, the smooth phase is found better.
  if (setup_.method != SidebandMethod::none) frame_.find(signals_.read(kInput), noise_sd_);
  return model_water();
}

// Water that has not decayed by the end would pass for noise, unless its last turn is undone.
double SidebandPlan::noise_beside_water() {
  const int length = setup_.length;
  const ConstSplit x = signals_.read(kInput);
  constexpr int kTailParts = 4;      // the last such part covers what tail_noise reads
  constexpr double kCoherent = 0.8;  // squared correlation of neighbours there; noise has 0
  Complex step = 0;
  double norm = kTiny;
  for (int i = length - length / kTailParts; i < length; ++i) {
    step += at(x, i) * std::conj(at(x, i - 1));
    norm += power(at(x, i - 1));
  }
  step /= norm;
  if (power(step) < kCoherent) return tail_noise(x, length);
  const Split rest = signals_[kClean];
  put(rest, 0, 0);
  for (int i = 1; i < length; ++i) put(rest, i, at(x, i) - step * at(x, i - 1));
  return tail_noise(view(rest), length) / std::sqrt(1 + power(step));
}

void SidebandPlan::write(const SidebandOutput& out, Status status) const {
  const auto fill = [&](auto* to, const auto& value) {
    if (to == nullptr) return;
    for (int i = 0; i < setup_.length; ++i)
      to[i] = status == Status::ok ? value(i) : value(i) * kNan;
  };
  const ConstSplit clean = signals_.read(kClean), water = signals_.read(kWater);
  const ConstSplit own_frame = signals_.read(changes_frame() ? kClean : kInput);
  const double unscale = 1 / scale_;
  fill(out.clean, [&](int i) { return at(own_frame, i) * unscale; });
  fill(out.ringing_rad, [&](int i) { return ringing_[i]; });
  fill(out.water_phase_rad, [&](int i) { return frame_.phase_rad()[i]; });
  fill(out.water, [&](int i) { return at(water, i) * unscale; });
  fill(out.metabolites, [&](int i) { return (at(clean, i) - at(water, i)) * unscale; });
  fill(out.noise_shape, [&](int i) { return noise_shape_[i]; });
}

Status SidebandPlan::execute(const Complex* fid, const SidebandOutput& out) {
  const Status status = separate(fid, out.water || out.metabolites);
  write(out, status);
  return status;
}

}  // namespace nwsmrs
