#include "fit/groups.h"

#include <numeric>
#include <utility>

namespace nwsmrs {
namespace {

constexpr double kGone = 1e-8, kGoneFolds = 19;  // of a signal's top and of a decay: below rounding

}  // namespace

GroupSums::GroupSums(const FitSetup& setup, int length, double dwell_s)
    : layout_(setup), length_(length), dwell_s_(dwell_s), group_of_(setup.group) {
  for (const Group& group : setup.groups) groups_.push_back({.gaussian_hz = group.gaussian_hz});
  for (int k = 0; k < layout_.signals; ++k) groups_[group_of_[k]].signals.push_back(k);
  std::iota(times_.begin(), times_.end(), 0.0f);
}

void GroupSums::set_signal(int k, ConstSplit fid) {
  const auto size = [&](int i) { return std::abs(fid.re[i]) + std::abs(fid.im[i]); };
  double top = kTiny;
  for (int i = 0; i < length_; ++i) top = std::max(top, size(i));
  // Broad signals are soon gone.
  int live = length_;
  while (live > 1 && size(live - 1) < kGone * top) --live;
  units_[k] = top;
  kernels().narrow(signals_[k], fid, 1 / top, padded(live));
  clear(signals_[k], padded(live), std::exchange(lengths_[k], padded(live)));
  std::ranges::sort(groups_[group_of_[k]].signals, {},
                    [&](int j) { return std::pair(-lengths_[j], j); });
}

VoigtDecay GroupSums::decay_of(const double* p, int g) const {
  const double width_hz = p[layout_.group_width(g)], gaussian_hz = groups_[g].gaussian_hz;
  const Complex rate(gaussian_hz > 0 ? 0 : -width_hz, 2 * p[layout_.group_shift(g)]);
  return {1, rate * (kPi * dwell_s_), kGaussRate * square(dwell_s_) * width_hz * gaussian_hz};
}

void GroupSums::update_decay(const double* p, int g, int samples) {
  Own& own = groups_[g];
  const double shift_hz = p[layout_.group_shift(g)], width_hz = p[layout_.group_width(g)];
  samples = std::min(samples, lengths_[own.signals.front()]);
  if (own.shift_hz == shift_hz && own.width_hz == width_hz && own.wanted == samples) return;
  own.shift_hz = shift_hz, own.width_hz = width_hz, own.wanted = samples;
  const VoigtDecay decay = decay_of(p, g);
  const int live = padded(decay.reach(samples, kGoneFolds));
  kernels().single_voigt(decays_[g], live, decay.recurrence());
  clear(decays_[g], live, std::exchange(own.decayed, live));
}

void GroupSums::sum(const double* p, int samples) {
  size_ = kTiny;
  for (int k = 0; k < layout_.signals; ++k) size_ = std::max(size_, std::abs(p[k]) * units_[k]);
  const double over_size = 1 / size_;
  clear(total(), 0, samples);
  for (int g = 0; g < layout_.groups; ++g) {
    Own& own = groups_[g];
    if (own.signals.empty()) continue;
    update_decay(p, g, samples);
    int count = 0;
    for (const int k : own.signals) {
      const double amplitude = p[k] * units_[k] * over_size;
      members_[count] = {signals_[k], lengths_[k], static_cast<float>(amplitude)};
      count += !(std::abs(amplitude) <= kLeastSingle);
    }
    const int live = count > 0 ? std::min(own.decayed, members_[0].length) : 0;
    kernels().add_group(total(), sums_[g], members_.data(), count, decays_[g], live);
    clear(sums_[g], live, std::exchange(own.summed, live));
  }
}

void GroupSums::project(ConstSplit x, bool amplitudes_only, double* gradient) {
  const double norm = std::sqrt(energy(x, 0, length_) + kTiny), whole = norm * size_;
  kernels().narrow(residual_[0], x, 1 / norm, padded(length_));
  const double per_hz = whole * kPi * dwell_s_, per_hz2 = whole * kGaussRate * square(dwell_s_);
  Complex all[3] = {};
  for (int g = 0; g < layout_.groups; ++g) {
    const Own& own = groups_[g];
    int count = 0;
    for (const int k : own.signals) members_[count++] = {signals_[k], lengths_[k], 1};
    kernels().project_group(residual_[0], members_.data(), count, decays_[g], own.decayed,
                            overlaps_.data());
    for (int j = 0; j < count; ++j)
      gradient[own.signals[j]] = overlaps_[j] * norm * units_[own.signals[j]];
    if (amplitudes_only) continue;
    Complex moments[3];
    kernels().time_moments(residual_[0], sums_[g], times_.data(), own.summed, pairs(moments));
    for (int m = 0; m < 3; ++m) all[m] += moments[m];
    gradient[layout_.group_shift(g)] = 2 * per_hz * moments[1].imag();
    gradient[layout_.group_width(g)] = own.gaussian_hz > 0
                                           ? -per_hz2 * own.gaussian_hz * moments[2].real()
                                           : -per_hz * moments[1].real();
  }
  if (amplitudes_only) return;
  gradient[layout_.phase()] = whole * all[0].imag();
  gradient[layout_.shift()] = 2 * per_hz * all[1].imag();
  gradient[layout_.lorentz()] = -per_hz * all[1].real();
  gradient[layout_.gauss2()] = -per_hz2 * all[2].real();
  gradient[layout_.skew()] = per_hz2 * all[2].imag();
}

}  // namespace nwsmrs
