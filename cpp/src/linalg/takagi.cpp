#include "linalg/takagi.h"

namespace nwsmrs {

// Each vector is found on its own, so it is orthogonal to the others only as far as its residual
// is small beside the distance to their values. The vectors of large values matter most.
bool TridiagonalSvd::are_distinct(int count) const {
  for (int k = 0; k < count; ++k) {
    const double above = k > 0 ? values_[k - 1] - values_[k] : values_[k];
    const double below = values_[k] - (k + 1 < count ? values_[k + 1] : 0);
    constexpr double kFirstOverlap = 1e-12, kMostOverlap = 1e-8;  // for the first vector; for any
    const double allowed = std::min(kFirstOverlap * values_[0] / values_[k], kMostOverlap);
    if (!(residuals_[k] < allowed * above && residuals_[k] < allowed * below)) return false;
  }
  return true;
}

bool TridiagonalSvd::compute_densely(const Tridiagonal& t, int count) {
  dense_.reset(t.order, t.order);
  for (int j = 0; j < t.order; ++j) {
    dense_(j, j) = unpair(t.diagonal[j]);
    if (j > 0) dense_(j, j - 1) = dense_(j - 1, j) = t.beside[j - 1];
  }
  if (!svd_.compute(dense_)) return false;
  std::copy_n(svd_.values(), count, values_.begin());
  std::copy_n(svd_.vectors().column(0), count * t.order, vectors_.column(0));
  return true;
}

bool TridiagonalSvd::compute(const Tridiagonal& t, int count) {
  vectors_.reset(t.order, count);
  double norm2 = 0;
  for (int j = 0; j < t.order; ++j) norm2 += power(unpair(t.diagonal[j])) + 2 * square(t.beside[j]);
  kernels().takagi(t, std::sqrt(norm2), count, values_.data(), residuals_.data(),
                   pairs(vectors_.column(0)), work_[0].re);
  return are_distinct(count) || compute_densely(t, count);
}

}  // namespace nwsmrs
