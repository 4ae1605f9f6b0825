#include "voxel/course.h"

#include "linalg/matrix.h"

namespace nwsmrs {
namespace {

constexpr double kLookedAtPpmS = 45;  // over the MHz, the seconds in which the window of Lines ends
constexpr PpmRange kKept = {1.7, 3.45}, kAboutNaa = {1.7, 2.3}, kCreatineAndCholine = {2.8, 3.45};
constexpr double kNaaHalfWidthPpm = 0.08;
constexpr double kSteadySd = 0.1;  // of the singlets: what shim and phase change in a sound scan
// In log likelihood: the price of a slip from the pattern, and what editing must gain.
constexpr double kSlipCost = 7, kEditingGain = 12;
// Editing leaves little NAA, and leaves creatine and choline alone.
constexpr double kMostNaaLeft = 0.4, kSameCreatine = 1.5, kLeastEditedShare = 0.1;
// Less of a change moves no concentration by a quarter, however early it comes.
constexpr double kWaterStep = 0.08, kSingletStep = 0.15, kClearStep = 5;
constexpr int kFewestOfAPlace = 3;  // the first transients may only be settling

}  // namespace

Course::Course(const Sampling& sampling, int most)
    : sampling_(sampling),
      length_(static_cast<int>(std::clamp<double>(kLookedAtPpmS / (sampling.mhz * sampling.dwell_s),
                                                  kShortestScan, sampling.length))),
      lines_(length_, sampling.dwell_s, sampling.mhz),
      waters_(most),
      scores_(most),
      smooth_(most),
      fid_(length_),
      pattern_(most),
      marks_(most),
      best_(most),
      flipped_(most) {
  lines_.each(band_of(kKept, sampling.mhz),
              [&](double hz, Complex) { ppm_.push_back(kWaterPpm + hz / sampling.mhz); });
  bins_ = static_cast<int>(ppm_.size());
  spectra_.resize(static_cast<size_t>(bins_) * most);
  sum_.resize(bins_);
  scratch_.resize(std::max(most, bins_));
}

void Course::keep_spectrum() {
  lines_.look_at(fid_.data());
  Complex* to = spectra_.data() + Index{count_++} * bins_;
  lines_.each(band_of(kKept, sampling_.mhz), [&](double, Complex z) { *to++ = z; });
}

void Course::add_modulus(const Complex* fid) {
  for (int i = 0; i < length_; ++i) fid_[i] = magnitude(fid[i]);
  // The shim has not yet told on the water at its largest.
  waters_[count_] = std::ranges::max(fid_, {}, [](Complex z) { return z.real(); }).real();
  keep_spectrum();
}

void Course::add(const Complex* fid, double hz, double phase_rad) {
  shift(fid, fid_.data(), length_, sampling_.dwell_s, -hz, -phase_rad);
  waters_[count_] = 1;
  keep_spectrum();
}

// Scores each transient against the others of the first `teachers`, so that their mean is 1.
// Returns a bound on a score's noise, which is infinite where they have nothing in common.
double Course::score(PpmRange range, int teachers, bool with_signs) {
  const auto sign = [&](int j) { return with_signs && marks_[j] ? -1.0 : 1.0; };
  const auto spectrum = [&](Index j) { return spectra_.data() + j * bins_; };
  std::ranges::fill(sum_, 0);
  for (int j = 0; j < teachers; ++j) axpy(sum_.data(), spectrum(j), sign(j), bins_);
  const Index from = std::ranges::lower_bound(ppm_, range.low) - ppm_.begin();
  const int n = static_cast<int>(std::ranges::lower_bound(ppm_, range.high) - ppm_.begin() - from);
  double mean = 0;
  for (int j = 0; j < count_; ++j) {
    const Complex* own = spectrum(j) + from;
    scores_[j] = dot(sum_.data() + from, own, n).real();
    // With two, either might be the only one to have the line.
    if (j < teachers && teachers > 2) scores_[j] -= sign(j) * dot(own, own, n).real();
    if (j < teachers) mean += sign(j) * scores_[j] / teachers;
  }
  if (!(mean > 0) || bins_ == 0) return kInfinity;
  for (int j = 0; j < count_; ++j) scores_[j] /= mean;
  // Two apart, transients are of one condition; where they are not, few bins differ.
  const int lag = count_ > 2 ? 2 : 1;
  for (int j = lag; j < count_; ++j) {
    for (int k = 0; k < bins_; ++k) scratch_[k] = power(spectrum(j)[k] - spectrum(j - lag)[k]);
    smooth_[j - lag] = median(scratch_.data(), bins_) / (2 * std::numbers::ln2);
  }
  const double variance = median(smooth_.data(), count_ - lag) / 2 * lines_.correlated_bins();
  return std::sqrt(variance * dot(sum_.data() + from, sum_.data() + from, n).real()) / mean;
}

// The likeliest marks (Viterbi), given that they follow the pattern or its opposite for long
// runs. Returns their cost, as a negative log likelihood.
double Course::follow(double unmarked, double marked, double noise_sd) {
  constexpr double kMostMisfit = 1.5 * kSlipCost;  // one spoiled transient is no slip
  const double variance = square(noise_sd) + square(kSteadySd);
  double cost[2] = {0, kSlipCost};
  for (int j = 0; j < count_; ++j) {
    const double before[2] = {cost[0], cost[1]};
    for (const int opposite : {0, 1}) {
      const double level = pattern_[j] != opposite ? marked : unmarked;
      flipped_[j][opposite] = before[1 - opposite] + kSlipCost < before[opposite];
      cost[opposite] = std::min(before[opposite], before[1 - opposite] + kSlipCost) +
                       std::min(square(scores_[j] - level) / (2 * variance), kMostMisfit);
    }
  }
  int opposite = cost[1] < cost[0];
  for (int j = count_ - 1; j >= 0; opposite ^= flipped_[j--][opposite])
    marks_[j] = pattern_[j] != opposite;
  return std::min(cost[0], cost[1]);
}

double Course::mean_score(bool marked) const {
  double sum = 0, count = 0;
  for (int j = 0; j < count_; ++j) {
    if (marks_[j] == marked) sum += scores_[j], ++count;
  }
  return sum / count;
}

bool Course::find_edited() {
  if (count_ < 2 || score(kAboutNaa, count_, false) == kInfinity) return false;
  int top = 0;
  for (int k = 0; k < bins_ && ppm_[k] < kAboutNaa.high; ++k)
    top = power(sum_[k]) > power(sum_[top]) ? k : top;
  const double noise_sd =
      score({ppm_[top] - kNaaHalfWidthPpm, ppm_[top] + kNaaHalfWidthPpm}, count_, false);
  if (noise_sd == kInfinity) return false;
  std::ranges::fill(pattern_, 0);
  const double steady = follow(1, 1, noise_sd);
  double least = steady - kEditingGain;
  // Conditions take turns in runs of 1, 2, 4 and so on; the last pattern is a single run.
  for (int run = 1; run < 2 * count_ && least > 0; run *= 2) {
    for (const int first : {0, 1}) {
      for (int j = 0; j < count_; ++j) pattern_[j] = (j / run + first) % 2;
      follow(2, 0, noise_sd);
      const double cost = follow(std::fmax(mean_score(false), 1), 0, noise_sd);
      if (cost < least) least = cost, std::ranges::copy(marks_, best_.begin());
    }
  }
  if (!(least < steady - kEditingGain)) return false;
  std::ranges::copy(best_, marks_.begin());
  const double share = 1.0 * std::count(marks_.begin(), marks_.begin() + count_, 1) / count_;
  if (!(share > kLeastEditedShare && mean_score(true) < kMostNaaLeft * mean_score(false)))
    return false;
  if (score(kCreatineAndCholine, count_, false) == kInfinity) return false;
  const double ratio = mean_score(true) / mean_score(false);
  return ratio < kSameCreatine && ratio > 1 / kSameCreatine;
}

void Course::find_halves(std::span<const char> expected) {
  std::ranges::copy(expected, pattern_.begin());
  std::ranges::copy(expected, marks_.begin());
  // After a slip half way the halves cancel in the whole, so the start is the first teacher.
  for (const int teachers : {count_ / 8 * 2, count_ / 4 * 2, count_}) {
    if (teachers < 4) continue;
    const double noise_sd = score(kKept, teachers, true);
    // Teachers that have slipped make all scores too large.
    for (double& own : scores_) own = std::clamp(own, -1.0, 1.0);
    if (noise_sd < kInfinity) follow(1, -1, noise_sd);
  }
}

int Course::find_step(const std::vector<double>& values, double least_change, double noise_sd) {
  // Medians of three keep a single spoiled transient from placing the step.
  double total = 0, sum = 0, best = 0;
  for (int j = 0; j < count_; ++j) {
    std::copy_n(&values[std::clamp(j - 1, 0, count_ - 3)], 3, scratch_.begin());
    total += smooth_[j] = median(scratch_.data(), 3);
  }
  int first = count_;
  for (int k = 1; k < count_; ++k) {
    sum += smooth_[k - 1] - total / count_;
    if (const double gain = square(sum) / k / (count_ - k); gain > best) best = gain, first = k;
  }
  if (first < kFewestOfAPlace || first > count_ - kFewestOfAPlace) return count_;
  std::copy_n(values.begin(), count_, scratch_.begin());
  const double before = median(scratch_.data(), first);
  const double after = median(scratch_.data() + first, count_ - first);
  for (int j = 0; j < count_; ++j) scratch_[j] = std::abs(values[j] - (j < first ? before : after));
  const double sd = std::max(kMadToSd * median(scratch_.data(), count_), noise_sd);
  const double change = std::abs(after - before);
  return change > least_change * std::max(before, after) &&
                 change > kClearStep * sd * std::sqrt(1.0 / first + 1.0 / (count_ - first))
             ? first
             : count_;
}

int Course::find_move(bool by_singlets) {
  if (count_ < 2 * kFewestOfAPlace) return count_;
  const int first = find_step(waters_, kWaterStep, 0);
  if (first < count_ || !by_singlets) return first;
  const double noise_sd = score(kKept, count_, false);
  return noise_sd < kInfinity ? find_step(scores_, kSingletStep, noise_sd) : count_;
}

}  // namespace nwsmrs
