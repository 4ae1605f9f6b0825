// Takagi values and vectors, T conj(u) = value * u, of a complex symmetric tridiagonal matrix.
// Each lane works on one value: bisection on the inertia, then a twisted factorisation (Dhillon
// and Parlett 2004). The map is only real-linear, so the pivots are 2 x 2 blocks.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

// The map u -> a conj(u) - d u, whose eigenvalues are |a| - d and -|a| - d.
struct Block {
  CVec a;
  Vec d;
};

NWSMRS_INLINE Vec squared_size(CVec a) { return a.re * a.re + a.im * a.im; }
NWSMRS_INLINE Vec absolute(Vec v) { return v < 0 ? -v : v; }
NWSMRS_INLINE Vec root(Vec v) {
  for (int i = 0; i < kLanes; ++i) v[i] = __builtin_sqrt(v[i]);
  return v;
}

// What a pivot adds to its neighbour, which it is coupled to by beta.
NWSMRS_INLINE Block fill_in(Block pivot, Vec gap, double beta) {
  const Vec factor = beta * beta / gap;
  return {{-pivot.a.re * factor, pivot.a.im * factor}, pivot.d * factor};
}
NWSMRS_INLINE Block operator+(Block x, Block y) { return {x.a + y.a, x.d + y.d}; }
NWSMRS_INLINE Vec gap_of(Block b) { return squared_size(b.a) - b.d * b.d; }

// Several vectors at once hide the latency of the division.
template <int Count>
void bisect(const Tridiagonal& t, int first, double norm, double* values) {
  Vec low[Count];
  constexpr double kLowest = 1e-14, kFirstRatio = 1e7;  // spans the norm down to rounding
  constexpr int kRounds = 30;  // halvings of the logarithm; twist finds the remaining digits
  for (int c = 0; c < Count; ++c) low[c] = broadcast(kLowest * norm);
  double ratio = kFirstRatio;
  for (int round = 0; round < kRounds; ++round, ratio = __builtin_sqrt(ratio)) {
    Block fill[Count] = {};
    Vec above[Count] = {};
    for (int j = 0; j < t.order; ++j) {
#pragma GCC unroll 4
      for (int c = 0; c < Count; ++c) {
        const Block pivot = Block{broadcast(t.diagonal[j]), low[c] * ratio} + fill[c];
        const Vec gap = gap_of(pivot);
        above[c] += gap > 0 ? broadcast(1.0) : pivot.d < 0 ? broadcast(2.0) : Vec{};
        fill[c] = fill_in(pivot, gap, t.beside[j]);
      }
    }
    for (int c = 0; c < Count; ++c) {
      const Vec wanted = lane_numbers(AllLanes{}) + double(first + c * kLanes);
      low[c] = above[c] > wanted ? low[c] * ratio : low[c];
    }
  }
  for (int c = 0; c < Count; ++c) store(values + first + c * kLanes, low[c] * ratio);
}

// From the entry u of a vector to its neighbour, whose pivot made this fill.
NWSMRS_INLINE CVec neighbour(Block fill, CVec u, double beta) {
  const double inverse = beta > 0 ? 1 / beta : 0;
  return {(fill.a.re * u.re + fill.a.im * u.im - fill.d * u.re) * inverse,
          (fill.a.re * u.im - fill.a.im * u.re + fill.d * u.im) * inverse};
}

