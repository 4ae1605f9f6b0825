// The Gram matrix of many short spectra, in single precision. Each lane holds another signal, so
// the transform needs no shuffle and the products no sum across lanes.
#pragma once

#include "base/vector/floats.h"

namespace nwsmrs {
namespace {

// Within each four lanes, the first or second pairs of a and b, interleaved; then the same for
// whole groups of `Size` lanes. Together they transpose, by shuffles that every CPU has.
template <int Size, int Second>
constexpr int partner(int i) {
  if (Size == 1) return (i & 1) * kFloats + (i & ~3) + 2 * Second + (i & 2) / 2;
  return ((i & Size) ? kFloats : 0) + (i & ~Size) + Second * Size;
}

template <int Size, int Second, int... I>
NWSMRS_INLINE Floats mixed(Floats a, Floats b, Indices<I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, partner<Size, Second>(I)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){partner<Size, Second>(I)...});
#endif
}

template <int Size = 1>
NWSMRS_INLINE void transpose(Floats* v) {
#pragma GCC unroll 16
  for (int i = 0; i < kFloats; ++i) {
    if (i & Size) continue;
    const Floats first = mixed<Size, 0>(v[i], v[i + Size], AllFloats{});
    v[i + Size] = mixed<Size, 1>(v[i], v[i + Size], AllFloats{});
    v[i] = first;
  }
  if constexpr (2 * Size < kFloats) transpose<2 * Size>(v);
}

// Where `transpose` leaves row i.
constexpr int transposed(int i) { return (i & ~3) + (i & 1) * 2 + (i & 2) / 2; }

// Lanes past `count` repeat the last column.
void load_lanes(CFloats* x, const Product* columns, int count, int n) {
  constexpr Floats CFloats::* kParts[] = {&CFloats::re, &CFloats::im};
  // First the products, each vector where its transpose will lie.
  for (int c = 0; c < kFloats; ++c) {
    const Product own = columns[c < count ? c : count - 1];
    for (int t = 0; t < n; t += kFloats) x[t + c] = load(own.a, t) * load(own.b, t);
  }
  for (int t = 0; t < n; t += kFloats) {
#pragma GCC unroll 2
    for (Floats CFloats::* part : kParts) {
      Floats v[kFloats];
#pragma GCC unroll 16
      for (int c = 0; c < kFloats; ++c) v[c] = x[t + c].*part;
      transpose(v);
#pragma GCC unroll 16
      for (int i = 0; i < kFloats; ++i) x[t + i].*part = v[transposed(i)];
    }
  }
}

template <int Radix>
NWSMRS_INLINE void butterfly(CFloats* v) {
  if constexpr (Radix == 2) {
    const CFloats odd = v[0] - v[1];
    v[0] = v[0] + v[1], v[1] = odd;
  } else if constexpr (Radix == 3) {
    const CFloats both = v[1] + v[2], u = v[0] - both * 0.5f;
    const CFloats w = (v[1] - v[2]) * 0.8660254038f;
    v[0] = v[0] + both, v[1] = {u.re + w.im, u.im - w.re}, v[2] = {u.re - w.im, u.im + w.re};
  } else {
    const CFloats even = v[0] + v[2], odd = v[1] + v[3], u = v[0] - v[2], w = v[1] - v[3];
    v[0] = even + odd, v[2] = even - odd;
    v[1] = {u.re + w.im, u.im - w.re}, v[3] = {u.re - w.im, u.im + w.re};
  }
}

// On samples `part` apart. The k-th result is turned by turns[k * step], unless step is zero.
template <int Radix>
NWSMRS_INLINE void lane_butterfly(CFloats* x, Index part, const float* turns, Index step) {
  CFloats v[Radix];
#pragma GCC unroll 4
  for (int k = 0; k < Radix; ++k) v[k] = x[k * part];
  butterfly<Radix>(v);
#pragma GCC unroll 4
  for (int k = 0; k < Radix; ++k)
    x[k * part] = k == 0 || step == 0 ? v[k] : turned(v[k], turns + k * step);
}

// One stage of a decimation in frequency, on parts of `size` samples.
template <int Radix>
NWSMRS_INLINE void lane_stage(CFloats* x, int n, int size, const Circle& circle) {
  const Index part = size / Radix, step = 2 * (circle.points / size);
  for (CFloats* const end = x + n; x < end; x += size) {
    lane_butterfly<Radix>(x, part, nullptr, 0);
    for (Index j = 1; j < part; ++j) lane_butterfly<Radix>(x + j, part, circle.turns, j * step);
  }
}

