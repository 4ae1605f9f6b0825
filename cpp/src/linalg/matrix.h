// Small dense matrices. The solvers in this folder are written by hand because a plan may not
// allocate while it runs; the Python tests compare them with LAPACK.
#pragma once

#include <algorithm>
#include <vector>

#include "base/aligned.h"
#include "base/types.h"

namespace nwsmrs {

inline int in_dense_blocks(int order) {
  return (order + kDenseBlock - 1) / kDenseBlock * kDenseBlock;
}

// Column-major, with room fixed at construction.
template <class T>
class Matrix {
 public:
  Matrix(int rows, int cols) : rows_(rows), cols_(cols), data_(static_cast<Index>(rows) * cols) {}

  // Takes a new shape; the entries are then arbitrary.
  void reshape(int rows, int cols) {
    if (static_cast<Index>(rows) * cols > std::ssize(data_))
      throw std::logic_error("matrix outgrew its plan");
    rows_ = rows;
    cols_ = cols;
  }
  // Likewise, and fills with zeros.
  void reset(int rows, int cols) {
    reshape(rows, cols);
    std::fill_n(data_.begin(), static_cast<Index>(rows) * cols, T{});
  }
  void set_identity(int n) {
    reset(n, n);
    for (int i = 0; i < n; ++i) (*this)(i, i) = 1;
  }
  void assign(const Matrix& other) {
    reshape(other.rows_, other.cols_);
    std::copy_n(other.data_.begin(), static_cast<Index>(rows_) * cols_, data_.begin());
  }

  int rows() const { return rows_; }
  int cols() const { return cols_; }
  T& operator()(int i, int j) { return column(j)[i]; }
  const T& operator()(int i, int j) const { return column(j)[i]; }
  T* column(int j) { return data_.data() + static_cast<Index>(j) * rows_; }
  const T* column(int j) const { return data_.data() + static_cast<Index>(j) * rows_; }

 private:
  int rows_, cols_;
  Aligned<T> data_;
};

using RealMatrix = Matrix<double>;
using ComplexMatrix = Matrix<Complex>;

// a^H b
inline double dot(const double* a, const double* b, int n) { return kernels().real_dot(a, b, n); }
inline Complex dot(const Complex* a, const Complex* b, int n) {
  return unpair(kernels().dot(pairs(a), pairs(b), n));
}
// y += factor * x
inline void axpy(double* y, const double* x, double factor, int n) {
  kernels().real_axpy(y, x, factor, n);
}
inline void axpy(Complex* y, const Complex* x, Complex factor, int n) {
  kernels().axpy(pairs(y), pairs(x), pair(factor), n);
}

// out = a * b, for the first `cols` columns of b.
inline void multiply(const ComplexMatrix& a, const ComplexMatrix& b, int cols, ComplexMatrix& out) {
  out.reset(a.rows(), cols);
  kernels().matrix_product(pairs(out.column(0)), pairs(a.column(0)), pairs(b.column(0)), a.rows(),
                           a.cols(), cols);
}

// out = a^H b, for signals of n padded samples. With `upper`, only that triangle is sure to be set.
inline void gram(Columns a, Columns b, int n, ComplexMatrix& out, bool upper = false) {
  out.reset(a.count, b.count);
  kernels().gram(a, b, n, pairs(out.column(0)), a.count, upper);
}

// out = a^H b, for the first `cols` columns of a.
template <class T>
void multiply_adjoint(const Matrix<T>& a, int cols, const Matrix<T>& b, Matrix<T>& out) {
  out.reset(cols, b.cols());
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < cols; ++i) out(i, j) = dot(a.column(i), b.column(j), a.rows());
  }
}

}  // namespace nwsmrs
