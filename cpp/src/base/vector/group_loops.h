// Sums of signals that share a decay, and their overlaps with a residual.
#pragma once

#include "base/vector/decay_loops.h"
#include "base/vector/floats.h"

namespace nwsmrs {
namespace {

void multiply_quadratic(Split out, ConstSplit x, int n, Pair start, Pair ratio, Pair bend) {
  CVec value, step;
  Pair across{1, 0}, per_lane{1, 0}, turn = ratio;
  for (int i = 0; i < kLanes; ++i, turn = turn * bend) {
    across = across * turn;
    per_lane = per_lane * bend;
  }
  Pair per_vector{1, 0};
  for (int i = 0; i < kLanes; ++i) {
    value.re[i] = start.re, value.im[i] = start.im;
    step.re[i] = across.re, step.im[i] = across.im;
    start = start * ratio, ratio = ratio * bend;
    across = across * per_lane, per_vector = per_vector * per_lane;
  }
  // Two vectors at a time, so that no product waits for the one before it.
  const Pair twice = per_vector * per_vector;
  const CVec next_step = step * broadcast(per_vector), bend_both = broadcast(twice * twice);
  CVec other = value * step, both = step * next_step, other_both = both * broadcast(twice);
  int t = 0;
  for (; t + 2 * kLanes <= n; t += 2 * kLanes) {
    store(out, t, load(x, t) * value);
    store(out, t + kLanes, load(x, t + kLanes) * other);
    value = value * both, other = other * other_both;
    both = both * bend_both, other_both = other_both * bend_both;
  }
  if (t + kLanes <= n) {
    store(out, t, load(x, t) * value);
    t += kLanes, value = other;
  }
  for (int i = 0; t + i < n; ++i) {
    const Pair product = Pair{x.re[t + i], x.im[t + i]} * Pair{value.re[i], value.im[i]};
    out.re[t + i] = product.re, out.im[t + i] = product.im;
  }
}

void narrow(Single out, ConstSplit x, double scale, int n) {
  for (int t = 0; t < n; t += kLanes) {
    const CVec v = load(x, t) * broadcast(scale);
    const auto counts = v.re * v.re + v.im * v.im > kLeastSingle * kLeastSingle;
    store(out.re + t, narrowed(counts ? v.re : Vec{}));
    store(out.im + t, narrowed(counts ? v.im : Vec{}));
  }
}

void widen(Split out, Single x, double scale, int n) {
  for (int t = 0; t < n; t += kLanes)
    store(out, t, CVec{widened(x.re + t), widened(x.im + t)} * broadcast(scale));
}

void single_multiply(Single out, Single a, Single b, int n) {
  for (int t = 0; t < n; t += kFloats) store(out, t, load(a, t) * load(b, t));
}

// The recurrences stay in double precision, so that no rounding adds up.
void single_voigt(Single out, int n, const VoigtRecurrence& line) {
  VoigtLanes decay(line);
  int t = 0;
  for (; t < (line.shrink == 1 ? kBlock : n); t += kLanes, decay.advance()) {
    store(out.re + t, narrowed(decay.value.re));
    store(out.im + t, narrowed(decay.value.im));
  }
  // A Lorentzian's later blocks are multiples of its first.
  const Pair per_block{decay.value.re[0], decay.value.im[0]};
  for (Pair factor = per_block; t < n; t += kBlock, factor = factor * per_block) {
    const float turn[] = {static_cast<float>(factor.re), static_cast<float>(factor.im)};
#pragma GCC unroll 8
    for (int i = 0; i < kBlock; i += kFloats) store(out, t + i, turned(load(out, i), turn));
  }
}

void add_group(Single total, Single own, const Member* members, int count, Single decay, int n) {
  constexpr int kRuns = kLanes == 8 ? 2 : 4;
  for (int t = 0; t < n; t += kRuns * kFloats) {
    while (count > 0 && members[count - 1].length <= t) --count;
    CFloats sums[kRuns] = {};
    for (int k = 0; k < count; ++k) {
#pragma GCC unroll 4
      for (int c = 0; c < kRuns; ++c)
        sums[c] = sums[c] + load(members[k].signal, t + c * kFloats) * members[k].amplitude;
    }
#pragma GCC unroll 4
    for (int c = 0; c < kRuns; ++c) {
      const int i = t + c * kFloats;
      const CFloats product = sums[c] * load(decay, i);
      store(own, i, product);
      store(total, i, load(total, i) + product);
    }
  }
}

void time_moments(Single x, Single own, const float* times, int n, Pair* moments) {
  CFloats sums[3] = {};
  for (int t = 0; t < n; t += kFloats) {
    const Floats i = load<Floats>(times + t);
    const CFloats overlap = times_conj(load(x, t), load(own, t));
    sums[0] = sums[0] + overlap;
    sums[1] = sums[1] + CFloats{overlap.re * i, overlap.im * i};
    sums[2] = sums[2] + CFloats{overlap.re * (i * i), overlap.im * (i * i)};
  }
  for (int k = 0; k < 3; ++k) moments[k] = {sum(sums[k].re), sum(sums[k].im)};
}

template <int Count>
NWSMRS_INLINE void project_some(Single x, const Member* members, Single decay, int n, double* out) {
  CFloats sums[Count] = {};
  for (int t = 0; t < n; t += kFloats) {
    const CFloats v = times_conj(load(x, t), load(decay, t));
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      const CFloats own = load(members[k].signal, t);
      sums[k] = {sums[k].re + v.re * own.re, sums[k].im + v.im * own.im};
    }
  }
  for (int k = 0; k < Count; ++k) out[k] = sum(sums[k].re + sums[k].im);
}

void project_group(Single x, const Member* members, int count, Single decay, int n, double* out) {
  for (int k = 0; k < count; k += 4) {
    const int left = count - k, own = members[k].length < n ? members[k].length : n;
    if (left >= 4) project_some<4>(x, members + k, decay, own, out + k);
    if (left == 3) project_some<3>(x, members + k, decay, own, out + k);
    if (left == 2) project_some<2>(x, members + k, decay, own, out + k);
    if (left == 1) project_some<1>(x, members + k, decay, own, out + k);
  }
}

}  // namespace
}  // namespace nwsmrs
