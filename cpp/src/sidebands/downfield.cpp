#include "sidebands/downfield.h"

#include "voigt/decay.h"

namespace nwsmrs {
namespace {

constexpr int kMostLines = 4;    // a brain has few sharp ones, and each costs a search
constexpr double kUnpaired = 6;  // a line's power over its partner's; a sideband has 1

}  // namespace

DownfieldLines::DownfieldLines(int length, double dwell_s, double water_half_width_hz)
    : length_(length), dwell_s_(dwell_s), half_width_hz_(water_half_width_hz) {
  constexpr double kFromS = 0.005, kToS = 0.07;  // ringing and macromolecules fade by then
  for (int i = 0; i < length; ++i) onset_[i] = square(smooth_step(i * dwell_s, kFromS, kToS));
}

int DownfieldLines::strongest_unpaired(double noise_power) {
  copy_padded(work_.read(kWeighted), length_, spectrum_[0], transform_);
  fft_.forward(spectrum_[0], transform_);
  const auto height = [&](int bin) {
    return power(at(spectrum_.read(), place_[bin & (transform_ - 1)]));
  };
  const auto in_modulus = [&](int bin) {
    return power(at(spectrum_.read(), place_[transform_ - bin]) +
                 std::conj(at(spectrum_.read(), place_[bin])));
  };
  constexpr double kHalfWidths = 1.5;  // from the water, clear of its skirt
  constexpr int kClearParts = 12;      // the search begins one such part beyond the tallest line
  constexpr double kClear = 20;        // times the noise's power, which no bin reaches by chance
  const int half = transform_ / 2;
  int first = static_cast<int>(
      std::min(kHalfWidths * half_width_hz_ * transform_ * dwell_s_ + 1, 1.0 * half));
  int tallest = first;
  for (int bin = first; bin < half; ++bin)
    tallest = in_modulus(bin) > in_modulus(tallest) ? bin : tallest;
  first = tallest + tallest / kClearParts + 1;
  int best = 0;
  for (int bin = first; bin < half; ++bin) {
    const double own = height(bin);
    const bool is_peak =
        own > kClear * noise_power && own >= height(bin - 1) && own >= height(bin + 1);
    if (is_peak && own > kUnpaired * height(-bin) && (best == 0 || own > height(best))) best = bin;
  }
  return best;
}

// The weighted least-squares fit of the water's lineshape times exp(rate n).
DownfieldLines::Line DownfieldLines::match(Complex rate) const {
  const Complex overlap =
      unpair(kernels().power_sum(work_.read(kWeighted), reach_, pair(std::exp(std::conj(rate)))));
  const double norm =
      kernels().power_sum(work_.read(kWeight), reach_, {std::exp(2 * rate.real()), 0}).re + kTiny;
  return {.rate = rate, .amplitude = overlap / norm, .explained = power(overlap) / norm};
}

DownfieldLines::Line DownfieldLines::refine(int bin) const {
  // A line may outlast the water by as much as the water's own relaxation.
  constexpr double kGrowthPerS = 15, kGrowthFolds = 100;  // the second keeps its powers in range
  constexpr double kDecayPerS = 60;                       // what dies faster is taken for ringing
  constexpr double kFirstStepPerS = 4, kLastStepPerS = 0.05;  // below a line's width; far below
  constexpr int kMostTrials = 60;                             // bounds a walk that finds no peak
  const double slowest = std::min(kGrowthPerS * dwell_s_, kGrowthFolds / reach_);
  const double fastest = -kDecayPerS * dwell_s_;
  Line best = match({0, 2 * kPi * bin / transform_});
  double step = std::max(kPi / transform_, kFirstStepPerS * dwell_s_);
  for (int trial = 0; trial < kMostTrials && step > kLastStepPerS * dwell_s_; ++trial) {
    const double before = best.explained;
    for (const Complex move : {Complex(1, 0), Complex(-1, 0), Complex(0, 1), Complex(0, -1)}) {
      const Complex rate = best.rate + step * move;
      if (rate.real() > slowest || rate.real() < fastest) continue;
      const Line other = match(rate);
      if (other.explained > best.explained) best = other;
    }
    if (best.explained == before) step /= 2;
  }
  return best;
}

void DownfieldLines::spare(const Modulus& modulus, double noise_sd, double* excess) {
  const double *size = modulus.water_size(), *trust = modulus.trust();
  const ConstSplit upfield = modulus.upfield();
  reach_ = padded(modulus.trusted());
  double noise_power = 0;
  for (int i = 0; i < length_; ++i) {
    const double weight = onset_[i] * trust[i] * size[i];
    put(work_[kWeighted], i, weight * Complex(upfield.re[i], upfield.im[i] + excess[i]));
    put(work_[kWeight], i, weight * size[i]);
    noise_power += 2 * square(noise_sd * weight);
  }
  for (int attempt = 0; attempt < kMostLines; ++attempt) {
    const int bin = strongest_unpaired(noise_power);
    if (bin == 0) break;
    const Line line = refine(bin);
    // A true line starts in phase with the water, and has no partner in its own shape either.
    constexpr double kInPhase = 0.5;  // the cosine of 60 degrees
    const bool is_true = line.amplitude.real() > kInPhase * magnitude(line.amplitude) &&
                         match(std::conj(line.rate)).explained < line.explained / kUnpaired;
    VoigtDecay{.start = line.amplitude, .rate = line.rate}.write(work_[kLine], modulus.trusted());
    for (int i = 0; i < modulus.trusted(); ++i) {
      const Complex value = at(work_.read(kLine), i);
      put(work_[kWeighted], i, at(work_.read(kWeighted), i) - value * work_[kWeight].re[i]);
      if (is_true) excess[i] -= 2 * trust[i] * size[i] * value.imag();
    }
  }
}

}  // namespace nwsmrs
