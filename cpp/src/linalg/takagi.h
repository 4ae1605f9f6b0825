// The largest singular values of a complex symmetric tridiagonal matrix, and their left vectors.
#pragma once

#include <vector>

#include "base/signal.h"
#include "linalg/svd.h"

namespace nwsmrs {

class TridiagonalSvd {
 public:
  explicit TridiagonalSvd(int largest) : largest_(largest) {}

  // Finds the first `count` of them. False if that failed.
  bool compute(const Tridiagonal& t, int count);

  // Largest first.
  const double* values() const { return values_.data(); }
  const ComplexMatrix& vectors() const { return vectors_; }

 private:
  bool are_distinct(int count) const;
  bool compute_densely(const Tridiagonal& t, int count);

  int largest_;
  std::vector<double> values_ = zeros(padded(largest_)), residuals_ = values_;
  Signals work_{kTakagiWork * largest_};
  ComplexMatrix vectors_{largest_, largest_}, dense_{largest_, largest_};
  LeftSvd svd_{largest_};
};

}  // namespace nwsmrs
