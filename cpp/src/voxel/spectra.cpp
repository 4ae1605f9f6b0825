#include "voxel/spectra.h"

#include <functional>

namespace nwsmrs {
namespace {

constexpr double kSharpRatePerPpm = 0.35;  // the window peaks at 70 ms at 3 T, past broad signals
constexpr double kFewestFolds = 10;        // so that it has also ended within a short FID
constexpr double kHasSidebands = 10;       // water over singlets
constexpr double kWidestLinePpm = 1;
constexpr double kBeforeOnset = 0.05;  // of the top; noise alone seldom starts so low

// Of the parabola through the highest sample and its neighbours.
double top_of(std::span<const double> line) {
  const auto at = std::ranges::max_element(line);
  if (at == line.end() || !(*at > 0)) return 0;
  if (at == line.begin() || at + 1 == line.end()) return *at;
  return *at + square(at[1] - at[-1]) / (8 * (2 * *at - at[1] - at[-1]) + kTiny);
}

}  // namespace

void shift(const Complex* from, Complex* to, int length, double dwell_s, double hz,
           double phase_rad) {
  // Two chains of products, so that neither waits for itself.
  const Complex step = phasor(2 * kPi * hz * dwell_s), twice = step * step;
  Complex even = phasor(phase_rad), odd = even * step;
  for (int i = 1; i < length; i += 2, even *= twice, odd *= twice)
    to[i - 1] = from[i - 1] * even, to[i] = from[i] * odd;
  if (length % 2) to[length - 1] = from[length - 1] * even;
}

ZeroFilled::Peak ZeroFilled::tallest(Band band) const {
  Peak peak{.hz = (band.low_hz + band.high_hz) / 2, .height = 0};
  each(band, [&](double hz, Complex value) {
    if (power(value) > peak.height) peak = {.hz = hz, .height = power(value)};
  });
  peak.height = std::sqrt(peak.height);
  return peak;
}

ZeroFilled::Peak ZeroFilled::tallest_top(Band band) const {
  Peak top{.hz = (band.low_hz + band.high_hz) / 2, .height = 0}, last{.hz = 0, .height = kInfinity};
  bool was_rising = false;
  each(band, [&](double hz, Complex value) {
    if (was_rising && power(value) <= last.height && last.height > top.height) top = last;
    was_rising = power(value) > last.height;
    last = {.hz = hz, .height = power(value)};
  });
  top.height = std::sqrt(top.height);
  return top;
}

Lines::Lines(int length, double dwell_s, double mhz)
    : mhz_(mhz),
      latest_top_(latest_top(length, dwell_s)),
      window_(checked_length(length)),
      spectrum_(length, checked_dwell(dwell_s), 2) {
  const double rate = std::max(kSharpRatePerPpm * mhz * dwell_s, kFewestFolds / (length - 1));
  for (int i = 0; i < length; ++i) window_[i] = std::pow(i * rate, 3) * std::exp(-i * rate);
}

double Lines::correlated_bins() const {
  double sum = 0;
  for (const double value : window_) sum += square(value);
  return spectrum_.size() * square(std::ranges::max(window_)) / sum;
}

// Behind a digital filter's delay the FID sets in with a step, which would cover the spectrum.
int Lines::delay_of(const Complex* fid) const {
  const std::span start(fid, latest_top_ + 1);
  const auto top = std::ranges::max_element(start, {}, power);
  const bool is_late = std::max(power(fid[0]), power(fid[2])) < square(kBeforeOnset) * power(*top);
  return is_late ? static_cast<int>(top - start.begin()) : 0;
}

template <class Part>
void Lines::look_at(const Complex* fid, const Part& part) {
  const int delay = delay_of(fid);
  spectrum_.transform(
      [&](int i) { return Complex(i < delay ? 0 : part(fid[i]) * window_[i - delay]); });
}

void Lines::look_at(const Complex* fid) { look_at(fid, std::identity{}); }

double Lines::singlet_pattern(Band waters) const {
  double best = 0;
  each(waters, [&](double water_hz, Complex) {
    double heights[3];
    for (int k = 0; k < 3; ++k)
      heights[k] = spectrum_.height_at(water_hz + (kSingletPpm[k] - kWaterPpm) * mhz_);
    best = std::max(best, heights[0] * (heights[1] + heights[2]) + heights[1] * heights[2]);
  });
  return std::sqrt(best);
}

double Lines::water_over_singlets(const Complex* fid, double near_hz) {
  look_at(fid);
  const auto own = water(near_hz);
  double height = singlets(own.hz).height;
  if (own.height > kHasSidebands * height) {
    // Sidebands can be taller than the singlets, but the modulus has none, and sees both sides.
    look_at(fid, [](Complex z) { return magnitude(z); });
    height = 2 * singlets(0).height;
  }
  return own.height / std::max(height, kTiny);
}

// Between the outermost places at that height; NaN if one of them lies outside the band.
double FullWidth::at_height(std::span<const double> line, double height) const {
  const auto is_above = [&](double value) { return value >= height; };
  const auto first = std::ranges::find_if(line, is_above);
  const auto last = std::find_if(line.rbegin(), line.rend(), is_above);
  if (line.end() - first < 2 || line.rend() - last < 2) return kNan;
  if (first == line.begin() || last == line.rbegin()) return kNan;
  // On the parabola through the samples at and beside the edge.
  const auto beyond = [&](auto at) {
    const double over = *at - height, slope = (at[1] - at[-1]) / 2;
    const double bend = (at[1] + at[-1]) / 2 - *at;
    return 2 * over / (slope + std::sqrt(std::abs(square(slope) - 4 * bend * over)) + kTiny);
  };
  return (last.base() - 1 - first + beyond(first) + beyond(last)) / (spectrum_.size() * dwell_s_);
}

double FullWidth::of(const Complex* decay) {
  constexpr double kLevels[] = {3, 4, 6, 8, 11, 15, 20, 28, 40};  // the top over each
  const Complex unturn = phasor(-std::arg(decay[0]));
  spectrum_.transform([&](int i) { return decay[i] * unturn; });
  double* end = line_.data();
  spectrum_.each(around(0, kWidestLinePpm * mhz_), [&](double, Complex z) { *end++ = z.real(); });
  std::span<const double> line(line_.data(), end);
  const double top = top_of(line);
  const double lowest = top / std::ranges::max(kLevels);
  while (line.size() > 1 && line[0] < lowest && line[1] < lowest) line = line.subspan(1);
  while (line.size() > 1 && line.back() < lowest && line[line.size() - 2] < lowest)
    line = line.first(line.size() - 1);
  double width = at_height(line, top / 2);
  // A decay that is cut short has ripples, which fall with the distance and are no shoulders.
  const double ripple_hz = magnitude(decay[length_ - 1]) / (2 * kPi * dwell_s_);
  constexpr double kTissueFoot = 1.25;  // tissue and CSF together make a foot up to this much wider
  for (const double level : kLevels) {
    const double lorentzian = std::sqrt(level - 1), ripple = ripple_hz / (width * lorentzian / 2);
    const double own = at_height(line, top / level + ripple) / (kTissueFoot * lorentzian);
    if (own > width) width = own;
  }
  return width;
}

}  // namespace nwsmrs
