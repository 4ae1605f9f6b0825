// Products and sums over long split signals.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

void multiply(Split out, ConstSplit a, ConstSplit b, int n) {
  if (b.im == nullptr) {
    for (int i = 0; i < n; i += kLanes) store(out, i, load(a, i) * load(b.re + i));
  } else {
    for (int i = 0; i < n; i += kLanes) store(out, i, load(a, i) * load(b, i));
  }
}

void multiply_conj(Split out, ConstSplit a, ConstSplit b, int n) {
  if (out.im == nullptr) {
    for (int i = 0; i < n; i += kLanes) store(out.re + i, times_conj(load(a, i), load(b, i)).re);
  } else {
    for (int i = 0; i < n; i += kLanes) store(out, i, times_conj(load(a, i), load(b, i)));
  }
}

void add_product_conj(Split out, ConstSplit c, ConstSplit a, ConstSplit b, int n) {
  for (int i = 0; i < n; i += kLanes) {
    store(out, i, load(c, i) + times_conj(load(a, i), load(b, i)));
  }
}

template <bool Real>
NWSMRS_INLINE CVec load_column(const Columns& a, int j, int t) {
  if constexpr (Real) return {load(a.re + j * a.stride + t), Vec{}};
  return {load(a.re + j * a.stride + t), load(a.im + j * a.stride + t)};
}

template <bool Real, int Rows, int Cols>
NWSMRS_INLINE void gram_tile(const Columns& a, int row, const Columns& b, int col, int n, Pair* out,
                             Index out_stride) {
  // A small tile keeps several sums for each entry, or it would wait for its own additions.
  constexpr int kSums = Rows * Cols == 1 ? 4 : Rows * Cols <= (Real ? 4 : 2) ? 2 : 1;
  CVec sums[Rows][Cols][kSums] = {};
  for (int start = 0; start < n; start += kSums * kLanes) {
#pragma GCC unroll 4
    for (int s = 0; s < kSums; ++s) {
      const int t = start + s * kLanes;
      CVec right[Cols];
#pragma GCC unroll 4
      for (int j = 0; j < Cols; ++j) right[j] = load_column<Real>(b, col + j, t);
#pragma GCC unroll 8
      for (int i = 0; i < Rows; ++i) {
        const CVec left = load_column<Real>(a, row + i, t);
#pragma GCC unroll 4
        for (int j = 0; j < Cols; ++j) {
          CVec& total = sums[i][j][s];
          total.re += left.re * right[j].re;
          if constexpr (!Real) {
            total.re += left.im * right[j].im;
            total.im = total.im + left.re * right[j].im - left.im * right[j].re;
          }
        }
      }
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < Rows; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) {
      CVec total = sums[i][j][0];
#pragma GCC unroll 4
      for (int s = 1; s < kSums; ++s) total = total + sums[i][j][s];
      out[row + i + (col + j) * out_stride] = {sum(total.re), Real ? 0 : sum(total.im)};
    }
  }
}

template <bool Real, int Rows, int Cols>
void gram_strip(const Columns& a, int row, int rows, const Columns& b, int col, int n, Pair* out,
                Index out_stride) {
  for (; row + Rows <= rows; row += Rows) {
    gram_tile<Real, Rows, Cols>(a, row, b, col, n, out, out_stride);
  }
  if constexpr (Rows > 1) {
    if (row < rows)
      gram_strip<Real, (Rows + 1) / 2, Cols>(a, row, rows, b, col, n, out, out_stride);
  }
}

template <bool Real>
void gram_tiles(const Columns& a, const Columns& b, int n, Pair* out, Index out_stride,
                bool upper) {
  // The largest tile whose sums stay in registers.
  constexpr int kCols = (kLanes == 8 ? 3 : 2) + Real, kRows = Real && kLanes == 8 ? 6 : kCols;
  int col = 0;
  for (; col + kCols <= b.count; col += kCols) {
    const int rows = upper ? col + kCols : a.count;
    gram_strip<Real, kRows, kCols>(a, 0, rows, b, col, n, out, out_stride);
  }
  for (; col < b.count; ++col) {
    gram_strip<Real, 4, 1>(a, 0, upper ? col + 1 : a.count, b, col, n, out, out_stride);
  }
}

void gram(Columns a, Columns b, int n, Pair* out, Index out_stride, bool upper) {
  (a.im == nullptr ? gram_tiles<true> : gram_tiles<false>)(a, b, n, out, out_stride, upper);
}

template <bool Real, int Count>
void accumulate_from(int first, Split y, const Columns a, const Pair* weights, int n) {
  for (; first + Count <= a.count; first += Count) {
    CVec w[Count];
    for (int j = 0; j < Count; ++j) w[j] = broadcast(weights[first + j]);
    for (int t = 0; t < n; t += kLanes) {
      CVec total{load(y.re + t), Vec{}};
      if constexpr (!Real) total.im = load(y.im + t);
#pragma GCC unroll 4
      for (int j = 0; j < Count; ++j) {
        const CVec v = load_column<Real>(a, first + j, t);
        total = Real ? CVec{total.re + v.re * w[j].re, Vec{}} : multiply_add(v, w[j], total);
      }
      store(y.re + t, total.re);
      if constexpr (!Real) store(y.im + t, total.im);
    }
  }
  if constexpr (Count > 1) {
    if (first < a.count) accumulate_from<Real, Count - 1>(first, y, a, weights, n);
  }
}

void accumulate(Split y, Columns a, const Pair* weights, int n) {
  (a.im == nullptr ? accumulate_from<true, 4> : accumulate_from<false, 4>)(0, y, a, weights, n);
}

int strongest(ConstSplit x, const double* weight, int n) {
  constexpr int kRuns = 4;
  Vec best[kRuns], where[kRuns] = {}, index = lane_numbers(AllLanes{});
  for (Vec& run : best) run = broadcast(-1.0);
  for (int i = 0; i < n; i += kRuns * kLanes) {
#pragma GCC unroll 4
    for (int c = 0; c < kRuns; ++c, index += kLanes) {
      const CVec v = load(x, i + c * kLanes);
      const Vec power = load(weight + i + c * kLanes) * (v.re * v.re + v.im * v.im);
      where[c] = power > best[c] ? index : where[c];
      best[c] = power > best[c] ? power : best[c];
    }
  }
  for (int c = 1; c < kRuns; ++c) {
    where[0] = best[c] > best[0] ? where[c] : where[0];
    best[0] = best[c] > best[0] ? best[c] : best[0];
  }
  int lane = 0;
  for (int i = 1; i < kLanes; ++i) lane = best[0][i] > best[0][lane] ? i : lane;
  return static_cast<int>(where[0][lane]);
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
