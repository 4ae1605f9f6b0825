// Givens rotations and Householder reflections.
#pragma once

#include "linalg/matrix.h"

namespace nwsmrs {

// The unitary matrix [c s; -conj(s) c].
struct Rotation {
  double c;
  Complex s;

  // Maps (a, b) to (r, 0).
  static Rotation zeroing(Complex a, Complex b) {
    const double a2 = power(a), b2 = power(b);
    if (a2 > kSafeLow && a2 + b2 < kSafeHigh) {
      const double inverse = 1 / std::sqrt(a2 * (a2 + b2));
      return {a2 * inverse, a * std::conj(b) * inverse};
    }
    if (b == 0.0) return {1, 0};
    const double size_a = std::abs(a), length = std::hypot(size_a, std::abs(b));
    return {size_a / length, (size_a > 0 ? a / size_a : 1) * (std::conj(b) / length)};
  }

  // Multiplies rows i and j from the left, over columns [from, to).
  void turn_rows(ComplexMatrix& m, int i, int j, int from, int to) const {
    if (to <= from) return;
    kernels().rotate(pairs(&m(i, from)), pairs(&m(j, from)), m.rows(), c, pair(s), to - from);
  }
  // Multiplies columns i and j by the adjoint from the right, over rows [from, to).
  void turn_columns(ComplexMatrix& m, int i, int j, int from, int to) const {
    kernels().rotate(pairs(m.column(i) + from), pairs(m.column(j) + from), 1, c, pair(std::conj(s)),
                     to - from);
  }
};

// I - tau v v^H, whose adjoint maps the vector it was made from to (beta, 0, ...), beta real.
struct Reflection {
  const Complex* v;
  int length;
  Complex tau;
  double beta;

  // Overwrites x with v.
  static Reflection zeroing(Complex* x, int length) {
    const Complex head = x[0];
    const double norm = std::sqrt(dot(x, x, length).real());
    x[0] = 1;
    if (norm < kLeastNorm) return {.v = x, .length = length, .tau = 0, .beta = 0};
    const double beta = head.real() > 0 ? -norm : norm;
    const Complex factor = 1.0 / (head - beta);
    for (int i = 1; i < length; ++i) x[i] *= factor;
    return {.v = x, .length = length, .tau = (beta - head) / beta, .beta = beta};
  }

  void apply(Complex* y) const { axpy(y, v, -tau * dot(v, y, length), length); }
  void apply_adjoint(Complex* y) const { axpy(y, v, -std::conj(tau) * dot(v, y, length), length); }
  // Multiplies the block that starts at (row, col) and reaches the last row, from the right.
  void apply_right(ComplexMatrix& m, int row, int col, Complex* work) const {
    const int rows = m.rows() - row;
    std::fill_n(work, rows, Complex{});
    for (int j = 0; j < length; ++j) axpy(work, m.column(col + j) + row, v[j], rows);
    for (int j = 0; j < length; ++j) {
      axpy(m.column(col + j) + row, work, -tau * std::conj(v[j]), rows);
    }
  }
};

}  // namespace nwsmrs
