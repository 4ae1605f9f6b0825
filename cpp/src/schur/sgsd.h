// The simultaneous generalized Schur decomposition (De Lathauwer et al. 2004): one pair of
// unitary factors that makes several matrices as upper triangular as possible.
#pragma once

#include <vector>

#include "schur/qz.h"

namespace nwsmrs {

class Sgsd {
 public:
  Sgsd(int largest_order, int count);

  // Fill these, at one order and a moderate scale; they are transformed in place.
  ComplexMatrix& matrix(int r) { return matrices_[r]; }
  int count() const { return static_cast<int>(matrices_.size()); }

  // Start from the QZ of two generic mixtures. It is enough where the matrices can be
  // diagonalised together, as those of damped sinusoids can.
  bool start_from_mixtures();
  // Other matrices allow only one order of the eigenvalues, which this start finds.
  bool start_by_deflation();
  // Jacobi sweeps until they no longer gain. False if they still do at the limit.
  bool refine(int most_sweeps);

  // The norm of all that lies below the diagonals, over the norm of the whole.
  double residual() const;
  int sweeps() const { return sweeps_; }

  // The whole decomposition of row-major matrices of any scale. The factors of a run that did not
  // converge are still unitary, and are returned.
  Status execute(const Complex* matrices, Complex* q, Complex* z, Complex* triangles,
                 double& residual);

 private:
  int order() const { return matrices_[0].rows(); }
  bool decompose_mixtures(int from);
  void eigenvector(int j);
  double misalignment(int from);
  void deflate(int from);
  double column_residual(int from) const;
  bool newton_direction(int from);
  void sweep();

  std::vector<ComplexMatrix> matrices_;
  ComplexMatrix q_{order(), order()}, z_ = q_, a_ = q_, b_ = q_, left_ = q_, right_ = q_;
  ComplexMatrix images_{order(), count()};
  std::vector<Complex> best_ = zeros<Complex>(order()), vector_ = best_, image_ = best_;
  std::vector<Complex> work_ = zeros<Complex>(order());
  int sweeps_ = 0;
};

}  // namespace nwsmrs
