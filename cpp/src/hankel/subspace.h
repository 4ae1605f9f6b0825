// The signal subspace of a square Hankel matrix, which is never formed. The matrix is complex
// symmetric, so Takagi-Lanczos needs one FFT product a step.
#pragma once

#include <vector>

#include "fft/fft.h"
#include "linalg/svd.h"

namespace nwsmrs {

class HankelSubspace {
 public:
  HankelSubspace(int longest, int most_steps);

  // Begins anew with the matrix H[i][j] = x[i + j] of the first `length` samples.
  void start(ConstSplit x, int length);
  // Adds a Lanczos vector. False if there is no room, or nothing left of the matrix.
  bool step();
  // Computes the Ritz values and vectors of the steps so far.
  bool solve();

  int order() const { return order_; }
  int steps() const { return steps_; }
  double last_beta() const { return beta_[steps_ - 1]; }
  double squared_norm() const { return squared_norm_; }
  double value(int k) const { return svd_.values()[k]; }
  // How many leading Ritz vectors, at most `limit`, are converged and not numerically null.
  int converged(int limit, double tolerance) const;
  int numerical_rank() const;

  // With u the first `rank` Ritz vectors: out = u[:-1]^H u[1:].
  void shifted_overlap(int rank, ComplexMatrix& out);
  // out = u^H H conj(u).
  void projected(int rank, ComplexMatrix& out);
  // out = u^H y, for a signal y of order() samples.
  void coordinates(ConstSplit y, int rank, Complex* out);
  // Entry `row` of Ritz vector k.
  Complex entry(int row, int k) const;

 private:
  void apply(ConstSplit q, Split out);
  double orthogonalise(Split v, int count);
  bool restart(int index);
  void fill_tridiagonal(ComplexMatrix& t) const;

  int most_steps_;
  int order_ = 0, transform_ = 0, steps_ = 0;
  bool exhausted_ = false;
  double squared_norm_ = 0;
  Fft fft_;
  Signals spectrum_, work_, basis_;
  std::vector<Complex> alpha_, weights_;
  std::vector<double> beta_;
  ComplexMatrix small_, product_;
  LeftSvd svd_;
};

}  // namespace nwsmrs
