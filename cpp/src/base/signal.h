// Aligned, padded storage for the split signals that the vector loops work on.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "base/types.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

namespace nwsmrs {

inline int padded(int length) { return (length + kBlock - 1) / kBlock * kBlock; }
inline ConstSplit view(Split x) { return {x.re, x.im}; }
inline Columns as_column(ConstSplit x) { return {.re = x.re, .im = x.im, .stride = 0, .count = 1}; }
inline Complex at(ConstSplit x, int i) { return {x.re[i], x.im[i]}; }
inline Complex at(Split x, int i) { return {x.re[i], x.im[i]}; }
inline void put(Split x, int i, Complex value) {
  x.re[i] = value.real();
  x.im[i] = value.imag();
}
inline void clear(Split x, int from, int to) {
  std::fill(x.re + from, x.re + to, 0.0);
  std::fill(x.im + from, x.im + to, 0.0);
}
inline void copy(ConstSplit from, Split to, int n) {
  std::copy_n(from.re, n, to.re);
  std::copy_n(from.im, n, to.im);
}
inline void copy_padded(ConstSplit from, int count, Split to, int n) {
  copy(from, to, count);
  clear(to, count, n);
}
inline void scale(Split x, int n, double factor) {
  kernels().scale(x.re, x.re, factor, n);
  kernels().scale(x.im, x.im, factor, n);
}
inline double energy(ConstSplit x, int from, int to) {
  return kernels().real_dot(x.re + from, x.re + from, to - from) +
         kernels().real_dot(x.im + from, x.im + from, to - from);
}

// `count` signals of one length, zero at first. Each has spare room past its padded end, which
// keeps equal indices out of the same cache set and lets a loop read one sample ahead.
class Signals {
 public:
  explicit Signals(int length, int count = 1)
      : part_(padded(length) + kAlignment), storage_(2 * part_ * count + kAlignment) {
    const auto address = reinterpret_cast<std::uintptr_t>(storage_.data()) / sizeof(double);
    first_ = storage_.data() + (kAlignment - address % kAlignment) % kAlignment;
#ifdef __SANITIZE_ADDRESS__
    // All signals share one allocation, where running from one into the next would go unseen.
    for (Index j = 1; j <= 2 * count; ++j) {
      ASAN_POISON_MEMORY_REGION(first_ + j * part_ - (kAlignment - 1),
                                (kAlignment - 1) * sizeof(double));
    }
#endif
  }
  Signals(Signals&&) = default;
  Signals& operator=(Signals&&) = default;

  Split operator[](int j) { return {first_ + 2 * part_ * j, first_ + 2 * part_ * j + part_}; }
  ConstSplit read(int j = 0) const {
    return {first_ + 2 * part_ * j, first_ + 2 * part_ * j + part_};
  }
  void clear_imaginary(int j) { std::fill_n((*this)[j].im, part_ - kAlignment + 1, 0.0); }
  Columns columns(int first, int count, int offset = 0) const {
    const ConstSplit x = read(first);
    return {.re = x.re + offset, .im = x.im + offset, .stride = 2 * part_, .count = count};
  }

 private:
  static constexpr int kAlignment = 8;  // doubles in the widest vector
  Index part_;
  std::vector<double> storage_;
  double* first_;
};

// Finds a power of two that brings a signal near unit norm, so that no later square overflows.
Status find_scale(const Complex* fid, int length, double& scale);

// Copies a FID at that scale and zeroes the padding.
Status load_scaled(const Complex* fid, int length, Split out, double& scale);

// The noise's standard deviation per real or imaginary part, from differences near the end.
double tail_noise(ConstSplit x, int length);
constexpr int kSpoiledEnd = 16;  // the last part in so many may hold the receiver filter's burst
constexpr int kNoiseLag = 2;     // samples; cancels the receiver's last, alternating burst

// Both reorder the values. The first is std::nth_element, without its mispredicted branches.
double select_rank(double* values, int rank, int count);
double median(double* values, int count);
constexpr double kMadToSd = 1.48;  // a Gaussian's deviation over its median absolute deviation

}  // namespace nwsmrs
