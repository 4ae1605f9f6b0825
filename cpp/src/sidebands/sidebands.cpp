#include "sidebands/sidebands.h"

#include "transients/first_samples.h"
#include "voigt/decay.h"

namespace nwsmrs {

SidebandPlan::SidebandPlan(const SidebandSetup& setup)
    : setup_(setup),
      frame_(setup.length, setup.dwell_s, setup.water_half_width_hz, setup.search),
      signals_(setup.length, kSignalCount),
      repaired_fid_(setup.length),
      ringing_(setup.length),
      noise_shape_(setup.length) {
  const double half_width = setup.water_half_width_hz;
  if (setup.method == SidebandMethod::none) {
    water_plan_.emplace(setup.length, setup.dwell_s, Band{-half_width, half_width}, 32);
  } else {
    modulus_.emplace(setup.length, setup.dwell_s, half_width);
  }
}

// For methods that change the phase alone. Leaves the signals in the water's frame.
Status SidebandPlan::correct_phase(double noise_sd) {
  const int length = setup_.length;
  const Split clean = signals_[kClean];
  kernels().multiply_conj(clean, signals_.read(kInput), frame_.turn(), padded(length));
  const Status status = modulus_->find(view(clean), frame_, noise_sd);
  if (status != Status::ok) return status;
  const double* trust = modulus_->trust();
  for (int i = 0; i < modulus_->trusted(); ++i) {
    if (trust[i] == 0) continue;
    ringing_[i] = modulus_->excess()[i] / modulus_->water_size()[i];
    noise_shape_[i] = 1 + square(trust[i]);
    put(clean, i, at(clean, i) * phasor(-ringing_[i]));
  }
  copy(modulus_->water(), signals_[kWater], length);
  return Status::ok;
}

// For the other methods. The water is modelled before its phase is taken out, because the
// smallest error in that phase, times the water, would be as large as a metabolite.
Status SidebandPlan::model_water() {
  const int n = padded(setup_.length);
  const Split water = signals_[kWater], clean = signals_[kClean], carrier = signals_[kCarrier];
  const double turn = 2 * kPi * frame_.frequency_hz() * setup_.dwell_s;
  VoigtDecay{1, {0, turn}, 0}.write(carrier, setup_.length);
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

Status SidebandPlan::separate(const Complex* fid) {
  const int length = setup_.length;
  std::copy_n(fid, length, repaired_fid_.begin());
  repaired_ = 0;
  Status status = find_scale(fid, length, scale_);
  if (status != Status::ok) return status;
  repaired_ = repair_first_samples(repaired_fid_.data(), length, setup_.dwell_s);
  kernels().split(signals_[kInput], pairs(repaired_fid_.data()), scale_, length);
  std::fill(ringing_.begin(), ringing_.end(), 0.0);
  std::fill(noise_shape_.begin(), noise_shape_.end(), 1.0);

  const double noise_sd = noise_beside_water();
  frame_.find(signals_.read(kInput), noise_sd);
  return modulus_ ? correct_phase(noise_sd) : model_water();
}

// Water that has not decayed by the end would pass for noise, unless its last turn is undone.
double SidebandPlan::noise_beside_water() {
  const int length = setup_.length;
  const ConstSplit x = signals_.read(kInput);
  Complex step = 0;
  double norm = 1e-300;
  for (int i = length - length / 4; i < length; ++i) {
    step += at(x, i) * std::conj(at(x, i - 1));
    norm += power(at(x, i - 1));
  }
  step /= norm;
  if (power(step) < 0.8) return tail_noise(x, length);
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
  const ConstSplit own_frame = signals_.read(modulus_ ? kClean : kInput);
  const double unscale = 1 / scale_;
  fill(out.clean, [&](int i) { return at(own_frame, i) * unscale; });
  fill(out.ringing_rad, [&](int i) { return ringing_[i]; });
  fill(out.water_phase_rad, [&](int i) { return frame_.phase_rad()[i]; });
  fill(out.water, [&](int i) { return at(water, i) * unscale; });
  fill(out.metabolites, [&](int i) { return (at(clean, i) - at(water, i)) * unscale; });
  fill(out.noise_shape, [&](int i) { return noise_shape_[i]; });
}

Status SidebandPlan::execute(const Complex* fid, const SidebandOutput& out) {
  const Status status = separate(fid);
  write(out, status);
  return status;
}

}  // namespace nwsmrs
