// Square matrices in the layout that the loops of rotations work on.
#pragma once

#include "base/schur_kernels.h"
#include "linalg/unitary.h"

namespace nwsmrs {

inline double squared_norm(const Complex* x, int n) {
  const auto* parts = reinterpret_cast<const double*>(x);
  return dot(parts, parts, 2 * n);
}

// Multiplies `count` columns by the adjoint.
inline void reflect(const Reflection& h, Complex* columns, int stride, int count) {
  kernels().schur->reflect(pairs(columns), stride, count, pairs(h.v), h.length,
                           pair(std::conj(h.tau)));
}

class MatrixStack {
 public:
  // An odd count is made even by a matrix of zeros.
  MatrixStack(int largest_order, int count)
      : count_(count + count % 2), cells_(rows_for(largest_order), largest_order) {}

  void reset(int order) { cells_.reset(rows_for(order), order); }
  int order() const { return cells_.cols(); }
  Complex& operator()(int r, int i, int j) { return cells_(r + i * count_, j); }
  Complex operator()(int r, int i, int j) const { return cells_(r + i * count_, j); }

  void set(int r, const ComplexMatrix& m, double scale = 1) {
    for (int j = 0; j < order(); ++j) {
      for (int i = 0; i < order(); ++i) (*this)(r, i, j) = m(i, j) * scale;
    }
  }
  void get(int r, ComplexMatrix& m, double scale = 1) const {
    for (int j = 0; j < order(); ++j) {
      for (int i = 0; i < order(); ++i) m(i, j) = (*this)(r, i, j) * scale;
    }
  }

  // Of column j in all matrices, from this row on.
  double energy(int j, int from) const {
    return squared_norm(cells_.column(j) + from * count_, (order() - from) * count_);
  }

  // Rows i and i + 1, or columns j + 1 and j, of all matrices.
  void turn_rows(const Rotation& g, int i) {
    for (int r = i * count_; r < (i + 1) * count_; ++r)
      g.turn_rows(cells_, r, r + count_, 0, order());
  }
  void turn_columns(const Rotation& g, int j) {
    g.turn_columns(cells_, j + 1, j, 0, cells_.rows());
  }

  Stack with(ComplexMatrix* q, ComplexMatrix* z) {
    return {.cells = pairs(cells_.column(0)),
            .order = order(),
            .count = count_,
            .stride = cells_.rows(),
            .q = q ? pairs(q->column(0)) : nullptr,
            .z = z ? pairs(z->column(0)) : nullptr};
  }

 private:
  // An odd number of cache lines, or a row's entries would share a few cache sets.
  int rows_for(int order) const {
    constexpr int kLine = 4;  // entries
    return ((order * count_ + kLine - 1) / kLine | 1) * kLine;
  }

  int count_;
  ComplexMatrix cells_;
};

}  // namespace nwsmrs
