// Test signals from their formulas, and random numbers that are the same on every platform.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <vector>

#include "base/types.h"

namespace nwsmrs::testing {

using Fid = std::vector<Complex>;

constexpr double kDwellS = 5e-4, kMhz = 123.2;

// SplitMix64.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  double uniform() {
    std::uint64_t z = state_ += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return (static_cast<double>((z ^ (z >> 31)) >> 11) + 0.5) * 0x1p-53;
  }
  int below(size_t count) { return static_cast<int>(uniform() * static_cast<double>(count)); }
  bool chance(double share) { return uniform() < share; }
  // Both parts have unit variance.
  Complex normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return std::polar(radius, 2 * kPi * uniform());
  }
  template <class T>
  T pick(std::initializer_list<T> choices) {
    return choices.begin()[below(choices.size())];
  }

 private:
  std::uint64_t state_;
};

struct Line {
  Complex amplitude;
  double frequency_hz, lorentz_hz, gauss_hz = 0;

  Complex operator()(double t) const {
    const double decay = kPi * lorentz_hz * t + square(kPi * gauss_hz * t) / (4 * std::log(2));
    return amplitude * std::exp(Complex(-decay, 2 * kPi * frequency_hz * t));
  }
};

inline Fid sum_of(const std::vector<Line>& lines, size_t length) {
  Fid fid(length);
  for (size_t i = 0; i < length; ++i) {
    for (const Line& line : lines) fid[i] += line(i * kDwellS);
  }
  return fid;
}

inline Fid with_noise(Fid fid, double sd, Random& random) {
  for (Complex& sample : fid) sample += sd * random.normal();
  return fid;
}

// NAA, creatine and choline.
inline const std::vector<Line> kSinglets = {{3.6, -325.5, 5}, {2.4, -200, 5}, {1.8, -177.7, 5}};
inline const Line kWater = {5000, 0, 6};

// The singlets and the water, under one gradient resonance.
inline Fid unsuppressed(size_t length, double ringing_rad = 0.01) {
  Fid fid = sum_of(kSinglets, length);
  for (size_t i = 0; i < length; ++i) {
    const double t = i * kDwellS;
    const double phase = ringing_rad * std::sin(2 * kPi * 455 * t + 1) * std::exp(-t / 0.04);
    fid[i] = (fid[i] + kWater(t)) * phasor(phase);
  }
  return fid;
}

// The singlets at unit size and without decay, one after the other.
inline Fid singlet_basis(size_t length) {
  Fid basis;
  for (const Line& line : kSinglets) {
    for (size_t i = 0; i < length; ++i) basis.push_back(Line{1, line.frequency_hz, 0}(i * kDwellS));
  }
  return basis;
}

inline double distance(const Fid& a, const Fid& b) {
  double total = 0;
  for (size_t i = 0; i < a.size(); ++i) total += std::norm(a[i] - b[i]);
  return std::sqrt(total);
}

}  // namespace nwsmrs::testing
