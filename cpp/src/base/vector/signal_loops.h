// Products and sums over long split signals.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

void multiply(Split out, ConstSplit a, ConstSplit b, int n) {
  for (int i = 0; i < n; i += kLanes) store(out, i, load(a, i) * load(b, i));
}

void multiply_conj(Split out, ConstSplit a, ConstSplit b, int n) {
  for (int i = 0; i < n; i += kLanes) store(out, i, times_conj(load(a, i), load(b, i)));
}

NWSMRS_INLINE ConstSplit column(const Columns& a, int j) {
  return {a.re + j * a.stride, a.im + j * a.stride};
}

template <int Rows, int Cols>
NWSMRS_INLINE void gram_tile(const Columns& a, int row, const Columns& b, int col, int n, Pair* out,
                             long out_stride) {
  CVec sums[Rows][Cols] = {};
  for (int t = 0; t < n; t += kLanes) {
    CVec right[Cols];
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) right[j] = load(column(b, col + j), t);
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) {
      const CVec left = load(column(a, row + i), t);
#pragma GCC unroll 4
      for (int j = 0; j < Cols; ++j) {
        sums[i][j].re = sums[i][j].re + left.re * right[j].re + left.im * right[j].im;
        sums[i][j].im = sums[i][j].im + left.re * right[j].im - left.im * right[j].re;
      }
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < Rows; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) {
      out[row + i + (col + j) * out_stride] = {sum(sums[i][j].re), sum(sums[i][j].im)};
    }
  }
}

template <int Rows, int Cols>
void gram_strip(const Columns& a, int rows, const Columns& b, int col, int n, Pair* out,
                long out_stride) {
  int row = 0;
  for (; row + Rows <= rows; row += Rows) gram_tile<Rows, Cols>(a, row, b, col, n, out, out_stride);
  for (; row < rows; ++row) gram_tile<1, Cols>(a, row, b, col, n, out, out_stride);
}

void gram(Columns a, Columns b, int n, Pair* out, long out_stride, bool upper) {
  // The largest square tile whose sums stay in registers.
  constexpr int kTile = kLanes == 8 ? 3 : 2;
  int col = 0;
  for (; col + kTile <= b.count; col += kTile) {
    gram_strip<kTile, kTile>(a, upper ? col + kTile : a.count, b, col, n, out, out_stride);
  }
  for (; col < b.count; ++col) {
    gram_strip<4, 1>(a, upper ? col + 1 : a.count, b, col, n, out, out_stride);
  }
}

template <int Count>
NWSMRS_INLINE void accumulate_some(Split y, const Columns& a, int first, const Pair* weights,
                                   int n) {
  CVec w[Count];
  for (int j = 0; j < Count; ++j) w[j] = broadcast(weights[first + j]);
  for (int t = 0; t < n; t += kLanes) {
    CVec total = load(y, t);
#pragma GCC unroll 4
    for (int j = 0; j < Count; ++j)
      total = multiply_add(load(column(a, first + j), t), w[j], total);
    store(y, t, total);
  }
}

void accumulate(Split y, Columns a, const Pair* weights, int n) {
  int j = 0;
  for (; j + 4 <= a.count; j += 4) accumulate_some<4>(y, a, j, weights, n);
  for (; j + 2 <= a.count; j += 2) accumulate_some<2>(y, a, j, weights, n);
  if (j < a.count) accumulate_some<1>(y, a, j, weights, n);
}

int strongest(ConstSplit x, const double* weight, int n) {
  Vec best = broadcast(-1.0), where{}, index = lane_numbers(AllLanes{});
  for (int i = 0; i < n; i += kLanes, index += kLanes) {
    const CVec v = load(x, i);
    const Vec power = load(weight + i) * (v.re * v.re + v.im * v.im);
    where = power > best ? index : where;
    best = power > best ? power : best;
  }
  int lane = 0;
  for (int i = 1; i < kLanes; ++i) lane = best[i] > best[lane] ? i : lane;
  return static_cast<int>(where[lane]);
}

template <int Offset>
struct EverySecond {
  static constexpr int at(int i) { return 2 * i + Offset; }
};

void split(Split out, const Pair* x, double scale, int n) {
  int i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    const Vec a = load(x + i) * scale, b = load(x + i + kLanes / 2) * scale;
    store(out, i,
          {shuffle<EverySecond<0>>(a, b, AllLanes{}), shuffle<EverySecond<1>>(a, b, AllLanes{})});
  }
  for (; i < n; ++i) {
    out.re[i] = x[i].re * scale;
    out.im[i] = x[i].im * scale;
  }
}

}  // namespace
}  // namespace nwsmrs
