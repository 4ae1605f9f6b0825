// Chains of plane rotations. Each rotation waits for a square root, so it is worked out early, from
// the few entries that decide it, while the one before is applied to all the rest.
#pragma once

#include "base/schur_kernels.h"
#include "base/vector/short_loops.h"

namespace nwsmrs {
namespace {

// The widest vector that never spans two cells of a stack.
constexpr int kCellPairs = kLanes > 2 ? 2 : 1;
using Cell = double __attribute__((vector_size(16 * kCellPairs)));

template <class V, int... I>
NWSMRS_INLINE V swap_parts(V v, Indices<I...>) {
  return V{v[I ^ 1]...};
}

template <class V>
NWSMRS_INLINE V swap_parts(V v) {
  if constexpr (sizeof v == sizeof(Vec)) return swapped(v);
  if constexpr (sizeof v == sizeof(Vec2)) return swap_parts(v, Indices<0, 1>{});
  if constexpr (sizeof v == 2 * sizeof(Vec2)) return swap_parts(v, Indices<0, 1, 2, 3>{});
}

NWSMRS_INLINE Pair conjugate(Pair z) { return {z.re, -z.im}; }
NWSMRS_INLINE double squared_size(Pair z) { return z.re * z.re + z.im * z.im; }

// The unitary matrix [c s; -conj(s) c].
struct Givens {
  double c;
  Pair s;

  // Maps (a, b) to (r, 0), unless both are far below the rounding error of a unit matrix.
  NWSMRS_INLINE static Givens zeroing(Pair a, Pair b) {
    constexpr double kLeastFirst = 1e-140, kLeastSecond = 1e-100;  // squares; products stay normal
    const double a2 = squared_size(a), b2 = squared_size(b);
    if (!(a2 > kLeastFirst)) [[unlikely]] {
      return b2 > kLeastSecond ? Givens{0, {b.re / __builtin_sqrt(b2), -b.im / __builtin_sqrt(b2)}}
                               : Givens{1, {0, 0}};
    }
    const double length = __builtin_sqrt(a2 * (a2 + b2));
    const Pair product = a * conjugate(b);
    return {a2 / length, {product.re / length, product.im / length}};
  }

  // What acts on columns as this does on rows.
  NWSMRS_INLINE Givens for_columns() const { return {c, conjugate(s)}; }

  template <class V>
  NWSMRS_INLINE void turn(Pair* x, Pair* y) const {
    const Vec wide = alternating(s.im, AllLanes{});
    const V cross = load<V>(&wide), a = load<V>(x), b = load<V>(y);
    store(x, cross * swap_parts(b) + s.re * b + c * a);
    store(y, cross * swap_parts(a) - s.re * a + c * b);
  }

  NWSMRS_INLINE void turn(Pair* x, Pair* y, int n) const {
    int i = 0;
#pragma GCC unroll 2
    for (; i + kPairs <= n; i += kPairs) turn<Vec>(x + i, y + i);
    for (; i < n; ++i) turn<Vec2>(x + i, y + i);
  }
};

// A stack whose count the compiler knows, unless that is 0.
template <int Count>
struct Turned : Stack {
  NWSMRS_INLINE int width() const { return Count ? Count : count; }
  NWSMRS_INLINE Pair* at(int i, int j) const { return cells + i * width() + j * stride; }

