// Singular values and left singular vectors of a square complex matrix (Golub and Kahan 1965).
#pragma once

#include <vector>

#include "linalg/unitary.h"

namespace nwsmrs {

class LeftSvd {
 public:
  explicit LeftSvd(int largest) : largest_(largest) {}

  // Destroys a. False if the iteration did not converge.
  bool compute(ComplexMatrix& a);

  // Largest first.
  const double* values() const { return values_.data(); }
  const ComplexMatrix& vectors() const { return vectors_; }

 private:
  void bidiagonalise(ComplexMatrix& a);
  bool diagonalise(int n);
  void sweep(int low, int high);
  void chase_zero(int row, int high);

  int largest_;
  std::vector<double> diagonal_ = zeros(largest_), above_ = diagonal_, values_ = diagonal_;
  std::vector<int> order_ = zeros<int>(largest_);
  std::vector<Complex> row_ = zeros<Complex>(largest_), work_ = row_;
  std::vector<Reflection> reflections_ = zeros<Reflection>(largest_);
  RealMatrix turns_{largest_, largest_};
  ComplexMatrix vectors_{largest_, largest_};
};

}  // namespace nwsmrs
