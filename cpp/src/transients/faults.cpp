#include "transients/faults.h"

#include <bit>
#include <numeric>

#include "transients/first_samples.h"

namespace nwsmrs {
namespace {

constexpr int kFewestClipped = 3;                   // the two sides of an echo can agree
constexpr double kSameLevel = 4e-7;                 // single precision
constexpr int kSpikeBlock = 16, kLongestSpike = 6;  // samples
constexpr double kSpikePower = 50;  // over its surroundings; noise gets there once in 1e11 samples
constexpr int kShortestStretch = 32, kPooledTransients = 8;
// In the spectrum of noise the upper fifth of the powers begins at 4 times the lower third's end.
constexpr double kFlatSpread = 10;
constexpr double kRoundingPower = 1e-11;  // of the signal's; such a floor decays with the signal
constexpr double kFloorScatter = 2.4;     // of a floor's logarithm, times the root of its samples
constexpr double kLeastFolds = 1.4, kClearFall = 6;  // of the noise's power; in its scatter

}  // namespace

void Clipping::add(const Complex* fid, int length) {
  const int start = length / 4;  // clipping sets in where the FID is largest
  const auto watch = [&](Rail& rail, const auto& size) {
    Rail own;
    for (int i = 0; i < start; ++i) own.level = std::max(own.level, size(fid[i]));
    const double lowest = std::max(own.level, rail.level) * (1 - kSameLevel);
    if (!(own.level > lowest)) return;
    for (int i = 0; i < start; ++i) own.count += size(fid[i]) > lowest;
    rail = {.level = std::max(own.level, rail.level),
            .count = std::max(own.count, rail.level > lowest ? rail.count : 0)};
  };
  watch(of_parts_, [](Complex z) { return std::max(std::abs(z.real()), std::abs(z.imag())); });
  watch(of_magnitude_, power);
}

int Clipping::samples() const {
  const int count = std::max(of_parts_.count, of_magnitude_.count);
  return count < kFewestClipped ? 0 : count;
}

Mender::Mender(int length)
    : length_(length),
      stretch_(std::max<int>(std::bit_floor(length / 8u), kShortestStretch)),
      fft_(stretch_),
      spectrum_(stretch_),
      roughness_(length),
      levels_(length / kSpikeBlock),
      window_(stretch_),
      powers_(stretch_ * kPooledTransients) {
  for (int i = 0; i < stretch_; ++i) window_[i] = std::pow(std::sin(kPi * i / stretch_), 4);
}

// A burst has ended where the FID goes on as it would have; after a step it does not.
bool Mender::bridge(Complex* fid, int worst, double limit, Complex step) const {
  int first = worst, last = worst;
  for (int i = worst - kLongestSpike; i <= worst + kLongestSpike; ++i) {
    if (roughness_[i] > limit) first = std::min(first, i), last = std::max(last, i);
  }
  // A burst makes its sound neighbours rough too.
  constexpr double kLeftShare = 0.1;  // in power
  const auto is_sound = [&](int i, Complex expected) {
    return first < last && power(fid[i] - expected) < 4 * kLeftShare * roughness_[i];
  };
  first += is_sound(first, fid[first - 1] * step);
  last -= is_sound(last, fid[last + 1] * std::conj(step));
  const int span = last - first + 2;
  if (span > kLongestSpike + 1) return false;
  const Complex before = fid[first - 1], after = fid[last + 1] * std::pow(std::conj(step), span);
  const Complex slope = fid[last + 2] * std::pow(std::conj(step), span + 1) - after;
  if (!(std::min(power(after - before), power(after - before - 1.0 * span * slope)) <
        kLeftShare * roughness_[worst]))
    return false;
  for (int k = 1; k < span; ++k)
    fid[first - 1 + k] = (before + (after - before) * (1.0 * k / span)) * std::pow(step, k);
  return true;
}

// A burst hides a smaller one near it.
int Mender::bridge_spikes(Complex* fid) {
  constexpr int kMostRounds = 3;
  int total = bridge_early_spike(fid, length_), last = 1;
  for (int round = 0; round < kMostRounds && last > 0; ++round)
    total += last = bridge_clearest(fid);
  return total;
}

int Mender::bridge_clearest(Complex* fid) {
  // Neighbours are compared in the frame of the tallest line. Their phases alone set that frame,
  // or a spike would.
  Complex step = 0;
  for (int i = 1; i < std::min(length_, 4 * kSpikeBlock); ++i) {
    const Complex turn = fid[i] * std::conj(fid[i - 1]);
    step += turn / (std::abs(turn.real()) + std::abs(turn.imag()) + kTiny);
  }
  step = phasor(std::arg(step));
  for (int i = 1; i + 1 < length_; ++i)
    roughness_[i] = power(fid[i] - 0.5 * (fid[i - 1] * step + fid[i + 1] * std::conj(step)));
  const int blocks = static_cast<int>(levels_.size());
  for (int b = 0; b < blocks; ++b) {
    const double* const own = &roughness_[b * kSpikeBlock];
    levels_[b] = std::accumulate(own, own + kSpikeBlock, 0.0);
  }
  // The first block has none before it, and its signals may fade fast, so its own calm part counts.
  std::array<double, kSpikeBlock> first;
  std::copy_n(roughness_.begin() + 1, kSpikeBlock, first.begin());
  const double start = kSpikeBlock * median(first.data(), kSpikeBlock);
  int count = 0;
  const int end = length_ - 3 * kSpikeBlock;  // the receiver's filter may leave a burst there
  for (int b = 0; (b + 1) * kSpikeBlock <= end; ++b) {
    // A burst may reach into the next block, so each side's calmer one counts.
    const auto side = [&](int near, int far) {
      return near < 0 ? start : std::min(levels_[near], levels_[std::clamp(far, 0, blocks - 1)]);
    };
    const double limit =
        kSpikePower * std::max(side(b - 1, b - 2), side(b + 1, b + 2)) / kSpikeBlock;
    if (!(levels_[b] > limit && limit > 0)) continue;
    // Broad signals and the receiver's filter make the first samples rough.
    const auto from = roughness_.begin() + std::max(b * kSpikeBlock, kEarlySamples);
    const auto worst = std::max_element(from, roughness_.begin() + (b + 1) * kSpikeBlock);
    if (!(*worst > limit) ||
        !bridge(fid, static_cast<int>(worst - roughness_.begin()), limit, step))
      continue;
    std::fill(worst - kLongestSpike, worst + kLongestSpike + 1, 0.0);
    ++count;
  }
  return count;
}

// The logarithm of the noise's power in a stretch; NaN if signals or rounding hide the noise.
double Mender::noise_floor(const Complex* fids, int count, int start) {
  int used = 0;
  double total = 0;
  for (Index j = 0; j < count && used < std::ssize(powers_); ++j) {
    const Complex* x = fids + j * length_ + start;
    if (x[stretch_ / 2] == 0.0) continue;
    for (int i = 0; i < stretch_; ++i) put(spectrum_[0], i, x[i] * window_[i]);
    fft_.forward(spectrum_[0], stretch_);
    for (int i = 0; i < stretch_; ++i) total += powers_[used++] = power(at(spectrum_[0], i));
  }
  if (used == 0 || !std::isfinite(total)) return kNan;
  const double high = select_rank(powers_.data(), used * 4 / 5, used);
  const double low = select_rank(powers_.data(), used / 3, used * 4 / 5);
  return high < kFlatSpread * low && low > kRoundingPower * total / used ? std::log(low) : kNan;
}

// A steep filter blurs the floors that measure it, so what is left is measured again.
double Mender::undo_apodisation(Complex* fids, int count) {
  constexpr int kMostRounds = 4;
  double total = 1, last = kInfinity;
  for (int round = 0; round < kMostRounds && last != 1; ++round)
    total *= last = level_noise(fids, count);
  return total;
}

double Mender::level_noise(Complex* fids, int count) {
  const int first = length_ / 8, last = length_ - length_ / kSpoiledEnd - stretch_;
  if (length_ < 8 * stretch_) return 1;
  // The floors are fitted by a parabola in time: a Lorentzian and a Gaussian filter.
  std::array<double, kStretches> times, floors;
  int known = 0;
  for (const int k : {0, kStretches - 1, 1, 2, 3, 4, 5}) {
    const int start = first + k * (last - first) / (kStretches - 1);
    times[known] = (start + stretch_ / 2.0) / length_;
    floors[known] = noise_floor(fids, count, start);
    known += std::isfinite(floors[known]);
    if (known == 2 && times[1] > times[0] + 0.5 && floors[0] - floors[1] < kLeastFolds) return 1;
  }
  constexpr int kFewestKnown = 4;
  if (known < kFewestKnown) return 1;
  const auto covariance = [&](const auto& a, const auto& b) {
    double sum = 0, of_a = 0, of_b = 0;
    for (int k = 0; k < known; ++k) sum += a(k) * b(k), of_a += a(k), of_b += b(k);
    return sum - of_a * of_b / known;
  };
  const auto t = [&](int k) { return times[k]; };
  const auto t2 = [&](int k) { return square(times[k]); };
  const auto y = [&](int k) { return floors[k]; };
  const double tt = covariance(t, t), tq = covariance(t, t2), qq = covariance(t2, t2);
  const double ty = covariance(t, y), qy = covariance(t2, y), determinant = tt * qq - tq * tq;
  double linear = (qq * ty - tq * qy) / determinant, bent = (tt * qy - tq * ty) / determinant;
  const double scatter = kFloorScatter / std::sqrt(stretch_ * std::min(count, kPooledTransients));
  const double left = covariance(y, y) - linear * ty - bent * qy;
  // One kind of filter is likelier than both, and is known far better.
  const double of_one = std::max(ty * ty / tt, qy * qy / qq);
  constexpr double kClearGain = 16;  // in squared scatters
  if (covariance(y, y) - of_one - left < kClearGain * square(scatter)) {
    const bool lorentzian = of_one == ty * ty / tt;
    linear = lorentzian ? ty / tt : 0;
    bent = lorentzian ? 0 : qy / qq;
  }
  constexpr double kMostLeft = 0.02;  // of the floors' variance, beyond their scatter
  if (!(ty < -kClearFall * scatter * std::sqrt(tt) && linear + bent < -kLeastFolds &&
        left < kClearGain * square(scatter) + kMostLeft * covariance(y, y)))
    return 1;
  const auto gain = [&](double u) { return std::exp(-(linear + bent * u) * u / 2); };
  for (int i = 0; i < length_; ++i) {
    const double own = gain(1.0 * i / length_);
    for (Index j = 0; j < count; ++j) fids[j * length_ + i] *= own;
  }
  return gain(1);
}

}  // namespace nwsmrs