  NWSMRS_INLINE void turn_cells(Givens g, Pair* x, Pair* y) const {
    for (int r = 0; r < width(); r += kCellPairs) g.turn<Cell>(x + r, y + r);
  }
  NWSMRS_INLINE void turn_rows(Givens g, int i, int j, int from, int to) const {
    for (int k = from; k < to; ++k) turn_cells(g, at(i, k), at(j, k));
  }
  NWSMRS_INLINE void turn_columns(Givens g, int i, int j, int from, int to) const {
    Pair *x = at(from, i), *y = at(from, j);
    const int n = (to - from) * width(), whole = n / kPairs * kPairs;
    for (int k = 0; k < whole; k += kPairs) g.for_columns().turn<Vec>(x + k, y + k);
    if (kPairs > kCellPairs && whole < n) g.for_columns().turn<Cell>(x + whole, y + whole);
  }
  NWSMRS_INLINE void turn_factor(Givens g, Pair* factor, int i, int j, int from = 0) const {
    from = from / kPairs * kPairs;
    if (factor)
      g.for_columns().turn(factor + i * order + from, factor + j * order + from, order - from);
  }
  // For a pencil: what zeroes entry (i + 1, j) of matrix r against the one above it, and what
  // zeroes entry (i + 1, i) of the second matrix against the one to its right.
  NWSMRS_INLINE Givens against_above(int r, int i, int j) const {
    return Givens::zeroing(at(i, j)[r], at(i + 1, j)[r]);
  }
  NWSMRS_INLINE Givens against_right(int i) const {
    return Givens::zeroing(conjugate(at(i + 1, i + 1)[1]), conjugate(at(i + 1, i)[1]));
  }
};

// The factors start as identities, and each pass fills in one more diagonal of theirs.
void reduce_pencil(const Stack& pencil) {
  const Turned<2> p{pencil};
  const int n = p.order;
  for (int j = 0; j + 1 < n; ++j) {
    Givens next = p.against_above(1, n - 2, j);
    for (int i = n - 2; i >= j; --i) {
      const Givens left = next;
      p.turn_rows(left, i, i + 1, j, j + 1);
      if (i > j) next = p.against_above(1, i - 1, j);
      p.turn_rows(left, i, i + 1, 0, j);
      p.turn_rows(left, i, i + 1, j + 1, n);
      p.turn_factor(left, p.q, i, i + 1, i - j);
      p.at(i + 1, j)[1] = {};
    }
  }
  for (int j = 0; j + 2 < n; ++j) {
    Givens left = p.against_above(0, n - 2, j);
    for (int i = n - 2; i > j; --i) {
      p.turn_rows(left, i, i + 1, j, n);
      const Givens right = p.against_right(i);
      p.turn_factor(left, p.q, i, i + 1);
      if (i > j + 1) left = p.against_above(0, i - 1, j);
      p.turn_columns(right, i + 1, i, 0, n);
      p.turn_factor(right, p.z, i + 1, i, i - j);
      p.at(i + 1, j)[0] = p.at(i + 1, i)[1] = {};
    }
  }
}

void qz_sweep(const Stack& pencil, int low, int high, Pair shift) {
  const Turned<2> p{pencil};
  const Pair corner = p.at(low, low)[0], by = shift * p.at(low, low)[1];
  Givens left = Givens::zeroing({corner.re - by.re, corner.im - by.im}, p.at(low + 1, low)[0]);
  for (int k = low; k < high; ++k) {
    p.turn_rows(left, k, k + 1, k, k + 2);
    const Givens right = p.against_right(k);
    if (k > low) {
      p.turn_rows(left, k, k + 1, k - 1, k);
      p.at(k + 1, k - 1)[0] = {};
    }
    p.turn_factor(left, p.q, k, k + 1);
    p.turn_rows(left, k, k + 1, k + 2, p.order);
    p.turn_cells(right.for_columns(), p.at(k + 1, k + 1), p.at(k + 1, k));
    if (k + 1 < high) {
      p.turn_cells(right.for_columns(), p.at(k + 2, k + 1), p.at(k + 2, k));
      left = p.against_above(0, k + 1, k);
    }
    p.at(k + 1, k)[1] = {};
    p.turn_factor(right, p.z, k + 1, k);
    p.turn_columns(right, k + 1, k, 0, k + 1);
  }
}

// The Gram matrix of two vectors, of which a rotation should leave the second small.
struct TwoVectors {
  Cell first{}, second{}, straight{}, crossed{};

  NWSMRS_INLINE void add(const Pair* x, const Pair* y) {
    const Cell a = load<Cell>(x), b = load<Cell>(y);
    first += a * a;
    second += b * b;
    straight += a * b;
    crossed += swap_parts(a) * b;
  }

