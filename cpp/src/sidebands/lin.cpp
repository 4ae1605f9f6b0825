#include "sidebands/lin.h"

#include "voigt/decay.h"

namespace nwsmrs {
namespace {

constexpr int kLongestWindow = 4096;  // samples; ringing is over by then at any usual bandwidth
constexpr int kMostPoles = 128;       // upfield ones, of all windows; their fit grows with the cube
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
      dwell_s_(dwell_s),
      jointly_(jointly),
      options_(options.checked()),
      water_plan_(length, dwell_s, around_zero(kLinBandShare * water_half_width_hz), kLinWaterRank),
      joint_(window_of(length), options.delta, jointly) {}

// Leaves the rest of the signal in the frame of the water, and that frame as a unit direction.
Status Lin::take_out_water(ConstSplit x, double water_hz, const double* water_size) {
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
    Complex value = at(rest, i) * std::conj(turn);
    // Under strong water the ringing is a rotation, which polar coordinates follow exactly.
    constexpr double kStrongFrom = 5, kStrong = 10;  // times the size of the rest
    strong_[i] = smooth_step(size, kStrongFrom * std::sqrt(other), kStrong * std::sqrt(other));
    if (strong_[i] > 0)
      value += strong_[i] * (magnitude(value) * Complex(1, std::arg(value)) - value);
    Complex own_water = has_water ? at(water, i) * std::conj(turn) : 0;
    if (water_size) own_water.real(water_size[i]);
    put(rest, i, value - own_water);
    put(direction, i, at(direction, i) * turn);
  }
  return Status::ok;
}

// Eq. 7. Leaves the upfield sidebands in the work signal.
void Lin::correct_amplitudes() {
  const double delta = options_.delta;
  clear(signals_[kWork], 0, padded(length_));
  for (int k = 0; k < poles_.count(); ++k) {
    const Complex rate = std::log(poles_.z(k));
    if (poles_.z(k).imag() > 0) continue;
    const Complex in_real = poles_.amplitude(k), in_imaginary = in_imaginary_[k];
    const Complex measured = in_real + in_imaginary;
    // A pole that dies before it turns cannot be told from its mirror image. Their difference would
    // blow up the least error in the real part, so only the imaginary part is taken out.
    constexpr double kMerged = 0.5, kParted = 1.5;  // radians in a decay time
    const bool is_real = poles_.z(k).imag() == 0;
    const double turn = std::min(-rate.imag(), kPi + rate.imag());
    const double parted =
        is_real ? 0 : smooth_step(turn, -kMerged * rate.real(), -kParted * rate.real());
    const Complex mirrored = (1 + parted * delta) * in_real + (1 - delta) * in_imaginary;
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

void Lin::refine(std::span<Complex> found) {
  const ConstSplit rest = signals_.read(kRest);
  // The signal and its conjugate hold what it and the mirror do, but with independent noise.
  for (int i = 0; i < length_; ++i) put(signals_[kWork], i, std::conj(at(rest, i)));
  clear(signals_[kWork], length_, padded(length_));
  const ConstSplit independent[] = {rest, signals_.read(kWork)};
  poles_.set(found.data(), static_cast<int>(found.size()));
  refiner_.refine(independent, 2, poles_);
  for (int k = 0; k < poles_.count(); ++k) found[k] = poles_.z(k);
}

// Adds the upfield ones with their exact mirror images, and fits all amplitudes anew.
bool Lin::add_poles(std::span<Complex> found, bool may_grow) {
  // A pole that grows much is spurious, and would swamp the others in the amplitudes' fit.
  constexpr double kMostFolds = 6;  // of its power over the FID
  const double most_folds = may_grow ? kMostFolds : 0;
  for (Complex& z : found) {
    if (std::log(power(z)) * length_ > most_folds) z /= power(z);
  }
  if (pole_count_ == 0 && options_.refined.value_or(jointly_)) refine(found);
  for (const Complex z : found) {
    // A real pole is its own partner. Noise moves it off the axis, but not by its width.
    const auto is_partner = [&](Complex other) {
      return power(other - std::conj(z)) < power(z - std::conj(z));
    };
    const bool is_near = std::abs(std::arg(z * z)) < std::abs(std::log(power(z)));
    const bool is_real = z.imag() == 0 || (is_near && std::ranges::none_of(found, is_partner));
    if ((z.imag() > 0 && !is_real) || upfield_count_ == capacity_) continue;
    ++upfield_count_;
    found_[pole_count_++] = is_real ? z.real() : z;
    if (!is_real) found_[pole_count_++] = std::conj(z);
  }
  poles_.set(found_.data(), pole_count_);
  return poles_.fit_amplitudes(signals_.read(kRest), ridge_);
}

// Real ringing has more resonances than one decomposition holds, and a long window hardly sees the
// brief ones. So what the poles leave is decomposed again, in ever shorter windows. Returns the
// energy that is left in the end.
double Lin::find_poles() {
  ConstSplit left = signals_.read(kRest);
  const double sd = tail_noise(left, length_), whole = energy(left, 0, length_);
  int window = window_of(length_);
  constexpr double kNoiseSds = 1.2;  // leaves room for the error of the noise's estimate
  while (window >= 2 * kLinShortestWindow &&
         energy(left, window / 2, window) < square(kNoiseSds * sd) * window)
    window /= 2;
  constexpr int kOutlasts = 4;  // a narrow line stands out in a spectrum long after it has sunk
  window = std::min(kOutlasts * window, window_of(length_));
  // No line should be much stronger than the whole signal, which keeps close ones apart.
  constexpr double kLeastRidge = 1e-12;
  const bool repeats = length_ >= kLinShortestWindow;
  ridge_ = repeats ? square(sd) / (whole + kTiny) + kLeastRidge : 0;
  pole_count_ = upfield_count_ = 0;
  poles_.set(found_.data(), 0);
  constexpr int kBriefest = 48;  // samples
  do {
    if (!joint_.find(left, window, sd)) return kInfinity;
    if (!joint_.poles().empty()) {
      if (!add_poles(joint_.poles(), window == length_)) return kInfinity;
      left = poles_.residual(signals_.read(kRest));
    }
    window /= joint_.is_full() ? 2 : 4;
  } while (repeats && window >= kBriefest && upfield_count_ < capacity_);
  return energy(left, 0, length_);
}

// The amplitudes in the signal and in its mirror follow from those in these two parts.
bool Lin::fit_parts() {
  const ConstSplit rest = signals_.read(kRest), zero = signals_.read(kZero);
  if (!poles_.fit_amplitudes({zero.re, rest.im}, ridge_)) return false;
  for (int k = 0; k < poles_.count(); ++k) in_imaginary_[k] = poles_.amplitude(k);
  // Lines that cancel their mirror images in the real part would add up in the imaginary one.
  constexpr double kLines = 300;  // each is expected to hold no more than one such part of it
  const double firmer = kLines * square(noise_sd_) / (dot(rest.re, rest.re, length_) + kTiny);
  return poles_.fit_amplitudes({rest.re, zero.im}, ridge_ > 0 ? ridge_ + firmer : 0);
}

Status Lin::remove(Split x, double water_hz, const double* water_size, double* ringing_rad) {
  line_count_ = 0;
  const Status status = take_out_water(view(x), water_hz, water_size);
  if (status != Status::ok) return status;
  const double left = find_poles();
  noise_sd_ = std::sqrt(left / std::max(2 * length_ - 3 * poles_.count(), 1));
  if (!std::isfinite(left) || !fit_parts()) return Status::not_converged;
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
