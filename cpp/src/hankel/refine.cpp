#include "hankel/refine.h"

#include <bit>

#include "linalg/cholesky.h"

namespace nwsmrs {
namespace {

// The sums of w^n, n w^n and n^2 w^n for n < length. Doubling the range cancels nothing, as the
// closed forms do near w = 1.
std::array<Complex, 3> moments(Complex w, int length) {
  std::array<Complex, 3> sums{};
  Complex last = 1;
  double n = 0;
  for (unsigned bit = std::bit_floor(static_cast<unsigned>(length)); bit > 0; bit /= 2) {
    sums[2] += last * (sums[2] + n * (2.0 * sums[1] + n * sums[0]));
    sums[1] += last * (sums[1] + n * sums[0]);
    sums[0] += last * sums[0];
    last *= last;
    n *= 2;
    if (power(last) < kSafeLow) break;
    if (!(length & bit)) continue;
    sums = {sums[0] + last, sums[1] + n * last, sums[2] + n * n * last};
    last *= w;
    ++n;
  }
  return sums;
}

}  // namespace

// The normal equations for the poles' logarithms, with the amplitudes projected out.
double PoleRefiner::linearise(const ConstSplit* signals, int count, Poles& poles) {
  const int rank = poles.count();
  std::array<double, kMostPoles> norms;
  for (int k = 0; k < rank; ++k) norms[k] = std::sqrt(poles.squared_norm(k));
  ComplexMatrix* const grams[] = {&factor_, &mixed_, &projected_};
  for (ComplexMatrix* m : grams) m->reset(rank, rank);
  for (int j = 0; j < rank; ++j) {
    for (int i = j; i < rank; ++i) {
      const auto sums = moments(std::conj(poles.z(i)) * poles.z(j), length_);
      for (int m = 0; m < 3; ++m) {
        (*grams[m])(i, j) = sums[m] / (norms[i] * norms[j]);
        (*grams[m])(j, i) = std::conj((*grams[m])(i, j));
      }
    }
  }
  cholesky(factor_);
  for (int j = 0; j < rank; ++j) {
    std::copy_n(mixed_.column(j), rank, overlaps_.begin());
    cholesky_solve(factor_, overlaps_.data());
    for (int i = j; i < rank; ++i)
      projected_(i, j) -= dot(mixed_.column(i), overlaps_.data(), rank);
  }
  curvature_.reset(rank, rank);
  std::fill(gradient_.begin(), gradient_.end(), Complex{});
  double cost = 0;
  for (int s = 0; s < count; ++s) {
    if (!poles.fit_amplitudes(signals[s])) return kInfinity;
    const ConstSplit rest = poles.residual(signals[s]);
    cost += energy(rest, 0, length_);
    for (int i = 0; i < length_; ++i) put(timed_[0], i, at(rest, i) * double(i));
    const auto size = [&](int k) { return poles.amplitude(k) * norms[k]; };
    for (int j = 0; j < rank; ++j) {
      gradient_[j] += std::conj(poles.amplitude(j)) * poles.overlap(j, timed_.read());
      for (int i = j; i < rank; ++i)
        curvature_(i, j) += std::conj(size(i)) * projected_(i, j) * size(j);
    }
  }
  return cost;
}

void PoleRefiner::refine(const ConstSplit* signals, int count, Poles& poles) {
  const int rank = poles.count();
  if (rank == 0 || rank > kMostPoles) return;
  for (int k = 0; k < rank; ++k) best_[k] = poles.z(k);
  double least = kInfinity;
  constexpr int kMostSteps = 6;      // the start is close
  constexpr double kStalled = 0.99;  // of the cost; after a step that leaves more, no other pays
  for (int step = 0; step < kMostSteps; ++step) {
    const double cost = linearise(signals, count, poles);
    if (!(cost < least)) break;
    for (int k = 0; k < rank; ++k) best_[k] = poles.z(k);
    if (cost > kStalled * least) break;
    least = cost;
    cholesky(curvature_);
    cholesky_solve(curvature_, gradient_.data());
    if (!(dot(gradient_.data(), gradient_.data(), rank).real() < 1)) break;
    for (int k = 0; k < rank; ++k) trial_[k] = best_[k] * std::exp(gradient_[k]);
    poles.set(trial_.data(), rank);
  }
  poles.set(best_.data(), rank);
}

}  // namespace nwsmrs
