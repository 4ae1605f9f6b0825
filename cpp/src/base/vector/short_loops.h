// Level-1 operations on the columns of small matrices.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

constexpr int kPairs = kLanes / 2;

NWSMRS_INLINE Vec swapped(Vec v) { return flip<1>(v); }
NWSMRS_INLINE Vec2 swapped_pair(Vec2 v) { return Vec2{v[1], v[0]}; }

template <int... I>
NWSMRS_INLINE Vec alternating(double x, Indices<I...>) {
  return Vec{(I % 2 ? 1.0 : -1.0)...} * x;
}

double real_dot(const double* a, const double* b, int n) {
  Vec even{}, odd{};
  int i = 0;
  if (n >= 8 * kLanes) {
    Vec sums[4] = {};
    for (; i + 4 * kLanes <= n; i += 4 * kLanes) {
#pragma GCC unroll 4
      for (int c = 0; c < 4; ++c) sums[c] += load(a + i + c * kLanes) * load(b + i + c * kLanes);
    }
    even = sums[0] + sums[1];
    odd = sums[2] + sums[3];
  }
  for (; i + 2 * kLanes <= n; i += 2 * kLanes) {
    even += load(a + i) * load(b + i);
    odd += load(a + i + kLanes) * load(b + i + kLanes);
  }
  if (i + kLanes <= n) {
    even += load(a + i) * load(b + i);
    i += kLanes;
  }
  double rest = 0;
  for (; i < n; ++i) rest += a[i] * b[i];
  return sum(even + odd) + rest;
}

void scale(double* y, const double* x, double factor, int n) {
  int i = 0;
  for (; i + kLanes <= n; i += kLanes) store(y + i, factor * load(x + i));
  for (; i < n; ++i) y[i] = factor * x[i];
}

void real_axpy(double* y, const double* x, double factor, int n) {
  int i = 0;
  for (; i + kLanes <= n; i += kLanes) store(y + i, load(y + i) + factor * load(x + i));
  for (; i < n; ++i) y[i] += factor * x[i];
}

void real_rotate(double* x, double* y, double c, double s, int n) {
  int i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    const Vec a = load(x + i), b = load(y + i);
    store(x + i, c * a + s * b);
    store(y + i, c * b - s * a);
  }
  for (; i < n; ++i) {
    const double a = x[i], b = y[i];
    x[i] = c * a + s * b;
    y[i] = c * b - s * a;
  }
}

Pair dot(const Pair* a, const Pair* b, int n) {
  Vec straight{}, crossed{};
  int i = 0;
  for (; i + kPairs <= n; i += kPairs) {
    straight += load(a + i) * load(b + i);
    crossed += load(a + i) * swapped(load(b + i));
  }
  Vec2 re = pair_sums(straight), im = pair_sums(crossed);
  for (; i < n; ++i) {
    re += load<Vec2>(a + i) * load<Vec2>(b + i);
    im += load<Vec2>(a + i) * swapped_pair(load<Vec2>(b + i));
  }
  return {re[0] + re[1], im[0] - im[1]};
}

void axpy(Pair* y, const Pair* x, Pair factor, int n) {
  const Vec cross = alternating(factor.im, AllLanes{});
  int i = 0;
  for (; i + kPairs <= n; i += kPairs) {
    const Vec v = load(x + i);
    store(y + i, load(y + i) + factor.re * v + cross * swapped(v));
  }
  for (; i < n; ++i) {
    const Vec2 v = load<Vec2>(x + i);
    store(y + i, load<Vec2>(y + i) + factor.re * v + Vec2{cross[0], cross[1]} * swapped_pair(v));
  }
}

void rotate(Pair* x, Pair* y, Index stride, double c, Pair s, int n) {
  const Vec cross = alternating(s.im, AllLanes{});
  int i = 0;
  if (stride == 1) {
    for (; i + kPairs <= n; i += kPairs) {
      const Vec a = load(x + i), b = load(y + i);
      store(x + i, c * a + s.re * b + cross * swapped(b));
      store(y + i, c * b - s.re * a + cross * swapped(a));
    }
  }
  const Vec2 cross_pair{cross[0], cross[1]};
  for (; i < n; ++i) {
    const Vec2 a = load<Vec2>(x + i * stride), b = load<Vec2>(y + i * stride);
    store(x + i * stride, c * a + s.re * b + cross_pair * swapped_pair(b));
    store(y + i * stride, c * b - s.re * a + cross_pair * swapped_pair(a));
  }
}

}  // namespace
}  // namespace nwsmrs