// Leaves unit vectors in `u`, and returns their Rayleigh quotients.
Vec twist(const Tridiagonal& t, Vec value, Block* from_top, Block* from_bottom, CVec* u) {
  const int n = t.order;
  constexpr double kLeastGap = 1e-17, kRounding = 1e-15;  // an exact value would give zero
  const auto safe_gap = [](Block b) __attribute__((always_inline)) {
    const Vec gap = gap_of(b);
    return gap == 0 ? kLeastGap * b.d * b.d : gap;
  };
  from_top[0] = from_bottom[n - 1] = Block{};
  for (int j = 0, k = n - 1; k > 0; ++j, --k) {
    const Block upper = Block{broadcast(t.diagonal[j]), value} + from_top[j];
    const Block lower = Block{broadcast(t.diagonal[k]), value} + from_bottom[k];
    from_top[j + 1] = fill_in(upper, safe_gap(upper), t.beside[j]);
    from_bottom[k - 1] = fill_in(lower, safe_gap(lower), t.beside[k - 1]);
  }
  // The two sweeps meet where the vector is largest, which is where the block is nearest singular.
  Block best{};
  Vec least = broadcast(__builtin_inf()), where{};
  for (int j = 0; j < n; ++j) {
    const Block b = Block{broadcast(t.diagonal[j]), value} + from_top[j] + from_bottom[j];
    const Vec size2 = squared_size(b.a), d2 = b.d * b.d, sum2 = size2 + d2;
    const Vec off = absolute(size2 - d2) + kRounding * sum2, distance = off * off / sum2;
    const auto nearer = distance < least;
    least = nearer ? distance : least;
    where = nearer ? broadcast(double(j)) : where;
    best = {{nearer ? b.a.re : best.a.re, nearer ? b.a.im : best.a.im}, nearer ? b.d : best.d};
  }
  // That block's null vector is the square root of a / d.
  const Vec sign = best.d < 0 ? broadcast(-1.0) : broadcast(1.0), size = root(squared_size(best.a));
  const CVec a = best.a * sign;
  CVec seed{a.re > 0 ? size + a.re : a.im, a.re > 0 ? a.im : size - a.re};
  seed = seed * (1 / root(squared_size(seed)));

  CVec entry{};
  for (int j = n - 1; j >= 0; --j) {
    entry = {where == double(j) ? seed.re : entry.re, where == double(j) ? seed.im : entry.im};
    u[j] = entry;
    if (j > 0) entry = neighbour(from_top[j], entry, t.beside[j - 1]);
  }
  Vec norm2{};
  entry = CVec{};
  for (int j = 0; j < n; ++j) {
    const auto known = where >= double(j);
    u[j] = {known ? u[j].re : entry.re, known ? u[j].im : entry.im};
    norm2 += squared_size(u[j]);
    if (j + 1 < n) entry = neighbour(from_bottom[j], u[j], t.beside[j]);
  }
  const Vec unit = 1 / root(norm2);
  for (int j = 0; j < n; ++j) u[j] = u[j] * unit;
  return value + (sign * size - best.d) / norm2;
}

Vec squared_residual(const Tridiagonal& t, Vec value, const CVec* u) {
  Vec total{};
  for (int j = 0; j < t.order; ++j) {
    CVec sides{};
    if (j > 0) sides = u[j - 1] * broadcast(t.beside[j - 1]);
    if (j + 1 < t.order) sides = sides + u[j + 1] * broadcast(t.beside[j]);
    total += squared_size(times_conj(broadcast(t.diagonal[j]), u[j]) + CVec{sides.re, -sides.im} -
                          u[j] * value);
  }
  return total;
}

void takagi(const Tridiagonal& t, double norm, int count, double* values, double* residuals,
            Pair* vectors, double* work) {
  int first = 0;
  for (; count - first > 3 * kLanes; first += 4 * kLanes) bisect<4>(t, first, norm, values);
  if (count - first > 2 * kLanes) {
    bisect<3>(t, first, norm, values);
  } else if (count - first > kLanes) {
    bisect<2>(t, first, norm, values);
  } else if (count > first) {
    bisect<1>(t, first, norm, values);
  }
  const int n = t.order;
  Block* fills = reinterpret_cast<Block*>(work);
  CVec* u = reinterpret_cast<CVec*>(fills + 2 * n);
  for (first = 0; first < count; first += kLanes) {
    Vec value = load(values + first);
    constexpr int kTwists = 2;  // the second starts from the first one's Rayleigh quotient
    for (int round = 0; round < kTwists; ++round) value = twist(t, value, fills, fills + n, u);
    store(values + first, value);
    store(residuals + first, root(squared_residual(t, value, u)));
    for (int i = 0; i < kLanes && first + i < count; ++i) {
      for (int j = 0; j < n; ++j) vectors[Index(first + i) * n + j] = {u[j].re[i], u[j].im[i]};
    }
  }
}

}  // namespace
}  // namespace nwsmrs
