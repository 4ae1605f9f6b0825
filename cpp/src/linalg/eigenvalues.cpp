#include "linalg/eigenvalues.h"

#include "linalg/unitary.h"

namespace nwsmrs {
namespace {

void reduce_to_hessenberg(ComplexMatrix& a, Complex* work) {
  const int n = a.rows();
  for (int k = 0; k + 2 < n; ++k) {
    Complex* below = a.column(k) + k + 1;
    const Reflection h = Reflection::zeroing(below, n - k - 1);
    for (int j = k + 1; j < n; ++j) h.apply_adjoint(a.column(j) + k + 1);
    h.apply_right(a, 0, k + 1, work);
    std::fill_n(below, n - k - 1, Complex{});
    below[0] = h.beta;
  }
}

}  // namespace

Complex wilkinson_shift(Complex a, Complex b, Complex c, Complex d) {
  const Complex gap = (a - d) / 2.0, product = b * c, root = std::sqrt(gap * gap + product);
  const Complex larger = power(gap + root) > power(gap - root) ? gap + root : gap - root;
  return power(larger) > kLeastDivisor ? d - product / larger : d;
}

bool eigenvalues(ComplexMatrix& a, Complex* values) {
  const int n = a.rows();
  const double mean_power = dot(a.column(0), a.column(0), n * n).real() / std::max(n, 1);
  if (!std::isfinite(mean_power)) return false;
  reduce_to_hessenberg(a, values);
  const double negligible = square(kEpsilon) * mean_power + kLeastDivisor;
  int sweeps = 0;
  for (int high = n - 1; high >= 0;) {
    int low = high;
    while (low > 0 && power(a(low, low - 1)) > negligible) --low;
    if (low == high) {
      values[high] = a(high, high);
      --high;
      sweeps = 0;
      continue;
    }
    constexpr int kMostSweeps = 100;  // per eigenvalue, which usually takes a few
    if (++sweeps > kMostSweeps) return false;
    const Complex shift = sweeps % kSweepsPerOddShift == 0
                              ? a(high, high) + kOddShift * magnitude(a(high, high - 1))
                              : wilkinson_shift(a(high - 1, high - 1), a(high - 1, high),
                                                a(high, high - 1), a(high, high));
    kernels().qr_sweep(pairs(a.column(0)), n, low, high, pair(shift));
  }
  return true;
}

}  // namespace nwsmrs
