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

void load_lanes(CFloats* x, const Product* columns, int count, int n) {
  for (int t = 0; t < n; t += kFloats) {
    Floats re[kFloats], im[kFloats];
#pragma GCC unroll 16
    for (int c = 0; c < kFloats; ++c) {
      const CFloats v = c < count ? load(columns[c].a, t) * load(columns[c].b, t) : CFloats{};
      re[c] = v.re, im[c] = v.im;
    }
    transpose(re);
#pragma GCC unroll 16
    for (int i = 0; i < kFloats; ++i) x[t + i].re = re[transposed(i)];
    transpose(im);
#pragma GCC unroll 16
    for (int i = 0; i < kFloats; ++i) x[t + i].im = im[transposed(i)];
  }
}

// One stage of a decimation in frequency, on parts of `size` samples.
template <int Radix, bool Last = false>
void lane_stage(CFloats* x, int n, int size, const Circle& circle) {
  const int part = size / Radix, step = 2 * (circle.points / size);
  for (CFloats* const end = x + n; x < end; x += size) {
    for (int j = 0; j < (Last ? 1 : part); ++j) {
      CFloats v[Radix];
#pragma GCC unroll 4
      for (int k = 0; k < Radix; ++k) v[k] = x[j + k * part];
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
#pragma GCC unroll 4
      for (int k = 0; k < Radix; ++k)
        x[j + k * part] = k == 0 || Last ? v[k] : turned(v[k], circle.turns + long{k} * j * step);
    }
  }
}

void lane_transform(CFloats* x, int n, const Circle& circle) {
  int size = n;
  if (size % 3 == 0) lane_stage<3>(x, n, size, circle), size /= 3;
  if (__builtin_ctz(size) % 2 == 1) lane_stage<2>(x, n, size, circle), size /= 2;
  for (; size > 4; size /= 4) lane_stage<4>(x, n, size, circle);
  lane_stage<4, true>(x, n, 4, circle);
}

template <int Blocks>
NWSMRS_INLINE void lane_products(float* out, long stride, const Floats* a, const float* b,
                                 long rows) {
  Floats sums[4][Blocks] = {};
  for (long r = 0; r < rows; ++r, b += kFloats) {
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
void mirror(float* a, int blocks, long stride) {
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
               float* work, float* out, long stride) {
  CFloats *const x = reinterpret_cast<CFloats*>(work), *const spectra = x + band.length;
  const int blocks = (count + kFloats - 1) / kFloats;
  for (int block = 0; block < blocks; ++block) {
    load_lanes(x, columns + block * kFloats, count - block * kFloats, band.length);
    lane_transform(x, band.length, circle);
    CFloats* own = spectra + long{block} * band.bins;
    for (int i = 0; i < band.bins; ++i) own[i] = x[band.places[i]] * band.weights[i];
  }
  const Floats* panels = &spectra->re;
  const long rows = 2L * band.bins;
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

void widen_square(double* out, int order, const float* a, long stride, const double* factors) {
  for (int j = 0; j < order; ++j, out += order, a += stride) {
    const double own = factors[j];
    int i = 0;
    for (; i + kLanes <= order; i += kLanes) store(out + i, widened(a + i) * (load(factors + i) * own));
    for (; i < order; ++i) out[i] = a[i] * (factors[i] * own);
  }
}

}  // namespace
}  // namespace nwsmrs
