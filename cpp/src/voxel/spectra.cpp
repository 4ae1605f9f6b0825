#include "voxel/spectra.h"

namespace nwsmrs {
namespace {

constexpr double kSharpRatePerPpm = 0.35;  // the window peaks at 70 ms at 3 T, past broad signals
constexpr double kFewestFolds = 10;        // so that it has also ended within a short FID
constexpr double kHasSidebands = 10;       // water over singlets
constexpr double kWidestLinePpm = 1;

}  // namespace

void shift(const Complex* from, Complex* to, int length, double dwell_s, double hz,
           double phase_rad) {
  const Complex step = phasor(2 * kPi * hz * dwell_s);
  Complex turn = phasor(phase_rad);
  for (int i = 0; i < length; ++i, turn *= step) to[i] = from[i] * turn;
}

ZeroFilled::Peak ZeroFilled::tallest(Band band) const {
  Peak peak{.hz = (band.low_hz + band.high_hz) / 2, .height = 0};
  each(band, [&](double hz, Complex value) {
    if (power(value) > peak.height) peak = {.hz = hz, .height = power(value)};
  });
  peak.height = std::sqrt(peak.height);
  return peak;
}

Lines::Lines(int length, double dwell_s, double mhz)
    : mhz_(mhz), window_(checked_length(length)), spectrum_(length, checked_dwell(dwell_s), 2) {
  const double rate = std::max(kSharpRatePerPpm * mhz * dwell_s, kFewestFolds / (length - 1));
  for (int i = 0; i < length; ++i) window_[i] = std::pow(i * rate, 3) * std::exp(-i * rate);
}

void Lines::look_at(const Complex* fid) {
  spectrum_.transform([&](int i) { return fid[i] * window_[i]; });
}

double Lines::water_over_singlets(const Complex* fid, double near_hz) {
  look_at(fid);
  const auto own = water(near_hz);
  double height = singlets(own.hz).height;
  if (own.height > kHasSidebands * height) {
    // Sidebands can be taller than the singlets, but the modulus has none, and sees both sides.
    spectrum_.transform([&](int i) { return Complex(magnitude(fid[i]) * window_[i]); });
    height = 2 * singlets(0).height;
  }
  return own.height / std::max(height, kTiny);
}

double FullWidth::of(const Complex* decay) {
  const Complex unturn = phasor(-std::arg(decay[0]));
  const Band band = around(0, kWidestLinePpm * mhz_);
  spectrum_.transform([&](int i) { return decay[i] * unturn; });
  double half = 0, low_hz = kNan, high_hz = kNan, last_hz = kNan, last = kNan;
  spectrum_.each(band, [&](double, Complex z) { half = std::max(half, z.real() / 2); });
  bool has_risen = false;
  spectrum_.each(band, [&](double hz, Complex z) {
    const double crossing = last_hz + (hz - last_hz) * (half - last) / (z.real() - last);
    if (z.real() >= half && !has_risen) low_hz = crossing;
    if (last >= half) high_hz = z.real() < half ? crossing : kNan;
    has_risen |= z.real() >= half;
    last_hz = hz;
    last = z.real();
  });
  return high_hz - low_hz;
}

}  // namespace nwsmrs
