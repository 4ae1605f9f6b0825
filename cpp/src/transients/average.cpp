#include "transients/average.h"

namespace nwsmrs {

constexpr int kMostTransients = 1 << 20;  // bounds a plan's memory

bool is_outlier(double distance, double typical, double spread, double signal_energy) {
  // Water varies by far more than its noise, harmlessly, so the excess must also be sizeable.
  constexpr double kSpreads = 6, kOfTypical = 0.5, kOfAmplitude = 0.08;  // it must pass all three
  return distance - typical >
         std::max({kSpreads * spread, kOfTypical * typical, square(kOfAmplitude) * signal_energy});
}

AveragePlan::AveragePlan(int length, double dwell_s, int transients, Band band, double max_shift_hz)
    : length_(length),
      count_(
          checked_range(transients, 1, kMostTransients, "there must be 1 to 1048576 transients")),
      aligner_(length, dwell_s, band, max_shift_hz) {}

// Weights that keep one huge transient from becoming the reference. False if none is usable.
bool AveragePlan::load_all(const Complex* transients) {
  transients_ = transients;
  int usable = 0;
  for (Index j = 0; j < count_; ++j) {
    double scale;
    const bool good =
        load_scaled(transients + j * length_, length_, work_[kRaw], scale) == Status::ok;
    values_[j] = good ? std::sqrt(energy(work_.read(kRaw), 0, length_)) / scale : 0;
    if (good) scratch_[usable++] = values_[j];
    offsets_[j] = {};
  }
  if (usable == 0) return false;
  const double typical = median(scratch_.data(), usable);
  scale_ = 1 / typical;
  for (int j = 0; j < count_; ++j) {
    constexpr double kMostRatio = 1e50;  // to the typical size; beyond this, powers overflow
    const bool sane = values_[j] > 0 && values_[j] < kMostRatio * typical;
    weights_[j] = sane ? std::min(1.0, square(typical / values_[j])) : 0;
  }
  return true;
}

ConstSplit AveragePlan::aligned(int j) {
  kernels().split(work_[kRaw], pairs(transients_ + static_cast<Index>(j) * length_), scale_,
                  length_);
  aligner_.undo(work_.read(kRaw), offsets_[j], work_[kAligned]);
  return work_.read(kAligned);
}

void AveragePlan::add(int j, double factor) {
  const Pair weight{factor * weights_[j], 0};
  aligned(j);
  kernels().accumulate(work_[kSum], work_.columns(kAligned, 1), &weight, padded(length_));
}

void AveragePlan::sum_all() {
  clear(work_[kSum], 0, padded(length_));
  double total = 0;
  for (int j = 0; j < count_; ++j) {
    if (weights_[j] > 0) add(j, 1);
    total += weights_[j];
  }
  scale(work_[kSum], length_, 1 / total);
}

// Each transient is matched to the sum of the others, so its own noise cannot attract it.
void AveragePlan::align() {
  clear(work_[kSum], 0, padded(length_));
  int usable = 0;
  for (int j = 0; j < count_; ++j) {
    if (weights_[j] == 0) continue;
    add(j, 1);
    ++usable;
  }
  constexpr int kMostSweeps = 6;                         // noisy transients may never settle
  constexpr double kSettledHz = 0.3, kSettledRad = 0.1;  // changes that hardly blur the mean
  for (int sweep = 0; sweep < kMostSweeps && usable > 1; ++sweep) {
    double change = 0;
    for (int j = 0; j < count_; ++j) {
      if (weights_[j] == 0) continue;
      add(j, -1);
      const Offset found = aligner_.estimate(work_.read(kRaw), work_.read(kSum));
      change +=
          square(found.shift_hz - offsets_[j].shift_hz) / square(kSettledHz) +
          square(std::remainder(found.phase_rad - offsets_[j].phase_rad, 2 * kPi) / kSettledRad);
      offsets_[j] = found;
      add(j, 1);
    }
    if (change < usable) break;
  }
}

void AveragePlan::centre_offsets() {
  int usable = 0;
  Complex direction = 0;
  for (int j = 0; j < count_; ++j) {
    if (weights_[j] == 0) continue;
    scratch_[usable++] = offsets_[j].shift_hz;
    direction += phasor(offsets_[j].phase_rad);
  }
  const double middle_hz = median(scratch_.data(), usable);
  for (Offset& offset : offsets_) {
    offset.shift_hz -= middle_hz;
    offset.phase_rad = std::remainder(offset.phase_rad - std::arg(direction), 2 * kPi);
  }
}

// Bad transients pull the mean towards them, so the verdict is revised until it stands.
void AveragePlan::reject() {
  constexpr int kMostRounds = 4;  // each narrows the spread, so more would eat into the good ones
  for (int round = 0; round < kMostRounds; ++round) {
    sum_all();
    const ConstSplit mean = work_.read(kSum);
    int usable = 0;
    for (int j = 0; j < count_; ++j) {
      if (weights_[j] == 0) continue;
      const ConstSplit x = aligned(j);
      values_[j] = 0;
      for (int i = 0; i < length_; ++i) values_[j] += power(at(x, i) - at(mean, i));
      scratch_[usable++] = values_[j];
    }
    const double typical = median(scratch_.data(), usable);
    for (int j = 0; j < usable; ++j) scratch_[j] = std::abs(scratch_[j] - typical);
    const double spread = kMadToSd * median(scratch_.data(), usable);
    const double signal_energy = energy(mean, 0, length_);
    bool changed = false;
    for (int j = 0; j < count_; ++j) {
      if (weights_[j] == 0) continue;
      const bool bad = usable > 2 && is_outlier(values_[j], typical, spread, signal_energy);
      weights_[j] = bad ? 0 : 1;
      changed |= bad;
    }
    if (!changed) break;
  }
}

Status AveragePlan::execute(const Complex* transients, Complex* mean, const TransientOutput& out) {
  const bool usable = load_all(transients);
  if (usable) {
    align();
    reject();
    centre_offsets();
    sum_all();
  }
  for (int i = 0; i < length_; ++i)
    mean[i] = usable ? at(work_.read(kSum), i) / scale_ : kComplexNan;
  for (int j = 0; j < count_; ++j) {
    if (out.shift_hz) out.shift_hz[j] = usable ? offsets_[j].shift_hz : kNan;
    if (out.phase_rad) out.phase_rad[j] = usable ? offsets_[j].phase_rad : kNan;
    if (out.kept) out.kept[j] = usable && weights_[j] > 0;
  }
  double unused;
  if (usable) return Status::ok;
  return find_scale(transients, length_, unused);
}

}  // namespace nwsmrs
