// Vector types for the innermost loops. Everything has internal linkage, so that no code built
// for one instruction set can be linked into another.
#pragma once

#include "base/kernels.h"

#define NWSMRS_INLINE [[gnu::always_inline]] inline

namespace nwsmrs {
namespace {

constexpr int kLanes = NWSMRS_LANES;
using Vec = double __attribute__((vector_size(8 * kLanes)));
using Vec2 = double __attribute__((vector_size(16)));
constexpr int kFloats = 2 * kLanes;
using Floats = float __attribute__((vector_size(8 * kLanes)));
using HalfFloats = float __attribute__((vector_size(4 * kLanes)));

template <int... I>
struct Indices {};
#if NWSMRS_LANES == 8
using AllLanes = Indices<0, 1, 2, 3, 4, 5, 6, 7>;
#elif NWSMRS_LANES == 4
using AllLanes = Indices<0, 1, 2, 3>;
#else
using AllLanes = Indices<0, 1>;
#endif

template <class V = Vec>
NWSMRS_INLINE V load(const void* from) {
  V v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
NWSMRS_INLINE void store(void* to, V v) {
  __builtin_memcpy(to, &v, sizeof v);
}

NWSMRS_INLINE Vec broadcast(double x) { return x - Vec{}; }
NWSMRS_INLINE double root(double x) { return __builtin_sqrt(x); }
NWSMRS_INLINE float root(float x) { return __builtin_sqrtf(x); }

// Lane i of the result is lane Map::at(i) of a and b laid end to end.
template <class Map, int... I>
NWSMRS_INLINE Vec shuffle(Vec a, Vec b, Indices<I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Map::at(I)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Map::at(I)...});
#endif
}

template <int Bit>
struct FlipBit {
  static constexpr int at(int i) { return i ^ Bit; }
};

template <int Bit>
NWSMRS_INLINE Vec flip(Vec v) {
  return shuffle<FlipBit<Bit>>(v, v, AllLanes{});
}

// The sums of the even and of the odd lanes.
NWSMRS_INLINE Vec2 pair_sums(Vec v) {
  if constexpr (kLanes > 4) v += flip<4 % kLanes>(v);
  if constexpr (kLanes > 2) v += flip<2 % kLanes>(v);
  return Vec2{v[0], v[1]};
}

NWSMRS_INLINE double sum(Vec v) {
  const Vec2 halves = pair_sums(v);
  return halves[0] + halves[1];
}

template <int... I>
NWSMRS_INLINE Vec lane_numbers(Indices<I...>) {
  return Vec{double(I)...};
}

struct CVec {
  Vec re, im;
};

NWSMRS_INLINE CVec load(ConstSplit x, Index i) { return {load(x.re + i), load(x.im + i)}; }
NWSMRS_INLINE CVec load(Split x, Index i) { return {load(x.re + i), load(x.im + i)}; }
NWSMRS_INLINE void store(Split x, Index i, CVec v) {
  store(x.re + i, v.re);
  store(x.im + i, v.im);
}
NWSMRS_INLINE CVec broadcast(Pair z) { return {broadcast(z.re), broadcast(z.im)}; }
NWSMRS_INLINE CVec operator+(CVec a, CVec b) { return {a.re + b.re, a.im + b.im}; }
NWSMRS_INLINE CVec operator-(CVec a, CVec b) { return {a.re - b.re, a.im - b.im}; }
NWSMRS_INLINE CVec operator*(CVec a, CVec b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
NWSMRS_INLINE CVec operator*(CVec a, Vec b) { return {a.re * b, a.im * b}; }
NWSMRS_INLINE CVec times_conj(CVec a, CVec b) {
  return {a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}
// c + a * b, as four fused operations.
NWSMRS_INLINE CVec multiply_add(CVec a, CVec b, CVec c) {
  return {c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re};
}
NWSMRS_INLINE Pair operator*(Pair a, Pair b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

}  // namespace
}  // namespace nwsmrs
