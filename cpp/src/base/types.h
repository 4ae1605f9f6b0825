// Numbers, statuses and limits that every kernel shares.
#pragma once

#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <stdexcept>
#include <string>
#include <vector>

#include "base/kernels.h"

namespace nwsmrs {

using Complex = std::complex<double>;

constexpr double kPi = std::numbers::pi;
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr Complex kComplexNan{kNan, kNan};

constexpr double kTiny = 1e-300, kHuge = 1e300;  // near a double's ends; kTiny guards divisors
constexpr double kLeastDivisor = 1e-290;         // leaves room for the quotient
constexpr double kLeastNorm = 1e-150;            // its square is still a normal number
constexpr double kSafeLow = 1e-140, kSafeHigh = 1e140;  // products of two stay well in range
constexpr double kRoundingFolds = 37;                   // e-folds that take a decay below rounding
constexpr double kNegligibleFolds = 40;                 // likewise, with a margin

constexpr int kMinLength = 4, kMinFrameLength = 16;  // samples for one pole; for the water's spline
constexpr int kMaxLength = 1 << 20;                  // samples; bounds a plan's memory

// What became of one FID. The values are part of the public interface.
enum class Status : int {
  ok = 0,
  not_finite = 1,
  no_signal = 2,
  not_converged = 3,
  weak_water = 4,
};

// Checks an argument of a plan; stays on in release builds.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline int checked_range(int value, int least, int most, const char* message) {
  require(value >= least && value <= most, message);
  return value;
}

inline int checked_length(int length, int shortest = kMinLength) {
  if (length < shortest || length > kMaxLength) {
    throw std::invalid_argument("fid must have " + std::to_string(shortest) + " to " +
                                std::to_string(kMaxLength) + " points");
  }
  return length;
}

inline double checked_dwell(double dwell_s) {
  constexpr double kShortestS = 1e-30, kLongestS = 1e30;  // powers of a time stay in range
  require(dwell_s >= kShortestS && dwell_s <= kLongestS,
          "dwell must be positive, from 1e-30 to 1e30 s");
  return dwell_s;
}

struct Band {
  double low_hz = -kInfinity;
  double high_hz = kInfinity;

  bool operator==(const Band&) const = default;

  // Whether the band holds this frequency or one of its aliases.
  bool holds(double hz, double dwell_s) const {
    if ((high_hz - low_hz) * dwell_s >= 1) return true;
    const double turns = (hz - low_hz) * dwell_s;
    return turns - std::floor(turns) <= (high_hz - low_hz) * dwell_s;
  }
};

// Sizes a member where it is declared; braces would make a list of one number.
template <class T = double>
std::vector<T> zeros(size_t count) {
  return std::vector<T>(count);
}

inline Band around_zero(double half_width_hz) { return {-half_width_hz, half_width_hz}; }
inline double square(double x) { return x * x; }
// std::norm and std::abs guard against overflow, which is slow; signals are scaled on entry.
inline double power(Complex z) { return square(z.real()) + square(z.imag()); }
inline double magnitude(Complex z) { return std::sqrt(power(z)); }
inline Complex phasor(double radians) { return {std::cos(radians), std::sin(radians)}; }
inline bool is_finite(Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

// Rises smoothly from 0 at `from` to 1 at `to`.
inline double smooth_step(double x, double from, double to) {
  if (!(x > from)) return 0;
  if (x >= to) return 1;
  const double u = (x - from) / (to - from);
  return u * u * (3 - 2 * u);
}

inline Pair pair(Complex z) { return {z.real(), z.imag()}; }
inline Complex unpair(Pair z) { return {z.re, z.im}; }
inline Pair* pairs(Complex* z) { return reinterpret_cast<Pair*>(z); }
inline const Pair* pairs(const Complex* z) { return reinterpret_cast<const Pair*>(z); }

}  // namespace nwsmrs