  NWSMRS_INLINE static double total(Cell v, double odd_sign = 1) {
    Vec2 halves{v[0], v[1]};
    if constexpr (kCellPairs > 1) halves += Vec2{v[2 * kCellPairs - 2], v[2 * kCellPairs - 1]};
    return halves[0] + odd_sign * halves[1];
  }

  // False if the best rotation of rows would move no more energy than `least`.
  NWSMRS_INLINE bool concentrate(double overshoot, double least, Givens& g) const {
    const double half_gap = total(first - second) / 2;
    const Pair mixed{total(straight), total(crossed, -1)};
    const double mixed2 = squared_size(mixed);
    if (half_gap > -least && mixed2 <= least * (least + 2 * half_gap)) return false;
    const double radius = __builtin_sqrt(half_gap * half_gap + mixed2);
    if (half_gap < 0) {
      g = Givens::zeroing(mixed, {radius - half_gap, 0});
      return true;
    }
    const double along = half_gap + radius;
    const double unit = 1 / __builtin_sqrt(along * along + overshoot * overshoot * mixed2);
    g = {along * unit, {overshoot * mixed.re * unit, overshoot * mixed.im * unit}};
    return true;
  }
};

// Rows i and j decide nothing about columns i and j - 1, so those two rotations are found together.
template <int Count>
void jacobi_pairs(const Turned<Count> s, double overshoot, double least) {
  const int n = s.order;
  for (int i = 0; i + 1 < n; ++i) {
    for (int j = i + 1; j <= n; ++j) {
      TwoVectors rows, columns;
      const int row = j < n ? j : i;
      for (int r = 0; r < s.width(); r += kCellPairs) rows.add(s.at(i, i) + r, s.at(row, i) + r);
      for (int k = i + 1; k < j; ++k) {
        for (int r = 0; r < s.width(); r += kCellPairs) {
          rows.add(s.at(i, k) + r, s.at(row, k) + r);
          columns.add(s.at(k, j - 1) + r, s.at(k, i) + r);
        }
      }
      Givens left{}, right{};
      const bool turns_rows = j < n && rows.concentrate(overshoot, least, left);
      const bool turns_columns = columns.concentrate(overshoot, least, right);
      if (turns_rows) {
        s.turn_rows(left, i, j, 0, n);
        s.turn_factor(left, s.q, i, j);
      }
      if (turns_columns) {
        s.turn_columns(right.for_columns(), j - 1, i, 0, n);
        s.turn_factor(right.for_columns(), s.z, j - 1, i);
      }
    }
  }
}

void jacobi_sweep(const Stack& stack, double overshoot, double least) {
  constexpr double kLeastEnergy = 1e-100;  // its square is still a normal number
  least += kLeastEnergy;
  stack.count == 4 ? jacobi_pairs<4>({stack}, overshoot, least)
                   : jacobi_pairs<0>({stack}, overshoot, least);
}

[[gnu::flatten]] void reflect(Pair* a, std::ptrdiff_t stride, int columns, const Pair* v,
                              int length, Pair tau) {
  constexpr int kAtOnce = 8;  // columns, so that no sum is waited for
  Pair weights[kAtOnce];
  for (int first = 0; first < columns; first += kAtOnce) {
    const int some = columns - first < kAtOnce ? columns - first : kAtOnce;
    for (int j = 0; j < some; ++j)
      weights[j] = Pair{-tau.re, -tau.im} * dot(v, a + (first + j) * stride, length);
    for (int j = 0; j < some; ++j) axpy(a + (first + j) * stride, v, weights[j], length);
  }
}

constexpr SchurKernels kSchurLoops{.reduce = reduce_pencil,
                                   .qz_sweep = qz_sweep,
                                   .jacobi_sweep = jacobi_sweep,
                                   .reflect = reflect};

}  // namespace
}  // namespace nwsmrs
