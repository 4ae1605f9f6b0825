// The simultaneous generalized Schur decomposition (De Lathauwer et al. 2004): one pair of
// unitary factors that makes several matrices as upper triangular as possible.
#pragma once

#include <optional>
#include <vector>

#include "schur/deflation.h"

namespace nwsmrs {

class Sgsd {
 public:
  // With `only_diagonals`, there is no room for `execute`.
  Sgsd(int largest_order, int count, bool only_diagonals = false);

  // Fill these, at one order and a moderate scale.
  ComplexMatrix& matrix(int r) { return matrices_[r]; }
  int count() const { return static_cast<int>(matrices_.size()); }

  // Starts from the QZ of two generic mixtures, which is enough where the matrices can be
  // diagonalised together, as those of damped sinusoids can. Then makes up to so many sweeps.
  bool find_diagonals(int most_sweeps);
  // The same for pairs of matrices, each a pencil with the same eigenvalues. QZ takes the one
  // pencil that fits them all best, which keeps weak values that a mixture would drown. Uses them
  // up.
  bool find_diagonals_of_pairs(int most_sweeps);
  Complex diagonal(int r, int k) const { return form_(r, k, k); }
  int sweeps() const { return sweeps_; }

  // The whole decomposition of row-major matrices of any scale. The factors of a run that did not
  // converge are still unitary, and are returned.
  Status execute(const Complex* matrices, Complex* q, Complex* z, Complex* triangles,
                 double& residual);

 private:
  int order() const { return matrices_[0].rows(); }
  bool start_from_mixtures();
  bool decompose_best_pencil();
  void gather_columns();
  void transform();
  // Jacobi sweeps until they no longer gain. False if they still do at the limit.
  bool refine(int most_sweeps, const Stack& stack);
  double energy_below() const;
  double energy() const;

  std::vector<ComplexMatrix> matrices_;
  ComplexMatrix q_{order(), order()}, z_ = q_, a_ = q_, b_ = q_, adjoint_ = q_;
  Qz qz_{order()};
  MatrixStack form_{order(), count()};
  std::optional<Deflation> deflation_;
  int sweeps_ = 0;
};

}  // namespace nwsmrs
