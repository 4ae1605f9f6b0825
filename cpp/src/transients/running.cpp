#include "transients/running.h"

#include "transients/average.h"

namespace nwsmrs {
namespace {

// Of two values the smaller, since only a large one can be spoiled.
double lower_median(double* values, int count) {
  std::nth_element(values, values + (count - 1) / 2, values + count);
  return values[(count - 1) / 2];
}

// The coils' sensitivities are learnt from the start.
bool starts_with_signal(const Complex* transient, Index size, int length) {
  for (Index first = 0; first < size; first += length) {
    const Complex* x = transient + first;
    const int early = std::max(length / kSensitivityParts, 2);
    if (std::any_of(x, x + early, [](Complex z) { return z != 0.0; })) return true;
  }
  return false;
}

}  // namespace

RunningAverage::RunningAverage(int length, int coils, double dwell_s, Band band,
                               double max_shift_hz)
    : length_(checked_length(length)),
      size_(static_cast<Index>(length) * coils),
      dwell_s_(dwell_s),
      coils_(length, coils),
      aligner_(length, dwell_s, band, max_shift_hz) {}

Status RunningAverage::add_noise(const Complex* noise, int samples) {
  double unused;
  const Status status = find_scale(noise, checked_length(samples) * (size_ / length_), unused);
  if (status == Status::ok) coils_.add_noise(noise, samples);
  return status;
}

Status RunningAverage::add(const Complex* transient, Reading& reading) {
  reading = {};
  double scale;
  if (const Status status = find_scale(transient, size_, scale); status != Status::ok)
    return status;
  if (!starts_with_signal(transient, size_, length_)) return Status::no_signal;
  if (usable_ == 0) scale_ = scale;
  constexpr double kMostDecades = 50;  // from the first transient; beyond this, squares overflow
  if (std::abs(std::log10(scale / scale_)) > kMostDecades) return Status::not_finite;
  usable_ < kHeld ? add_held(transient, reading) : add_later(transient, reading);
  ++usable_;

  VoigtLine line;
  coils_.combine(transient, fid_.data());
  const Status status = voigt_.execute(fid_.data(), line);
  reading.frequency_hz = line.value.frequency_hz;
  reading.width_hz = line.value.width_hz;
  return status;
}

void RunningAverage::average(Complex* out) const {
  coils_.combine(sum_.data(), out);
  for (int i = 0; i < length_; ++i) out[i] = kept_ ? out[i] / double(kept_) : kComplexNan;
}

void RunningAverage::add_later(const Complex* transient, Reading& reading) {
  combine(transient, 1, kLatest);
  combine(sum_.data(), 1.0 / kept_, kReference);
  const Match found = match(kLatest, kReference);
  const double noise_share = 1 + 1.0 / kept_;
  reading.drift_hz = found.offset.shift_hz;
  reading.phase_rad = found.offset.phase_rad;
  reading.spoiled = stands_out(found.distance, noise_share, kReference);
  remember(found.distance / noise_share);
  if (reading.spoiled) return;
  keep(transient, found.offset);
  coils_.add(transient);
  coils_.solve();
}

// Starts the average afresh from those held transients that agree.
void RunningAverage::add_held(const Complex* transient, Reading& reading) {
  std::copy_n(transient, size_, held_.data() + usable_ * size_);
  coils_.add(transient);
  coils_.solve();
  const auto spoiled = judge_held();
  coils_.forget_transients();
  for (int j = 0; j <= usable_; ++j) {
    if (!spoiled[j]) coils_.add(held(j));
  }
  coils_.solve();

  std::fill(sum_.begin(), sum_.end(), Complex{});
  kept_ = remembered_ = 0;
  for (int j = 0; j <= usable_; ++j) {
    Offset offset;
    if (kept_ > 0) {
      combine(held(j), 1, kLatest);
      combine(sum_.data(), 1.0 / kept_, kReference);
      const Match found = match(kLatest, kReference);
      if (!spoiled[j]) remember(found.distance / (1 + 1.0 / kept_));
      offset = found.offset;
    }
    if (!spoiled[j]) keep(held(j), offset);
    reading = {.drift_hz = offset.shift_hz, .phase_rad = offset.phase_rad, .spoiled = spoiled[j]};
  }
}

// Each is compared with the one that lies closest to the others. Of two, neither can be blamed.
std::array<bool, RunningAverage::kHeld> RunningAverage::judge_held() {
  const int count = static_cast<int>(usable_) + 1;
  std::array<bool, kHeld> spoiled{};
  if (count < 3) return spoiled;
  double distances[kHeld][kHeld] = {}, totals[kHeld] = {};
  for (int j = 0; j < count; ++j) {
    combine(held(j), 1, kFirstHeld + j);
    for (int k = 0; k < j; ++k) {
      distances[j][k] = distances[k][j] = match(kFirstHeld + j, kFirstHeld + k).distance;
      for (const int one : {j, k}) totals[one] += std::sqrt(distances[j][k]);
    }
  }
  const int centre = static_cast<int>(std::min_element(totals, totals + count) - totals);
  remembered_ = 0;
  for (int j = 0; j < count; ++j) {
    if (j != centre) remember(distances[centre][j] / 2);
  }
  for (int j = 0; j < count; ++j)
    spoiled[j] = j != centre && stands_out(distances[centre][j], 2, kFirstHeld + centre);
  return spoiled;
}

void RunningAverage::combine(const Complex* transient, double factor, int row) {
  coils_.combine(transient, fid_.data());
  kernels().split(work_[row], pairs(fid_.data()), factor * scale_, length_);
}

RunningAverage::Match RunningAverage::match(int row, int reference_row) {
  const ConstSplit reference = work_.read(reference_row);
  const Split rest = work_[kRest];
  const Offset offset = aligner_.estimate(work_.read(row), reference);
  aligner_.undo(work_.read(row), offset, rest);
  for (int i = 0; i < length_; ++i) put(rest, i, at(rest, i) - at(reference, i));
  const double distance = aligner_.energy_in_band(view(rest));
  return {offset, std::isnan(distance) ? kInfinity : distance};
}

void RunningAverage::remember(double variance) {
  variances_[remembered_++ % kRemembered] = std::min(variance, kHuge);
}

// `noise_share` is the noise of the difference over that of one transient.
bool RunningAverage::stands_out(double distance, double noise_share, int reference_row) {
  const int count = static_cast<int>(std::min<Index>(remembered_, kRemembered));
  auto values = variances_;
  const double typical = lower_median(values.data(), count);
  for (double& value : values) value = std::abs(value - typical);
  const double spread = kMadToSd * lower_median(values.data(), count);
  return is_outlier(distance, noise_share * typical, noise_share * spread,
                    aligner_.energy_in_band(work_.read(reference_row)));
}

void RunningAverage::keep(const Complex* transient, Offset offset) {
  const Complex step = phasor(-2 * kPi * offset.shift_hz * dwell_s_);
  fid_[0] = phasor(-offset.phase_rad);
  for (int i = 1; i < length_; ++i) fid_[i] = fid_[i - 1] * step;
  for (Index first = 0; first < size_; first += length_) {
    for (int i = 0; i < length_; ++i) sum_[first + i] += transient[first + i] * fid_[i];
  }
  ++kept_;
}

}  // namespace nwsmrs