// The last stages are unrolled, with their turns as constants.
void lane_sixteens(CFloats* x, int n) {
  constexpr float kCos = 0.9238795325f, kSin = 0.3826834324f, kHalf = 0.7071067812f;
  static constexpr float kTurns[] = {1,     0,     kCos, -kSin, kHalf, -kHalf, kSin,
                                     -kCos, 0,     -1,   -kSin, -kCos, -kHalf, -kHalf,
                                     -kCos, -kSin, -1,   0,     -kCos, kSin};
  for (CFloats* const end = x + n; x < end; x += 16) {
#pragma GCC unroll 4
    for (int j = 0; j < 4; ++j) lane_butterfly<4>(x + j, 4, kTurns, 2 * j);
#pragma GCC unroll 4
    for (int j = 0; j < 4; ++j) lane_butterfly<4>(x + 4 * j, 1, nullptr, 0);
  }
}

void lane_transform(CFloats* x, int n, const Circle& circle) {
  int size = n;
  if (size % 3 == 0) lane_stage<3>(x, n, size, circle), size /= 3;
  if (__builtin_ctz(size) % 2 == 1) lane_stage<2>(x, n, size, circle), size /= 2;
  for (; size > 64; size /= 4) lane_stage<4>(x, n, size, circle);
  if (size == 64) lane_stage<4>(x, n, 64, circle);
  lane_sixteens(x, n);
}

template <int Blocks>
NWSMRS_INLINE void lane_products(float* out, Index stride, const Floats* a, const float* b,
                                 Index rows) {
  Floats sums[4][Blocks] = {};
  for (Index r = 0; r < rows; ++r, b += kFloats) {
    Floats left[Blocks];
#pragma GCC unroll 3
    for (int i = 0; i < Blocks; ++i) left[i] = a[i * rows + r];
#pragma GCC unroll 4
    for (int j = 0; j < 4; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Blocks; ++i) sums[j][i] += left[i] * b[j];
    }
  }
#pragma GCC unroll 4
  for (int j = 0; j < 4; ++j) {
#pragma GCC unroll 3
    for (int i = 0; i < Blocks; ++i) store(out + j * stride + i * kFloats, sums[j][i]);
  }
}

// Copies the blocks below the diagonal to those above it.
void mirror(float* a, int blocks, Index stride) {
  for (int j = 0; j < blocks * kFloats; j += kFloats) {
    for (int i = j + kFloats; i < blocks * kFloats; i += kFloats) {
      Floats v[kFloats];
#pragma GCC unroll 16
      for (int c = 0; c < kFloats; ++c) v[c] = load<Floats>(a + (j + c) * stride + i);
      transpose(v);
#pragma GCC unroll 16
      for (int c = 0; c < kFloats; ++c) store(a + (i + c) * stride + j, v[transposed(c)]);
    }
  }
}

void band_gram(const Product* columns, int count, const ShortBand& band, const Circle& circle,
               float* work, float* out, Index stride) {
  CFloats *const x = reinterpret_cast<CFloats*>(work), *const spectra = x + band.length;
  const int blocks = (count + kFloats - 1) / kFloats;
  for (int block = 0; block < blocks; ++block) {
    load_lanes(x, columns + block * kFloats, count - block * kFloats, band.length);
    lane_transform(x, band.length, circle);
    CFloats* own = spectra + Index{block} * band.bins;
    for (int i = 0; i < band.bins; ++i) own[i] = x[band.places[i]] * band.weights[i];
  }
  const Floats* panels = &spectra->re;
  const Index rows = Index{2} * band.bins;
  for (int block = 0; block < blocks;) {
    // The first blocks have the fewest products, so they get the tiles that are too small.
    const int left = blocks - block, own = left % 3 == 0 ? 3 : left == 1 ? 1 : 2;
    for (int j = 0; j < (block + own) * kFloats && j < count; j += 4) {
      const int first = j / kFloats > block ? j / kFloats : block, size = block + own - first;
      const float* b = reinterpret_cast<const float*>(panels + j / kFloats * rows) + j % kFloats;
      float* to = out + j * stride + first * kFloats;
      if (size == 3) lane_products<3>(to, stride, panels + first * rows, b, rows);
      if (size == 2) lane_products<2>(to, stride, panels + first * rows, b, rows);
      if (size == 1) lane_products<1>(to, stride, panels + first * rows, b, rows);
    }
    block += own;
  }
  mirror(out, blocks, stride);
}

void widen_square(double* out, int order, const float* a, Index stride, const double* factors) {
  for (int j = 0; j < order; ++j, out += order, a += stride) {
    const double own = factors[j];
    int i = 0;
    for (; i + kLanes <= order; i += kLanes)
      store(out + i, widened(a + i) * (load(factors + i) * own));
    for (; i < order; ++i) out[i] = a[i] * (factors[i] * own);
  }
}

}  // namespace
}  // namespace nwsmrs
