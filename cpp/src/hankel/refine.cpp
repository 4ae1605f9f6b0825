#include "hankel/refine.h"

#include "linalg/cholesky.h"

namespace nwsmrs {

// The normal equations for the poles' logarithms, with the amplitudes projected out.
double PoleRefiner::linearise(const ConstSplit* signals, int count, Poles& poles) {
  const int rank = poles.count(), n = padded(length_);
  for (int k = 0; k < rank; ++k) {
    clear(columns_[k], 0, n);
    poles.add_line(k, 1 / std::sqrt(poles.squared_norm(k)), columns_[k]);
    clear(columns_[k], length_, n);
    for (int i = 0; i < n; ++i) put(columns_[rank + k], i, at(columns_[k], i) * double(i));
  }
  gram(columns_.columns(0, 2 * rank), columns_.columns(0, 2 * rank), n, gram_);
  factor_.reset(rank, rank);
  projected_.reset(rank, rank);
  for (int j = 0; j < rank; ++j) std::copy_n(gram_.column(j), rank, factor_.column(j));
  cholesky(factor_);
  for (int j = 0; j < rank; ++j) {
    std::copy_n(gram_.column(rank + j), rank, overlaps_.begin());
    cholesky_solve(factor_, overlaps_.data());
    for (int i = 0; i < rank; ++i) {
      projected_(i, j) =
          gram_(rank + i, rank + j) - dot(gram_.column(rank + i), overlaps_.data(), rank);
    }
  }
  curvature_.reset(rank, rank);
  std::fill(gradient_.begin(), gradient_.end(), Complex{});
  double cost = 0;
  for (int s = 0; s < count; ++s) {
    if (!poles.fit_amplitudes(signals[s])) return kInfinity;
    const ConstSplit rest = poles.residual(signals[s]);
    cost += energy(rest, 0, length_);
    kernels().gram(columns_.columns(rank, rank), as_column(rest), n, pairs(overlaps_.data()), rank,
                   false);
    const auto size = [&](int k) { return poles.amplitude(k) * std::sqrt(poles.squared_norm(k)); };
    for (int j = 0; j < rank; ++j) {
      gradient_[j] += std::conj(size(j)) * overlaps_[j];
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
