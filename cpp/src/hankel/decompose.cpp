#include "hankel/decompose.h"

#include <numeric>

namespace nwsmrs {

constexpr int kLargestAutomaticRank = 64;  // poles; more cost time and memory in every plan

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
      method_(method) {
  require(method >= PoleMethod::hsvd && method <= PoleMethod::sgsd, "method is unknown");
  // Samples that are always searched; with fewer, the water's poles absorb faint lines.
  constexpr int kShortestForSgsd = 2048, kShortest = 4096;
  const int shortest = method == PoleMethod::sgsd ? kShortestForSgsd : kShortest;
  if (length > shortest) tail_.emplace(length, shortest);
  if (method >= PoleMethod::qz)
    hankels_.emplace(length / 2, capacity_, 1, method == PoleMethod::qz ? 2 : 3);
}

Status DecomposePlan::find_poles() {
  const ConstSplit x = signal_.read();
  // A tail of noise only slows the search, and blurs the poles.
  const int used = tail_ ? tail_->start(x) : length_;
  // SGSD takes a third matrix, which needs one sample more.
  const bool jointly = method_ == PoleMethod::sgsd;
  const int window = jointly ? used - 1 : used;
  subspace_.start(x, window);
  // Shift invariance needs one row more than it has unknowns.
  const int limit = std::min(capacity_, subspace_.order() - (method_ == PoleMethod::hsvd ? 1 : 0));
  const int rank = jointly && !automatic_ ? subspace_.find_roughly(limit)
                                          : subspace_.find_signal(limit, automatic_);
  if (subspace_.steps() == 0) return Status::no_signal;
  if (rank < 0) return Status::not_converged;
  if (hankels_) {
    for (int k = 0; k < rank; ++k) subspace_.ritz_vector(k, 1, vectors_[k]);
    hankels_->compress(0, x, subspace_.order(), vectors_.columns(0, rank), &subspace_);
    if (!hankels_->find_poles(jointly, found_.data())) return Status::not_converged;
    poles_.set(found_.data(), rank);
  } else if (!poles_.find(subspace_, x, rank, method_)) {
    return Status::not_converged;
  }
  if (used < length_) poles_.forbid_growth();
  return poles_.fit_amplitudes(x) ? Status::ok : Status::not_converged;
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
