// Storage for signals in single precision.
#pragma once

#include <algorithm>

#include "base/aligned.h"
#include "base/kernels.h"

namespace nwsmrs {

inline void clear(Single x, int from, int to) {
  if (from >= to) return;
  std::fill(x.re + from, x.re + to, 0.0f);
  std::fill(x.im + from, x.im + to, 0.0f);
}

// `count` signals of one length, a multiple of kBlock, and zero at first.
class Singles {
 public:
  // The spare room keeps equal indices out of the same cache set.
  Singles(int length, int count)
      : part_(length + kWidestSingles), storage_(2 * part_ * count), first_(storage_.data()) {}
  Singles(Singles&&) = default;
  Singles& operator=(Singles&&) = default;

  Single operator[](int j) const { return {first_ + 2 * part_ * j, first_ + part_ * (2 * j + 1)}; }

 private:
  Index part_;
  Aligned<float> storage_;
  float* first_;
};

}  // namespace nwsmrs
