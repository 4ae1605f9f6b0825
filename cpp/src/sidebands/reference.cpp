#include "sidebands/reference.h"

namespace nwsmrs {

constexpr int kMostAliasedLines = 16;  // each is one more column in the fit
constexpr int kLateRank = 20;          // poles for the metabolites alone, as the water is gone
constexpr int kRateSteps = 3;          // the reference's rates are already close
constexpr double kDampingShare = 0.3, kDampingPerS = 3;  // the sd of a voxel's damping about them

int Reference::count(int length) const {
  require(damping_per_s.size() <= kMaxCarriers, "components must be at most 64");
  require(signals.size() == damping_per_s.size() * length, "reference has the wrong size");
  return static_cast<int>(damping_per_s.size());
}

LateLines::LateLines(int length, double dwell_s, int truncation)
    : length_(length),
      truncation_(checked_range(truncation, 1, length / 2,
                                "truncation must be from 1 sample to half of the FID")),
      plan_(length - truncation, dwell_s, Band{}, kLateRank) {}

Status LateLines::find(ConstSplit x, bool both_sides) {
  const Split out = work_[0];
  copy_padded({x.re + truncation_, x.im + truncation_}, length_ - truncation_, out,
              padded(length_));
  const Status status = plan_.model(view(out));
  if (status != Status::ok) return status;
  const Poles& poles = plan_.poles();
  clear(out, 0, padded(length_));
  for (int k = 0; k < poles.count(); ++k) {
    // What decays fast is ringing, and would explode backwards.
    constexpr double kMostFolds = 3, kLeastDecay = 1e-9;  // over the truncation; guards a division
    const Complex rate = std::log(poles.z(k));
    const bool upfield_line = rate.imag() < 0 || both_sides;
    if (-rate.real() * truncation_ > kMostFolds || rate.real() > 0 || !upfield_line) continue;
    const Complex start = poles.amplitude(k) * std::exp(-rate * static_cast<double>(truncation_));
    const int reach = static_cast<int>(
        std::min<double>(length_, kRoundingFolds / (kLeastDecay - rate.real()) + 1));
    kernels().add_powers(out, padded(reach), pair(start), pair(poles.z(k)));
  }
  return Status::ok;
}

ReferenceModel::ReferenceModel(int length, double dwell_s, const Reference& reference)
    : length_(length),
      order_(reference.order),
      dwell_s_(dwell_s),
      damping_per_s_(reference.damping_per_s),
      fit_(length, reference.count(length), order_ == kAutomaticOrder ? 1 : order_,
           kMostAliasedLines) {
  for (size_t c = 0; c < damping_per_s_.size(); ++c) {
    kernels().split(shapes_[static_cast<int>(c)], pairs(&reference.signals[c * length]), 1, length);
  }
  if (reference.truncation != 0) late_.emplace(length, dwell_s, reference.truncation);
}

Status ReferenceModel::subtract_late_metabolites(const Modulus& modulus, double* excess) {
  const ConstSplit upfield = modulus.upfield();
  for (int i = 0; i < length_; ++i) excess[i] += upfield.im[i];
  const Status status = late_->find({upfield.re, excess}, modulus.is_narrow());
  if (status != Status::ok) return status;
  for (int i = 0; i < length_; ++i)
    excess[i] = modulus.trust()[i] * (excess[i] - late_->lines().im[i]);
  return Status::ok;
}

// Where a line's side is in doubt, its phase is fitted together with the ringing.
void ReferenceModel::add_aliased_lines(const Modulus& modulus) {
  for (int k = 0; k < modulus.poles().count(); ++k) {
    const double share = modulus.aliased_excess(k, work_[0]);
    if (share == 0) continue;
    scale(work_[0], length_, std::sqrt(share * (1 - share)));
    fit_.add_extra(work_[0].im);
  }
}

Status ReferenceModel::find(const Modulus& modulus, WaterFrame& frame, double noise_sd,
                            double* ringing) {
  std::copy_n(modulus.excess(), length_, ringing);
  if (late_) {
    const Status status = subtract_late_metabolites(modulus, ringing);
    if (status != Status::ok) return status;
  }
  for (int i = 0; i < length_; ++i) weight_[i] = modulus.trust()[i] * modulus.water_size()[i];
  const bool narrow = !late_ && modulus.is_narrow();
  if (narrow) modulus.remove_aliased(work_[0], ringing);
  fit_.shapes = &shapes_;
  fit_.load(ringing, weight_.data(), noise_sd, frame);
  if (narrow) add_aliased_lines(modulus);
  fit_.carriers.clear();
  for (const double damping : damping_per_s_) {
    const double sd_per_s = kDampingShare * std::abs(damping) + kDampingPerS;
    fit_.carriers.push_back({.rate = 0, .damping_sd = sd_per_s * dwell_s_});
  }
  fit_.fit(kRateSteps, order_);
  fit_.evaluate(ringing);
  return std::isfinite(fit_.cost()) ? Status::ok : Status::not_converged;
}

}  // namespace nwsmrs
