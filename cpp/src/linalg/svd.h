// Singular values and left singular vectors of a square complex matrix (Golub and Kahan 1965).
#pragma once

#include <vector>

#include "linalg/unitary.h"

namespace nwsmrs {

class LeftSvd {
 public:
  explicit LeftSvd(int largest);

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

  std::vector<double> diagonal_, above_, values_;
  std::vector<int> order_;
  std::vector<Complex> row_, work_;
  std::vector<Reflection> reflections_;
  RealMatrix turns_;
  ComplexMatrix vectors_;
};

}  // namespace nwsmrs
