// A start for SGSD where the matrices allow only one order of the eigenvalues. Column by column, it
// takes the eigenvector of two mixtures that suits all matrices best, and corrects it by them all.
#pragma once

#include <span>
#include <vector>

#include "schur/qz.h"

namespace nwsmrs {

// The weights of matrix r in two mixtures, which fit no pattern.
inline Complex first_mixture(int r) { return phasor(2.399963 * r * (r + 1) / 2 + 0.9 * r); }
inline Complex second_mixture(int r) { return phasor(-1.1 * r - 0.57 * r * r); }

// Nearly the leading singular vector of the `count` vectors that `vector(r)` points to; not scaled.
template <class Vectors>
void common_direction(const Vectors& vector, int count, int length, Complex* out) {
  const Complex* largest = vector(0);
  double most = 0;
  for (int r = 0; r < count; ++r) {
    const double own = squared_norm(vector(r), length);
    if (own > most) largest = vector(r);
    most = std::max(most, own);
  }
  std::fill_n(out, length, Complex{});
  for (int r = 0; r < count; ++r) axpy(out, vector(r), dot(vector(r), largest, length), length);
}

class Deflation {
 public:
  Deflation(int order, int count) : order_(order), count_(count) {}

  bool find(std::span<const ComplexMatrix> matrices, ComplexMatrix& q, ComplexMatrix& z);

 private:
  int size() const { return blocks_.cols(); }
  Complex* block(int r, int j) { return blocks_.column(j) + r * size(); }
  bool find_candidates();
  void eigenvector(int j, Complex* out);
  double choose_candidate();
  double misalignment(Complex* images);
  double misalignment_of_vector();
  void turn_to_vector(ComplexMatrix& q, ComplexMatrix& z);
  bool linearise();
  bool newton_direction();
  double settle_column(ComplexMatrix& q, ComplexMatrix& z);
  void drop_first();

  int order_, count_, chosen_ = 0;
  double negligible_ = 0, usual_ = 0;  // energies left in a column
  // What is left of the matrices, one below the other.
  ComplexMatrix blocks_{count_ * order_, order_}, images_ = blocks_, adjoint_ = blocks_;
  ComplexMatrix a_{order_, order_}, b_ = a_, right_ = a_, candidates_ = a_;
  Qz qz_{order_};
  std::vector<Complex> vector_ = zeros<Complex>(order_), image_ = vector_;
  std::vector<Complex> work_ = zeros<Complex>(count_ * order_);
};

}  // namespace nwsmrs
