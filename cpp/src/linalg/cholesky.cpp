#include "linalg/cholesky.h"

namespace nwsmrs {
namespace {

double conjugate(double x) { return x; }
Complex conjugate(Complex x) { return std::conj(x); }

}  // namespace

template <class T>
double cholesky(Matrix<T>& a, double tolerance) {
  const int n = a.rows();
  double smallest = 1;
  for (int j = 0; j < n; ++j) {
    T* column = a.column(j) + j;
    const double diagonal = std::real(*column);
    for (int k = 0; k < j; ++k) axpy(column, a.column(k) + j, -conjugate(a(j, k)), n - j);
    const double pivot = std::real(*column);
    const bool independent = pivot > tolerance * diagonal && diagonal > 0;
    const double factor = independent ? 1 / std::sqrt(pivot) : 0;
    for (int i = 0; i < n - j; ++i) column[i] *= factor;
    smallest = std::min(smallest, independent ? pivot / diagonal : 0);
  }
  return smallest;
}

template <class T>
void cholesky_solve(const Matrix<T>& l, T* b) {
  const int n = l.rows();
  const auto inverse_pivot = [&](int j) {
    const double pivot = std::real(l(j, j));
    return pivot > 0 ? 1 / pivot : 0;
  };
  for (int j = 0; j < n; ++j) {
    b[j] *= inverse_pivot(j);
    axpy(b + j + 1, l.column(j) + j + 1, -b[j], n - j - 1);
  }
  for (int j = n - 1; j >= 0; --j) {
    b[j] = (b[j] - dot(l.column(j) + j + 1, b + j + 1, n - j - 1)) * inverse_pivot(j);
  }
}

template double cholesky(RealMatrix&, double);
template double cholesky(ComplexMatrix&, double);
template void cholesky_solve(const RealMatrix&, double*);
template void cholesky_solve(const ComplexMatrix&, Complex*);

bool solve(ComplexMatrix& a, Complex* b) {
  const int n = a.rows();
  for (int k = 0; k < n; ++k) {
    int best = k;
    for (int i = k + 1; i < n; ++i) best = power(a(i, k)) > power(a(best, k)) ? i : best;
    if (!(power(a(best, k)) > kLeastDivisor)) return false;
    for (int j = k; j < n; ++j) std::swap(a(k, j), a(best, j));
    std::swap(b[k], b[best]);
    const Complex inverse = 1.0 / a(k, k);
    const Complex* below = a.column(k) + k + 1;
    for (int j = k + 1; j < n; ++j) axpy(a.column(j) + k + 1, below, -a(k, j) * inverse, n - k - 1);
    axpy(b + k + 1, below, -b[k] * inverse, n - k - 1);
  }
  for (int k = n - 1; k >= 0; --k) {
    b[k] /= a(k, k);
    axpy(b, a.column(k), -b[k], k);
  }
  return true;
}

}  // namespace nwsmrs
