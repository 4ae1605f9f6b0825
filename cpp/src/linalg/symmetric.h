// Larger positive definite systems, by blocks.
#pragma once

#include "linalg/cholesky.h"

namespace nwsmrs {

struct Term {
  int index;
  double weight;
};

// A weighted sum of a few unknowns.
struct Sum {
  std::vector<Term> terms;

  void add(int index, double weight);
  double of(const double* values) const {
    double sum = 0;
    for (const Term& term : terms) sum += term.weight * values[term.index];
    return sum;
  }
};

// The covariance of sums i and j <= i is matrix(i, j) * units[i] * units[j].
template <class T>
struct ScaledCovariance {
  ScaledCovariance(int sums, int unknowns)
      : matrix(in_dense_blocks(sums), in_dense_blocks(sums)),
        units(sums),
        rows(matrix.rows(), in_dense_blocks(unknowns)),
        starts(matrix.rows()) {}

  Matrix<T> matrix;
  std::vector<double> units;
  Matrix<T> rows;  // workspace, as is the next
  std::vector<int> starts;
};

// Holds the Cholesky factor of some unknowns, each scaled to a diagonal of 1. In single precision
// the diagonal is raised by 2e-6, which outweighs the rounding.
template <class T>
class SymmetricSystem {
 public:
  explicit SymmetricSystem(int largest);

  // Takes the rows and columns in `chosen`, with the diagonal raised by the share `ridge`.
  void factor(const RealMatrix& a, const int* chosen, int count, double ridge);
  // For each of the chosen; a dropped unknown gets zero.
  void solve(double* b);
  // Fills the rows and columns of the chosen.
  void invert(RealMatrix& inverse);
  // The inverse, as the covariance of sums. Unknowns that were not chosen have no part in it.
  void project(const std::vector<Sum>& sums, ScaledCovariance<T>& out);

 private:
  void project_rows(ScaledCovariance<T>& out);

  Matrix<T> factor_;
  ScaledCovariance<T> inverse_;
  std::vector<T> inverse_pivots_ = zeros<T>(factor_.rows()), side_ = inverse_pivots_, work_ = side_;
  std::vector<double> scales_ = zeros(factor_.rows());
  std::vector<int> chosen_ = zeros<int>(factor_.rows()), place_of_ = chosen_;
  int count_ = 0;
};

}  // namespace nwsmrs
