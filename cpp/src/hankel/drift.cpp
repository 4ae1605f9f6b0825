#include "hankel/drift.h"

#include <algorithm>

namespace nwsmrs {

constexpr double kError = 1e-12;  // of the norm, that drift may bring into the tridiagonal matrix
constexpr double kLargestDrift = 1e-6;  // overlap; the estimate holds only while it is small
constexpr double kMargin = 0.03;  // a due pass also takes in vectors at this share of their limit

Drift::Drift(int most_steps)
    : newest_(most_steps + 1), previous_(most_steps + 1), allowed2_(most_steps) {}

int Drift::advance(const Tridiagonal& t, double norm) {
  const int j = t.order - 1;
  const double* beta = t.beside;
  const Complex alpha = unpair(t.diagonal[j]);
  const double before = j > 0 ? beta[j - 1] : 0;
  const double size2 = power(alpha) + square(before) + square(beta[j]);
  allowed2_[j] = std::min(square(kError * norm) / size2, square(kLargestDrift));
  if (j == 0) repeat_ = 0;

  // A vector's product with itself cancels from the recurrence.
  newest_[j] = previous_[j] = 0;
  if (j > 0) previous_[j - 1] = 0;
  const double rounding = kEpsilon * norm, inverse = 1 / (beta[j] + rounding);
  int due = 0, near = 0;
  for (int k = 0; k <= j; ++k) {
    Complex sum = 0;
    if (k < j) {
      const Complex sides = beta[k] * newest_[k + 1] + (k > 0 ? beta[k - 1] * newest_[k - 1] : 0);
      sum = std::conj(sides) + unpair(t.diagonal[k]) * std::conj(newest_[k]) - alpha * newest_[k] -
            before * previous_[k];
    }
    sum += Complex(std::copysign(rounding, sum.real()), std::copysign(rounding, sum.imag()));
    previous_[k] = sum * inverse;
    if (power(previous_[k]) > allowed2_[k]) due = k + 1;
    if (power(previous_[k]) > square(kMargin) * allowed2_[k]) near = k + 1;
  }
  newest_.swap(previous_);
  // The recurrence has two terms, so a drift is gone only after two passes in a row.
  const int count = due > repeat_ ? near : repeat_;
  repeat_ = due > repeat_ ? near : 0;
  return count;
}

void Drift::forget(int count) { std::fill_n(newest_.begin(), count, Complex(kEpsilon, kEpsilon)); }

}  // namespace nwsmrs
