// Damped sinusoids and Voigt decays by recurrence, with no exp in any loop.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

// Independent recurrences run side by side to hide the latency of a complex product.
constexpr int kChains = 4;

// z^0 ... z^(kLanes - 1), and z^kLanes in `next`.
NWSMRS_INLINE CVec lane_powers(Pair z, Pair& next) {
  CVec powers = broadcast(Pair{1, 0});
  const auto lane = __builtin_convertvector(lane_numbers(AllLanes{}), decltype(Vec{} < Vec{}));
#pragma GCC unroll 3
  for (int bit = 1; bit < kLanes; bit *= 2) {
    const CVec raised = powers * broadcast(z);
    powers = {(lane & bit) != 0 ? raised.re : powers.re, (lane & bit) != 0 ? raised.im : powers.im};
    z = z * z;
  }
  next = z;
  return powers;
}

Pair power_sum(ConstSplit x, int n, Pair z) {
  Pair per_vector;
  const CVec powers = lane_powers(z, per_vector);
  const CVec step = broadcast((per_vector * per_vector) * (per_vector * per_vector));
  CVec horner[kChains] = {};
  for (int t = n - kChains * kLanes; t >= 0; t -= kChains * kLanes) {
#pragma GCC unroll 4
    for (int c = 0; c < kChains; ++c) {
      horner[c] = multiply_add(horner[c], step, load(x, t + c * kLanes));
    }
  }
  CVec total = horner[kChains - 1];
#pragma GCC unroll 4
  for (int c = kChains - 2; c >= 0; --c) {
    total = multiply_add(total, broadcast(per_vector), horner[c]);
  }
  total = total * powers;
  return {sum(total.re), sum(total.im)};
}

void add_powers(Split y, int n, Pair amplitude, Pair z) {
  Pair per_vector;
  CVec term[kChains];
  term[0] = lane_powers(z, per_vector) * broadcast(amplitude);
  for (int c = 1; c < kChains; ++c) term[c] = term[c - 1] * broadcast(per_vector);
  const CVec step = broadcast((per_vector * per_vector) * (per_vector * per_vector));
  for (int t = 0; t < n; t += kChains * kLanes) {
#pragma GCC unroll 4
    for (int c = 0; c < kChains; ++c) {
      store(y, t + c * kLanes, load(y, t + c * kLanes) + term[c]);
      term[c] = term[c] * step;
    }
  }
}

// For constant whole exponents below 32.
NWSMRS_INLINE Vec real_powers(double x, Vec exponents) {
  const auto bits = __builtin_convertvector(exponents, decltype(Vec{} < Vec{}));
  Vec powers = broadcast(1.0);
#pragma GCC unroll 5
  for (int bit = 1; bit < 32; bit *= 2, x *= x) powers = (bits & bit) != 0 ? powers * x : powers;
  return powers;
}

// One vector of a Voigt decay at a time.
struct VoigtLanes {
  CVec value, step;
  Vec shrink;

  NWSMRS_INLINE explicit VoigtLanes(const VoigtRecurrence& line) {
    // With q = line.shrink, sample k is start * ratio^k * q^(k (k - 1) / 2).
    const Vec lane = lane_numbers(AllLanes{});
    const Vec gauss = real_powers(line.shrink, lane * (lane - 1) / 2);
    const double q_to_lanes = real_powers(line.shrink, broadcast(double(kLanes)))[0];
    Pair ratio_per_vector;
    value = lane_powers(line.ratio, ratio_per_vector) * broadcast(line.start) * gauss;
    const double triangle = gauss[kLanes - 1] * real_powers(line.shrink, lane)[kLanes - 1];
    const Vec lane_shrink = real_powers(q_to_lanes, lane);
    step = broadcast(ratio_per_vector) * (lane_shrink * triangle);
    shrink = broadcast(lane_shrink[kLanes - 1] * q_to_lanes);
  }

  NWSMRS_INLINE void advance() {
    value = value * step;
    step = step * shrink;
  }
};

void voigt(Split out, int n, const VoigtRecurrence& line) {
  VoigtLanes g(line);
  for (int t = 0; t < n; t += kLanes, g.advance()) store(out, t, g.value);
}

void voigt_moments(ConstSplit x, int n, const VoigtRecurrence& line, double scale,
                   VoigtMoments& sums) {
  VoigtLanes g(line);
  Vec u = lane_numbers(AllLanes{}) * scale;
  Vec power[5] = {}, in_phase[3] = {}, quadrature[2] = {}, cost{};
  const auto add = [&](CVec model, CVec residual) __attribute__((always_inline)) {
    const Vec u2 = u * u, p = model.re * model.re + model.im * model.im, pu2 = p * u2;
    const CVec overlap = times_conj(residual, model);
    power[0] += p;
    power[1] += p * u;
    power[2] += pu2;
    power[3] += pu2 * u;
    power[4] += pu2 * u2;
    in_phase[0] += overlap.re;
    in_phase[1] += overlap.re * u;
    in_phase[2] += overlap.re * u2;
    quadrature[0] += overlap.im;
    quadrature[1] += overlap.im * u;
    cost += residual.re * residual.re + residual.im * residual.im;
  };
  int t = 0;
  for (; t + kLanes <= n; t += kLanes, u += kLanes * scale, g.advance()) {
    add(g.value, load(x, t) - g.value);
  }
  if (t < n) {
    const Vec inside = lane_numbers(AllLanes{}) < double(n - t) ? broadcast(1.0) : Vec{};
    add(g.value * inside, (load(x, t) - g.value) * inside);
  }
  for (int k = 0; k < 5; ++k) sums.power[k] = sum(power[k]);
  for (int k = 0; k < 3; ++k) sums.in_phase[k] = sum(in_phase[k]);
  for (int k = 0; k < 2; ++k) sums.quadrature[k] = sum(quadrature[k]);
  sums.cost = sum(cost);
}

}  // namespace
}  // namespace nwsmrs
