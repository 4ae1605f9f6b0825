// Estimates, without touching the vectors, how far a Lanczos vector has drifted from being
// orthogonal to the earlier ones (Simon 1984). The drift is mostly towards the first few, which
// hold the water, so most steps need to be reorthogonalised against those alone.
#pragma once

#include <vector>

#include "base/types.h"

namespace nwsmrs {

class Drift {
 public:
  explicit Drift(int most_steps);

  // Takes the steps so far, and returns how many leading vectors the new one must be freed of.
  // `norm` is that of the whole matrix.
  int advance(const Tridiagonal& t, double norm);
  // The new vector is orthogonal to the first `count`.
  void forget(int count);

 private:
  // The products of the earlier vectors with the newest, and with the one before it.
  std::vector<Complex> newest_, previous_;
  std::vector<double> allowed2_;
  int repeat_ = 0;
};

}  // namespace nwsmrs
