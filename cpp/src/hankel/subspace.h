// The signal subspace of a square Hankel matrix, which is never formed. The matrix is complex
// symmetric, so Takagi-Lanczos needs one FFT product a step.
//
// It stays in double precision. Single would remove water as well, but needs full
// reorthogonalisation, which costs a fifth more, and rebuilds a noise-free signal only to 2e-5.
#pragma once

#include <vector>

#include "hankel/drift.h"
#include "hankel/product.h"
#include "linalg/takagi.h"

namespace nwsmrs {

// Residual over value. 0.05 is up to 1.6 times as fast, but its false poles make ten times the
// error.
constexpr double kRitzTolerance = 0.02;
constexpr int kMostQuarters = 3;  // of the order may be signal; the rest must show the noise

// The singular value that noise of this variance reaches in a Hankel matrix.
double noise_ceiling(int order, double variance);

class HankelSubspace {
 public:
  HankelSubspace(int longest, int most_steps);

  // Begins anew with the matrix H[i][j] = x[i + j] of the first `length` samples.
  void start(ConstSplit x, int length);
  // Adds a Lanczos vector. False if there is no room, or nothing left of the matrix.
  bool step();
  // Computes the leading Ritz values and vectors of the steps so far, at most `limit`.
  bool solve(int limit);

  // Steps until `limit` Ritz vectors have converged or, if `automatic`, those that stand above
  // the noise. Returns their number, or -1 on failure.
  int find_signal(int limit, bool automatic);
  // For a fixed rank, where the matrix is then compressed from both sides, which squares the
  // vectors' errors. Those of noise are not waited for, and left out if they have not converged.
  int find_roughly(int limit);
  // The singular value that noise would reach if the first `rank` hold all the signal.
  double noise_ceiling(int rank) const;

  // The root mean square of the singular values that the steps have not yet reached.
  double level_of_rest() const;

  int order() const { return order_; }
  int steps() const { return steps_; }
  double last_beta() const { return beta_[steps_ - 1]; }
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
  // out = factor times Ritz vector k, zero-padded.
  void ritz_vector(int k, double factor, Split out) const;
  // The same for a real matrix, with the phase that makes the vector real.
  void real_ritz_vector(int k, double factor, double* out);
  // out = H conj(u), where u is Ritz vector k.
  void ritz_image(int k, ConstSplit u, Split out);
  // Entry `row` of Ritz vector k.
  Complex entry(int row, int k) const;

 private:
  bool has_settled(int wanted) const;
  int significant_rank(int limit) const;
  double orthogonalise(Split v, int count);
  bool restart(int index);
  void overlap_of_ritz_vectors(int rank, ComplexMatrix& out);
  void to_ritz_rows(int rank, ComplexMatrix& out);
  Tridiagonal tridiagonal() const { return {pairs(alpha_.data()), beta_.data(), steps_}; }
  // These leave out the imaginary parts of a real matrix's vectors, which stay zero.
  Columns lanczos(int first, int count, int offset = 0) const;
  double norm(Split v) const;
  void normalise(Split v, double norm) const;

  int most_steps_;
  int order_ = 0, steps_ = 0, solved_ = 0;
  // The Lanczos vectors that may have an imaginary part left in them.
  int complex_vectors_ = 0;
  bool exhausted_ = false;
  double squared_norm_ = 0, reached_ = 0;
  HankelProduct hankel_;
  Drift drift_{most_steps_};
  Signals work_, basis_, pieces_;
  std::vector<Complex> alpha_ = zeros<Complex>(most_steps_);
  std::vector<Complex> weights_ = zeros<Complex>(most_steps_ + 1);
  std::vector<double> beta_ = zeros(most_steps_);
  ComplexMatrix small_{most_steps_, most_steps_}, product_{most_steps_, most_steps_};
  TridiagonalSvd svd_{most_steps_};
};

}  // namespace nwsmrs
