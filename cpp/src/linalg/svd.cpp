#include "linalg/svd.h"

#include <numeric>

namespace nwsmrs {
namespace {

struct RealRotation {
  double c = 1, s = 0, r;

  RealRotation(double a, double b) : r(std::sqrt(a * a + b * b)) {
    if (r > 0) {
      c = a / r;
      s = b / r;
    }
  }
};

}  // namespace

bool LeftSvd::compute(ComplexMatrix& a) {
  const int n = a.rows();
  bidiagonalise(a);
  turns_.set_identity(n);
  if (!diagonalise(n)) return false;

  std::iota(order_.begin(), order_.begin() + n, 0);
  std::sort(order_.begin(), order_.begin() + n,
            [&](int i, int j) { return std::abs(diagonal_[i]) > std::abs(diagonal_[j]); });
  vectors_.reset(n, n);
  for (int j = 0; j < n; ++j) {
    values_[j] = std::abs(diagonal_[order_[j]]);
    std::copy_n(turns_.column(order_[j]), n, vectors_.column(j));
  }
  for (int k = n - 1; k >= 0; --k) {
    for (int j = 0; j < n; ++j) reflections_[k].apply(vectors_.column(j) + k);
  }
  return true;
}

void LeftSvd::bidiagonalise(ComplexMatrix& a) {
  const int n = a.rows();
  for (int k = 0; k < n; ++k) {
    const Reflection& left = reflections_[k] = Reflection::zeroing(a.column(k) + k, n - k);
    diagonal_[k] = left.beta;
    above_[k] = 0;
    if (k + 1 == n) break;
    for (int j = k + 1; j < n; ++j) left.apply_adjoint(a.column(j) + k);
    for (int j = k + 1; j < n; ++j) row_[j] = std::conj(a(k, j));
    const Reflection right = Reflection::zeroing(row_.data() + k + 1, n - k - 1);
    above_[k] = right.beta;
    right.apply_right(a, k + 1, k + 1, work_.data());
  }
}

bool LeftSvd::diagonalise(int n) {
  double norm = 0;
  for (int i = 0; i < n; ++i) norm += std::abs(diagonal_[i]) + std::abs(above_[i]);
  if (!std::isfinite(norm)) return false;
  const double negligible = kEpsilon * norm / n;
  constexpr int kSweepsPerValue = 40;  // a value usually takes two or three
  int budget = kSweepsPerValue * n;
  for (int high = n - 1; high > 0;) {
    int low = high;
    while (low > 0 && std::abs(above_[low - 1]) > negligible) --low;
    if (low > 0) above_[low - 1] = 0;
    if (low == high) {
      --high;
      continue;
    }
    if (--budget < 0) return false;
    int zero = low;
    while (zero < high && std::abs(diagonal_[zero]) > negligible) ++zero;
    zero < high ? chase_zero(zero, high) : sweep(low, high);
  }
  return true;
}

// A zero on the diagonal splits the problem once the rest of its row is rotated away.
void LeftSvd::chase_zero(int row, int high) {
  double stray = above_[row];
  diagonal_[row] = above_[row] = 0;
  for (int j = row + 1; j <= high; ++j) {
    const RealRotation g(diagonal_[j], stray);
    diagonal_[j] = g.r;
    stray = -g.s * above_[j];
    above_[j] *= g.c;
    kernels().real_rotate(turns_.column(j), turns_.column(row), g.c, g.s, turns_.rows());
  }
}

void LeftSvd::sweep(int low, int high) {
  double* d = diagonal_.data();
  double* e = above_.data();
  // Wilkinson's shift for the last two rows of B^T B.
  const double upper = square(d[high - 1]) + (high - 1 > low ? square(e[high - 2]) : 0);
  const double lower = square(d[high]) + square(e[high - 1]), mixed = d[high - 1] * e[high - 1];
  const double gap = (upper - lower) / 2;
  const double shift =
      lower - square(mixed) / (gap + std::copysign(std::sqrt(square(gap) + square(mixed)), gap));

  double lead = square(d[low]) - shift, bulge = d[low] * e[low];
  for (int k = low; k < high; ++k) {
    const RealRotation right(lead, bulge);
    if (k > low) e[k - 1] = right.r;
    const double top = right.c * d[k] + right.s * e[k], corner = right.c * e[k] - right.s * d[k];
    const double bottom = right.c * d[k + 1];
    const RealRotation left(top, right.s * d[k + 1]);
    d[k] = left.r;
    lead = e[k] = left.c * corner + left.s * bottom;
    d[k + 1] = left.c * bottom - left.s * corner;
    bulge = left.s * e[k + 1];
    e[k + 1] *= left.c;
    kernels().real_rotate(turns_.column(k), turns_.column(k + 1), left.c, left.s, turns_.rows());
  }
}

}  // namespace nwsmrs
