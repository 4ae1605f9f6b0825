#include "sidebands/lin.h"

#include "voigt/decay.h"

namespace nwsmrs {
namespace {

constexpr int kLongestWindow = 4096;  // samples; ringing is over by then at any usual bandwidth
constexpr int kShortestWindow = 256;  // samples; fewer resolve too little to be cut or refitted
constexpr int kMostPoles = 128;       // the joint triangular form's work grows with their cube
constexpr int kLinWaterRank = 48;     // poles, for the sidebands as well as the water
constexpr double kLeastDelta = 1e-3, kMostDelta = 1e3;  // beyond, one signal swamps the other

int window_of(int length) { return std::min(length, kLongestWindow); }

}  // namespace

const LinOptions& LinOptions::checked() const {
  require(delta >= kLeastDelta && delta <= kMostDelta, "delta must be 0.001 to 1000");
  return *this;
}

void sort_by_size(LinLine* lines, size_t count) {
  std::sort(lines, lines + count, [](const LinLine& a, const LinLine& b) {
    return power(a.amplitude) > power(b.amplitude);
  });
}

int Lin::capacity(int length) {
  return std::min(kMostPoles, kMostQuarters * (window_of(length) / 2) / 4);
}

Lin::Lin(int length, double dwell_s, double water_half_width_hz, bool jointly, LinOptions options)
    : length_(checked_length(length, kMinFrameLength)),
      most_window_(window_of(length)),
      dwell_s_(dwell_s),
      jointly_(jointly),
      options_(options.checked()),
      water_plan_(length, dwell_s, around_zero(kLinBandShare * water_half_width_hz),
                  kLinWaterRank) {}

// Leaves the rest of the signal in the frame of the water, and that frame as a unit direction.
Status Lin::take_out_water(ConstSplit x, double water_hz) {
  const int n = padded(length_);
  const Split water = signals_[kWater], direction = signals_[kDirection], rest = signals_[kRest];
  VoigtDecay{.rate = {0, 2 * kPi * water_hz * dwell_s_}}.write(direction, length_);
  kernels().multiply_conj(rest, x, view(direction), n);
  Status status = water_plan_.model(view(rest));
  if (status != Status::ok) return status;
  clear(water, 0, n);
  water_plan_.add_water(1, water);

  constexpr int kEarlyParts = 8, kFewestEarly = 8;  // the first part, where the water is strongest
  constexpr double kLeastWater = 0.25, kFaintSds = 3;  // for a phase: of the rest's power; of noise
  const int early = std::max(length_ / kEarlyParts, kFewestEarly);
  double other = 0;
  for (int i = 0; i < early; ++i) other += power(at(rest, i) - at(water, i)) / early;
  const bool has_water = energy(view(water), 0, early) / early > other * kLeastWater;
  const double faint = kFaintSds * tail_noise(view(rest), length_);
  Complex turn = 1;
  for (int i = 0; i < length_; ++i) {
    const double size = has_water ? magnitude(at(water, i)) : 0;
    if (size > 0 && (i < early || size > faint)) turn = at(water, i) / size;
    const Complex value = at(rest, i) * std::conj(turn);
    const Complex own_water = has_water ? at(water, i) * std::conj(turn) : 0;
    // Under strong water the ringing is a rotation, which polar coordinates follow exactly.
    constexpr double kStrongFrom = 5, kStrong = 10;  // times the size of the rest
    strong_[i] = smooth_step(size, kStrongFrom * std::sqrt(other), kStrong * std::sqrt(other));
    const Complex polar = magnitude(value) * Complex(1, std::arg(value));
    put(rest, i, value + strong_[i] * (polar - value) - own_water);
    put(direction, i, at(direction, i) * turn);
    put(water, i, own_water.real());
  }
  if (length_ < kShortestWindow || strong_[0] < 1) return Status::ok;

  // Many sidebands leave too few poles for the water. Its size is free of them, so fit that again.
  const Split size = signals_[kWork];
  for (int i = 0; i < length_; ++i) put(size, i, rest.re[i] + water.re[i]);
  clear(size, length_, n);
  status = water_plan_.model(view(size));
  if (status != Status::ok) return status;
  water_plan_.add_water(-1, size);
  std::copy_n(size.re, length_, rest.re);
  return Status::ok;
}

// The signal and its mirror span what its real and its imaginary part do.
bool Lin::find_joint_subspace(int window, int& rank) {
  const int order = (window - 1) / 2;
  int count = 0;
  double threshold = 0;
  for (const double* part : {signals_.read(kRest).re, signals_.read(kRest).im}) {
    std::copy_n(part, window, signals_[kWork].re);
    std::fill_n(signals_[kWork].im, window, 0.0);
    subspace_.start(signals_.read(kWork), 2 * order);
    const int found = subspace_.find_signal(capacity_, true);
    if (found < 0) return false;
    threshold = std::max(threshold, subspace_.noise_ceiling(found));
    for (int k = 0; k < found; ++k) subspace_.ritz_vector(k, subspace_.value(k), parts_[count++]);
  }
  rank = 0;
  if (count == 0) return true;
  gram(parts_.columns(0, count), parts_.columns(0, count), padded(order), gram_);
  if (!svd_.compute(gram_)) return false;
  constexpr double kNull = 1e-13;  // of the largest value; less is rounding error
  const double lowest = std::max(square(threshold), kNull * svd_.values()[0]);
  for (; rank < std::min(count, capacity_) && svd_.values()[rank] > lowest; ++rank) {
    clear(joint_[rank], 0, padded(order));
    kernels().accumulate(joint_[rank], parts_.columns(0, count), pairs(svd_.vectors().column(rank)),
                         padded(order));
    scale(joint_[rank], order, 1 / std::sqrt(svd_.values()[rank]));
  }
  return true;
}

// Eq. 7. Leaves the upfield sidebands in the work signal.
void Lin::correct_amplitudes() {
  const double delta = options_.delta;
  clear(signals_[kWork], 0, padded(length_));
  for (int k = 0; k < poles_.count(); ++k) {
    const Complex rate = std::log(poles_.z(k));
    // A pole on the real axis is its own partner, and is counted once for both.
    constexpr double kRealSlope = 0.02;  // frequency over damping, too small to part the two
    const bool is_real = std::abs(rate.imag()) < kRealSlope * std::abs(rate.real());
    if (rate.imag() > 0 && !is_real) continue;
    const Complex measured = measured_[k], mirrored = poles_.amplitude(k);
    const Complex sideband = (measured - mirrored) / delta;
    constexpr double kClear = 16;  // times the noise's power: four standard deviations
    const bool corrects = options_.paper_rule ? power(mirrored) < power(measured)
                                              : power(sideband) * poles_.squared_norm(k) >
                                                    kClear * 2 * square(noise_sd_);
    if (corrects) poles_.add_line(k, sideband * (is_real ? 0.5 : 1), signals_[kWork]);
    lines_[line_count_++] = {.rate = rate,
                             .amplitude = measured,
                             .alpha = mirrored / measured,
                             .corrected = corrects ? measured - sideband : measured};
  }
  sort_by_size(lines_.data(), line_count_);
}

// Fits the poles' amplitudes too, and returns the energy that they leave.
double Lin::find_poles(int window) {
  const ConstSplit rest = signals_.read(kRest), mirror = signals_.read(kMirror);
  int rank = 0;
  const ConstSplit both[] = {rest, mirror};
  if (!find_joint_subspace(window, rank) ||
      !hankels_.find_poles(both, (window - 1) / 2, joint_, rank, jointly_, measured_.data())) {
    return kInfinity;
  }
  for (int k = 0; k < rank; ++k) {
    // A pole that grows much is spurious, and would swamp the others in the amplitudes' fit.
    constexpr double kMostFolds = 6;  // of its power over the FID
    if (std::log(power(measured_[k])) * length_ > kMostFolds) measured_[k] /= power(measured_[k]);
  }
  poles_.set(measured_.data(), rank);
  if (window < length_) poles_.forbid_growth();
  if (options_.refined.value_or(jointly_)) {
    // The signal and its conjugate hold what it and the mirror do, but with independent noise.
    for (int i = 0; i < length_; ++i) put(signals_[kWork], i, std::conj(at(rest, i)));
    clear(signals_[kWork], length_, padded(length_));
    const ConstSplit independent[] = {rest, signals_.read(kWork)};
    refiner_.refine(independent, 2, poles_);
  }
  if (!poles_.fit_amplitudes(rest)) return kInfinity;
  return energy(poles_.residual(rest), 0, length_);
}

Status Lin::remove(Split x, double water_hz, double* ringing_rad) {
  line_count_ = 0;
  const Status status = take_out_water(view(x), water_hz);
  if (status != Status::ok) return status;
  const ConstSplit rest = signals_.read(kRest), mirror = signals_.read(kMirror);
  for (int i = 0; i < length_; ++i) {
    put(signals_[kMirror], i, at(rest, i) + options_.delta * std::conj(at(rest, i)));
  }
  int window = window_of(length_);
  constexpr double kNoiseSds = 1.2;  // leaves room for the error of the noise's estimate
  const double noise_energy = 2 * square(kNoiseSds * tail_noise(rest, length_));
  while (window >= 2 * kShortestWindow &&
         energy(rest, window / 2, window) < noise_energy * window / 2)
    window /= 2;
  // What no pole explains, late in the record, can spoil them all; a shorter window may do better.
  constexpr double kPoorFit = 4;  // times the noise's energy
  double least = find_poles(window);
  if (least > kPoorFit * noise_energy * length_ && window >= kShortestWindow) {
    const double shorter = find_poles(window / 2);
    least = shorter < least ? shorter : find_poles(window);
  }
  if (!std::isfinite(least)) return Status::not_converged;
  const int rank = poles_.count();
  for (int k = 0; k < rank; ++k) measured_[k] = poles_.amplitude(k);
  noise_sd_ = std::sqrt(least / (2 * length_ - 3 * rank));
  if (!poles_.fit_amplitudes(mirror)) return Status::not_converged;
  correct_amplitudes();

  // Each upfield sideband has a downfield partner, minus its conjugate.
  for (int i = 0; i < length_; ++i) {
    const double excess = 2 * signals_[kWork].im[i];
    const Complex value = at(x, i);
    const Complex subtracted = value - Complex(0, excess) * at(signals_.read(kDirection), i);
    const double angle = strong_[i] > 0 && power(value) > 0 ? excess / magnitude(value) : 0;
    put(x, i, subtracted + strong_[i] * (value * phasor(-angle) - subtracted));
    ringing_rad[i] = std::arg(value * std::conj(at(x, i)));
  }
  return Status::ok;
}

}  // namespace nwsmrs
