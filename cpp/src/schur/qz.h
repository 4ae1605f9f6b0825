// The complex generalized Schur decomposition (Moler and Stewart 1973).
#pragma once

#include "schur/stack.h"

namespace nwsmrs {

constexpr int kMaxOrder = 512;  // rows; the work grows with their cube

int checked_order(int order);

class Qz {
 public:
  explicit Qz(int largest_order) : pencil_(largest_order, 2) {}

  // Overwrites a and b with upper triangles such that a = q * a' * z^H, and likewise b. The
  // diagonal of b is real and not negative. q may be null. False if it did not converge.
  bool compute(ComplexMatrix& a, ComplexMatrix& b, ComplexMatrix* q, ComplexMatrix& z);

 private:
  MatrixStack pencil_;
};

// The same on row-major matrices.
class QzPlan {
 public:
  explicit QzPlan(int order) : order_(checked_order(order)) {}

  Status execute(const Complex* a, const Complex* b, Complex* a_out, Complex* b_out, Complex* q,
                 Complex* z);

 private:
  int order_;
  Qz qz_{order_};
  ComplexMatrix a_{order_, order_}, b_ = a_, q_ = a_, z_ = a_;
};

void load_rows(const Complex* rows, double scale, ComplexMatrix& m);
// Writes NaN for a scale that is NaN.
void store_rows(const ComplexMatrix& m, double scale, Complex* rows);

}  // namespace nwsmrs
