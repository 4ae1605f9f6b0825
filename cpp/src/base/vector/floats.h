// Vectors in single precision.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

#if NWSMRS_LANES == 8
using AllFloats = Indices<0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15>;
#elif NWSMRS_LANES == 4
using AllFloats = Indices<0, 1, 2, 3, 4, 5, 6, 7>;
#else
using AllFloats = Indices<0, 1, 2, 3>;
#endif

struct CFloats {
  Floats re, im;
};

NWSMRS_INLINE CFloats operator+(CFloats a, CFloats b) { return {a.re + b.re, a.im + b.im}; }
NWSMRS_INLINE CFloats operator-(CFloats a, CFloats b) { return {a.re - b.re, a.im - b.im}; }
NWSMRS_INLINE CFloats operator*(CFloats a, float b) { return {a.re * b, a.im * b}; }
NWSMRS_INLINE CFloats operator*(CFloats a, CFloats b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
NWSMRS_INLINE CFloats turned(CFloats a, const float* w) {
  return {a.re * w[0] - a.im * w[1], a.re * w[1] + a.im * w[0]};
}
NWSMRS_INLINE CFloats load(Single x, int i) {
  return {load<Floats>(x.re + i), load<Floats>(x.im + i)};
}
NWSMRS_INLINE void store(Single x, int i, CFloats v) {
  store(x.re + i, v.re);
  store(x.im + i, v.im);
}

NWSMRS_INLINE CFloats times_conj(CFloats a, CFloats b) {
  return {a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

NWSMRS_INLINE HalfFloats narrowed(Vec v) { return __builtin_convertvector(v, HalfFloats); }

template <int... I>
NWSMRS_INLINE Vec widened(const float* x, Indices<I...>) {
  return Vec{x[I]...};
}
NWSMRS_INLINE Vec widened(const float* x) { return widened(x, AllLanes{}); }

template <int... I>
NWSMRS_INLINE double sum(Floats v, Indices<I...>) {
  return sum(Vec{(v[I] + v[I + kLanes])...});
}
NWSMRS_INLINE double sum(Floats v) { return sum(v, AllLanes{}); }

}  // namespace
}  // namespace nwsmrs
