// The largest singular values of a complex symmetric tridiagonal matrix, and their left vectors.
#pragma once

#include <vector>

#include "base/signal.h"
#include "linalg/svd.h"

namespace nwsmrs {

class TridiagonalSvd {
 public:
  explicit TridiagonalSvd(int largest);

  // Finds the first `count` of them. False if that failed.
  bool compute(const Tridiagonal& t, int count);

  // Largest first.
  const double* values() const { return values_.data(); }
  const ComplexMatrix& vectors() const { return vectors_; }

 private:
  bool are_distinct(int count) const;
  bool compute_densely(const Tridiagonal& t, int count);

  std::vector<double> values_, residuals_;
  Signals work_;
  ComplexMatrix vectors_, dense_;
  LeftSvd svd_;
};

}  // namespace nwsmrs
