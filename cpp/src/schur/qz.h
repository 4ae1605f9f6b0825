// The complex generalized Schur decomposition (Moler and Stewart 1973).
#pragma once

#include "linalg/unitary.h"

namespace nwsmrs {

constexpr int kMaxOrder = 512;  // rows; the work grows with their cube

// Overwrites a and b with upper triangles such that a = q * a' * z^H, and likewise b. The diagonal
// of b is real and not negative. Entries must be of moderate size. False if it did not converge.
bool qz(ComplexMatrix& a, ComplexMatrix& b, ComplexMatrix& q, ComplexMatrix& z);

// The same on row-major matrices of any scale.
class QzPlan {
 public:
  explicit QzPlan(int order);

  Status execute(const Complex* a, const Complex* b, Complex* a_out, Complex* b_out, Complex* q,
                 Complex* z);

 private:
  int order_;
  ComplexMatrix a_, b_, q_, z_;
};

int checked_order(int order);
// These take the leading `order` rows and columns.
void load_rows(const Complex* rows, int order, double scale, ComplexMatrix& m);
// Writes NaN for a scale that is NaN.
void store_rows(const ComplexMatrix& m, int order, double scale, Complex* rows);

}  // namespace nwsmrs
