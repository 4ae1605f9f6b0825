// Whole operations on small complex matrices, where a call per column would cost more than the
// work.
#pragma once

#include "base/vector/short_loops.h"

namespace nwsmrs {
namespace {

template <class V, int Cols>
NWSMRS_INLINE void product_tile(Pair* out, const Pair* a, const Pair* b, Index rows, Index inner) {
  V by_re[Cols] = {}, by_im[Cols] = {};
  for (Index k = 0; k < inner; ++k) {
    const V v = load<V>(a + k * rows);
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) {
      by_re[j] += v * b[k + j * inner].re;
      by_im[j] += v * b[k + j * inner].im;
    }
  }
#pragma GCC unroll 4
  for (int j = 0; j < Cols; ++j) {
    if constexpr (sizeof(V) == sizeof(Pair)) {
      store(out + j * rows, by_re[j] + Vec2{-1, 1} * swapped_pair(by_im[j]));
    } else {
      store(out + j * rows, by_re[j] + alternating(1, AllLanes{}) * swapped(by_im[j]));
    }
  }
}

template <int Cols>
void product_columns(Pair* out, const Pair* a, const Pair* b, int rows, int inner) {
  if (rows < kPairs) {
    for (int i = 0; i < rows; ++i) product_tile<Vec2, Cols>(out + i, a + i, b, rows, inner);
    return;
  }
  for (int i = 0; i < rows; i += kPairs) {
    // The last tile overlaps the one before it.
    const int row = i + kPairs <= rows ? i : rows - kPairs;
    product_tile<Vec, Cols>(out + row, a + row, b, rows, inner);
  }
}

void matrix_product(Pair* out, const Pair* a, const Pair* b, int rows, int inner, int cols) {
  Index j = 0;
  for (; j + 4 <= cols; j += 4) product_columns<4>(out + j * rows, a, b + j * inner, rows, inner);
  for (; j < cols; ++j) product_columns<1>(out + j * rows, a, b + j * inner, rows, inner);
}

// The unitary matrix [conj(c) conj(s); -s c], which maps (x, y) = r (c, s) to (r, 0).
struct Turn {
  Vec2 c_re, c_cross, s_re, s_cross;

  NWSMRS_INLINE Turn(Vec2 c, Vec2 s)
      : c_re{c[0], c[0]}, c_cross{-c[1], c[1]}, s_re{s[0], s[0]}, s_cross{-s[1], s[1]} {}

  NWSMRS_INLINE void from_left(Vec2& x, Vec2& y) const {
    const Vec2 xs = swapped_pair(x), ys = swapped_pair(y);
    const Vec2 top = (c_re * x + s_re * y) - c_cross * xs - s_cross * ys;
    y = (c_re * y - s_re * x) + c_cross * ys - s_cross * xs;
    x = top;
  }
};

// The explicit form, R Q + shift for a - shift = Q R. Making R is one long chain of square roots;
// the columns follow a step behind and fill its gaps.
void qr_sweep(Pair* a, int order, int low, int high, Pair shift) {
  const auto at = [&](int i, int j)
                      __attribute__((always_inline)) { return a + i + Index(j) * order; };
  const Vec2 by{shift.re, shift.im};
  for (int k = low; k <= high; ++k) store(at(k, k), load<Vec2>(at(k, k)) - by);
  // Multiplies columns k and k + 1 by the adjoint.
  const auto turn_columns = [&](int k, Vec2 c, Vec2 s) __attribute__((always_inline)) {
    Pair *left = at(0, k), *right = at(0, k + 1);
    const Vec c_cross = alternating(c[1], AllLanes{}), s_cross = alternating(s[1], AllLanes{});
    int i = low;
    for (; i + kPairs <= k + 2; i += kPairs) {
      const Vec x = load(left + i), y = load(right + i), xs = swapped(x), ys = swapped(y);
      store(left + i, c[0] * x + s[0] * y + c_cross * xs + s_cross * ys);
      store(right + i, c[0] * y - s[0] * x - c_cross * ys + s_cross * xs);
    }
    const Turn adjoint(c * Vec2{1, -1}, s * Vec2{1, -1});
    for (; i < k + 2; ++i) {
      Vec2 x = load<Vec2>(left + i), y = load<Vec2>(right + i);
      adjoint.from_left(x, y);
      store(left + i, x);
      store(right + i, y);
    }
  };
  Vec2 head = load<Vec2>(at(low, low)), last_c{}, last_s{};
  for (int k = low; k < high; ++k) {
    const Vec2 below = load<Vec2>(at(k + 1, k)), squares = head * head + below * below;
    const double size2 = squares[0] + squares[1], size = __builtin_sqrt(size2);
    const double inverse = size * (1 / size2);
    const Vec2 c = head * inverse, s = below * inverse;
    const Turn turn(c, s);
    store(at(k, k), Vec2{size, 0});
    store(at(k + 1, k), Vec2{});
    if (k > low) turn_columns(k - 1, last_c, last_s);
    for (int j = k + 1; j <= high; ++j) {
      Vec2 x = load<Vec2>(at(k, j)), y = load<Vec2>(at(k + 1, j));
      turn.from_left(x, y);
      store(at(k, j), x);
      store(at(k + 1, j), y);
    }
    head = load<Vec2>(at(k + 1, k + 1));
    last_c = c;
    last_s = s;
  }
  turn_columns(high - 1, last_c, last_s);
  for (int k = low; k <= high; ++k) store(at(k, k), load<Vec2>(at(k, k)) + by);
}

}  // namespace
}  // namespace nwsmrs
