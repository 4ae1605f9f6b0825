#include "hankel/decompose.h"

#include <numeric>

namespace nwsmrs {
namespace {

constexpr int kLargestAutomaticRank = 64;
// Lanczos runs until every wanted Ritz pair has this relative residual.
constexpr double kTolerance = 1e-4;

}  // namespace

int DecomposePlan::capacity(int length, int rank) {
  require(rank >= 0 && rank <= kMaxRank, "rank must be at most 256");
  return std::min(rank == kAutomaticRank ? kLargestAutomaticRank : rank,
                  checked_length(length) / 2);
}

DecomposePlan::DecomposePlan(int length, double dwell_s, int rank, PoleMethod method)
    : length_(length),
      capacity_(capacity(length, rank)),
      dwell_s_(checked_dwell(dwell_s)),
      automatic_(rank == kAutomaticRank),
      method_(method),
      signal_(length),
      subspace_(length, 3 * capacity_ + 60),
      poles_(length, capacity_),
      order_(capacity_) {}

// The most singular values that each stand above what noise of the remaining energy would reach.
int DecomposePlan::significant_rank() const {
  const int order = subspace_.order();
  const int limit = std::min({capacity_, subspace_.numerical_rank(), (3 * order) / 4});
  // Noise peaks like the periodogram: its largest squared value is about log(length) times the
  // mean.
  const double peak_to_mean = std::log(2.0 * order) + 3;
  const double rounding = 4 * kEpsilon * subspace_.squared_norm();
  double rest = subspace_.squared_norm();
  int rank = 0;
  for (int k = 1; k <= limit; ++k) {
    const double value2 = square(subspace_.value(k - 1));
    rest -= value2;
    const double variance = std::max(rest, rounding) / square(order - k);
    if (value2 > peak_to_mean * order * variance) rank = k;
  }
  return rank;
}

Status DecomposePlan::find_poles() {
  subspace_.start(signal_.read(), length_);
  // Shift invariance needs one row more than it has unknowns.
  const int limit = std::min(capacity_, subspace_.order() - (method_ == PoleMethod::hsvd ? 1 : 0));
  int rank = 0;
  for (int target = automatic_ ? 24 : 2 * limit + 6;; target += std::max(12, target / 2)) {
    bool more = true;
    while (more && subspace_.steps() < target) more = subspace_.step();
    if (subspace_.steps() == 0) return Status::no_signal;
    if (!subspace_.solve()) return Status::not_converged;
    const int wanted = automatic_ ? significant_rank() : limit;
    // An automatic rank is only certain once the value after it has settled too.
    const bool settled = subspace_.converged(wanted, kTolerance) == wanted &&
                         (!automatic_ || subspace_.converged(wanted + 1, 0.02) > wanted);
    rank = subspace_.converged(wanted, 0.05);
    if (settled || !more) break;
  }
  const bool found = poles_.find(subspace_, signal_.read(), rank, method_) &&
                     poles_.fit_amplitudes(signal_.read());
  return found ? Status::ok : Status::not_converged;
}

Status DecomposePlan::execute(const Complex* fid, const PoleOutput& out) {
  std::fill_n(out.frequency_hz, capacity_, kNan);
  std::fill_n(out.damping_per_s, capacity_, kNan);
  std::fill_n(out.amplitude, capacity_, kComplexNan);
  *out.count = 0;
  *out.noise_sd = kNan;
  double scale;
  Status status = load_scaled(fid, length_, signal_[0], scale);
  if (status == Status::ok) status = find_poles();
  if (status != Status::ok) return status;

  const int count = *out.count = poles_.count();
  std::iota(order_.begin(), order_.begin() + count, 0);
  std::sort(order_.begin(), order_.begin() + count,
            [&](int i, int j) { return power(poles_.amplitude(i)) > power(poles_.amplitude(j)); });
  for (int i = 0; i < count; ++i) {
    out.frequency_hz[i] = poles_.frequency_hz(order_[i], dwell_s_);
    out.damping_per_s[i] = poles_.damping_per_s(order_[i], dwell_s_);
    out.amplitude[i] = poles_.amplitude(order_[i]) / scale;
  }
  const double left = energy(poles_.residual(signal_.read()), 0, length_);
  *out.noise_sd = std::sqrt(left / std::max(2 * length_ - 4 * count, 1)) / scale;
  return Status::ok;
}

}  // namespace nwsmrs
