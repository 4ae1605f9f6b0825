// Symmetric real matrices, four columns at a time. Orders and strides are multiples of kDenseBlock.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

constexpr int kPanel = 4;

// A vector of T that is no longer than kDenseBlock.
template <class T>
struct DenseLanes {
  using Vector = Vec;
  using Converted = Vec;  // from a vector of doubles
};
template <>
struct DenseLanes<float> {
  using Vector = float __attribute__((vector_size(kLanes < 4 ? 16 : 32)));
  using Converted = HalfFloats;
};

template <class T>
struct Dense {
  using V = typename DenseLanes<T>::Vector;
  static constexpr int kWidth = sizeof(V) / sizeof(T);

  // Rows of a matrix, each zero before the column in `starts`; those rise, and may be null.
  struct Rows {
    const T* a;
    Index stride;
    const int* starts = nullptr;
  };

  // c(i, j) -= the sum over k < inner of a(i, k) b(j, k), for Count vectors of i and a panel of j.
  template <int Count>
  NWSMRS_INLINE static void subtract_tile(T* c, const T* a, Index stride, const T* b,
                                          Index b_stride, int inner) {
    V sums[kPanel][Count];
#pragma GCC unroll 4
    for (int j = 0; j < kPanel; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Count; ++i) sums[j][i] = load<V>(c + j * stride + i * kWidth);
    }
    for (int k = 0; k < inner; ++k, a += stride, b += b_stride) {
      V left[Count];
#pragma GCC unroll 3
      for (int i = 0; i < Count; ++i) left[i] = load<V>(a + i * kWidth);
#pragma GCC unroll 4
      for (int j = 0; j < kPanel; ++j) {
#pragma GCC unroll 3
        for (int i = 0; i < Count; ++i) sums[j][i] -= left[i] * b[j];
      }
    }
#pragma GCC unroll 4
    for (int j = 0; j < kPanel; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Count; ++i) store(c + j * stride + i * kWidth, sums[j][i]);
    }
  }

  // The same for rows `from` to `to`, and k up to `last`. c has the stride of a.
  static void subtract_panel(T* c, Rows a, const T* b, Index b_stride, int from, int to, int last) {
    for (int i = from; i < to;) {
      const int left = (to - i) / kWidth, count = left == 4 ? 2 : left < 3 ? left : 3;
      const int k = a.starts ? a.starts[i] : 0;
      const T *own = a.a + i + k * a.stride, *other = b + k * b_stride;
      if (count == 3) subtract_tile<3>(c + i, own, a.stride, other, b_stride, last - k);
      if (count == 2) subtract_tile<2>(c + i, own, a.stride, other, b_stride, last - k);
      if (count == 1) subtract_tile<1>(c + i, own, a.stride, other, b_stride, last - k);
      i += count * kWidth;
    }
  }

  // A diagonal block of the factor, with the inverse of each pivot in its place.
  struct Corner {
    T l[kPanel][kPanel];

    // Multiplies rows of a panel by the block's inverse transpose.
    NWSMRS_INLINE void divide(T* c, Index stride, int from, int to) const {
      for (int i = from; i < to; i += kWidth) {
        V x[kPanel];
#pragma GCC unroll 4
        for (int j = 0; j < kPanel; ++j) {
          x[j] = load<V>(c + j * stride + i);
#pragma GCC unroll 4
          for (int k = 0; k < j; ++k) x[j] -= x[k] * l[j][k];
          x[j] *= l[j][j];
          store(c + j * stride + i, x[j]);
        }
      }
    }
  };

  template <int... I>
  NWSMRS_INLINE static Vec gathered(const double* x, const Index* at, Indices<I...>) {
    return Vec{x[at[I]]...};
  }

  static void gather(T* out, int order, const double* a, Index stride, const int* chosen,
                     const double* scales) {
    for (int i = 0; i < order; i += kLanes) {
      Index at[kLanes];
      for (int r = 0; r < kLanes; ++r) at[r] = chosen[i + r];
      const Vec own = load(scales + i);
      const Index end = (i / kDenseBlock + 1) * kDenseBlock;
      for (Index j = 0; j < end; ++j) {
        const Vec v = gathered(a + chosen[j] * stride, at, AllLanes{}) * own * scales[j];
        store(out + j * order + i, __builtin_convertvector(v, typename DenseLanes<T>::Converted));
      }
    }
  }

  static void factor(T* a, int order, T tolerance, T* inverse_pivots) {
    const Index stride = order;
    for (int j = 0; j < order; j += kPanel) {
      T* const panel = a + j * stride;
      const int top = j / kWidth * kWidth;
      subtract_panel(panel, {a, stride}, a + j, stride, top, order, j);
      // Each pivot waits for the last one's inverse, but not for its root.
      Corner corner;
      T inverses[kPanel];
#pragma GCC unroll 4
      for (int c = 0; c < kPanel; ++c) {
#pragma GCC unroll 4
        for (int r = c; r < kPanel; ++r) {
          corner.l[r][c] = panel[j + r + c * stride];
#pragma GCC unroll 4
          for (int k = 0; k < c; ++k)
            corner.l[r][c] -= corner.l[r][k] * corner.l[c][k] * inverses[k];
        }
        inverses[c] = corner.l[c][c] > tolerance ? 1 / corner.l[c][c] : 0;
      }
#pragma GCC unroll 4
      for (int c = 0; c < kPanel; ++c) {
        inverse_pivots[j + c] = corner.l[c][c] = root(inverses[c]);
#pragma GCC unroll 4
        for (int r = c + 1; r < kPanel; ++r) corner.l[r][c] *= corner.l[c][c];
      }
      corner.divide(panel, stride, top, order);
    }
  }

  static void solve(const T* l, int order, const T* inverse_pivots, T* b, T* work) {
    const Index stride = order;
    // The vector that holds the diagonal leaves rubbish in the entries of b that are done with.
    for (int j = 0; j < order; j += kPanel) {
      const T* panel = l + j * stride;
      T x[kPanel];
#pragma GCC unroll 4
      for (int c = 0; c < kPanel; ++c) {
        x[c] = b[j + c];
#pragma GCC unroll 4
        for (int k = 0; k < c; ++k) x[c] -= x[k] * panel[j + c + k * stride];
        work[j + c] = x[c] *= inverse_pivots[j + c];
      }
      for (int i = (j + kPanel) / kWidth * kWidth; i < order; i += kWidth) {
        V v = load<V>(b + i);
#pragma GCC unroll 4
        for (int c = 0; c < kPanel; ++c) v -= x[c] * load<V>(panel + c * stride + i);
        store(b + i, v);
      }
    }
    // Backwards by rows, for which nothing is summed across lanes.
    for (int j = order - kPanel; j >= 0; j -= kPanel) {
      T x[kPanel];
#pragma GCC unroll 4
      for (int c = kPanel - 1; c >= 0; --c) {
        x[c] = work[j + c];
#pragma GCC unroll 4
        for (int k = kPanel - 1; k > c; --k) x[c] -= x[k] * l[j + k + (j + c) * stride];
        b[j + c] = x[c] *= inverse_pivots[j + c];
      }
      for (int i = j - 1; i >= 0; --i) {
        const T* row = l + j + i * stride;
        work[i] -= (x[0] * row[0] + x[1] * row[1]) + (x[2] * row[2] + x[3] * row[3]);
      }
    }
  }

  static void project(const T* l, int order, const T* inverse_pivots, T* rows, int count,
                      const int* starts, T* out) {
    const Index stride = order;
    const Rows own{rows, count, starts};
    for (int j = 0, end = 0; j < order; j += kPanel) {
      Corner corner;
      for (int c = 0; c < kPanel; ++c) {
        for (int r = c; r < kPanel; ++r)
          corner.l[r][c] = r > c ? l[j + r + (j + c) * stride] : inverse_pivots[j + c];
      }
      while (end < count && starts[end] < j + kPanel) end += kWidth;
      subtract_panel(rows + j * own.stride, own, l + j, stride, 0, end, j);
      corner.divide(rows + j * own.stride, own.stride, 0, end);
    }
    __builtin_memset(out, 0, sizeof(T) * count * count);
    for (int j = 0; j < count; j += kPanel)
      subtract_panel(out + j * own.stride, own, rows + j, count, j / kWidth * kWidth, count, order);
    for (Index i = 0; i < count * own.stride; i += kWidth) store(out + i, -load<V>(out + i));
  }

  static void add_outer(T* a, int order, int first, const T* x, T factor) {
    for (int j = first / kPanel * kPanel; j < order; j += kPanel) {
      T* const panel = a + Index{j} * order;
      T by[kPanel];
      for (int c = 0; c < kPanel; ++c) by[c] = factor * x[j + c];
      for (int i = j / kWidth * kWidth; i < order; i += kWidth) {
        const V own = load<V>(x + i);
#pragma GCC unroll 4
        for (int c = 0; c < kPanel; ++c)
          store(panel + c * order + i, load<V>(panel + c * order + i) + own * by[c]);
      }
    }
  }

  static constexpr DenseKernels<T> table() { return {gather, factor, solve, project, add_outer}; }
};

}  // namespace
}  // namespace nwsmrs
