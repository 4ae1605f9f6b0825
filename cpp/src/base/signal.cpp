#include "base/signal.h"

#include <array>

namespace nwsmrs {

Status find_scale(const Complex* fid, int length, double& scale) {
  const double* parts = reinterpret_cast<const double*>(fid);
  double size = std::sqrt(kernels().real_dot(parts, parts, 2 * length));
  if (!(size > kSafeLow && size < kSafeHigh)) {
    size = 0;
    for (int i = 0; i < 2 * length; ++i) {
      if (!std::isfinite(parts[i])) return Status::not_finite;
      size = std::max(size, std::abs(parts[i]));
    }
    if (size < kTiny) return Status::no_signal;
    if (size > kHuge) return Status::not_finite;
  }
  scale = std::ldexp(1.0, -std::ilogb(size));
  return Status::ok;
}

Status load_scaled(const Complex* fid, int length, Split out, double& scale) {
  const Status status = find_scale(fid, length, scale);
  if (status != Status::ok) return status;
  kernels().split(out, pairs(fid), scale, length);
  clear(out, length, padded(length));
  return Status::ok;
}

double tail_noise(ConstSplit x, int length) {
  // The median over blocks ignores the burst that some receivers leave in the last samples.
  constexpr int kBlocks = 5, kBlocksPerFid = 24;  // the last fifth, where little signal is left
  const int block = std::max(length / kBlocksPerFid, 1);
  std::array<double, kBlocks> variance{};
  int count = 0;
  for (int end = length; count < kBlocks && end - block >= kNoiseLag; end -= block) {
    double total = 0;
    for (int i = end - block; i < end; ++i) total += power(at(x, i) - at(x, i - kNoiseLag));
    variance[count++] = total / (4 * block);
  }
  return count == 0 ? 0 : std::sqrt(median(variance.data(), count));
}

double select_rank(double* values, int rank, int count) {
  constexpr int kFew = 4, kMostRounds = 24;  // many equal values would take a round each
  int from = 0, to = count;
  for (int round = 0; round < kMostRounds && to - from > kFew; ++round) {
    std::swap(values[(from + to) / 2], values[to - 1]);
    const double pivot = values[to - 1];
    int split = from;
    for (int i = from; i < to - 1; ++i) {
      const double own = values[i];
      values[i] = values[split];
      values[split] = own;
      split += own < pivot;
    }
    std::swap(values[split], values[to - 1]);
    if (split == rank) return pivot;
    (split < rank ? from : to) = split + (split < rank);
  }
  std::nth_element(values + from, values + rank, values + to);
  return values[rank];
}

double median(double* values, int count) {
  double* middle = values + count / 2;
  if (count > 0) select_rank(values, count / 2, count);
  return count % 2 ? *middle : (*middle + *std::max_element(values, middle)) / 2;
}

}  // namespace nwsmrs
