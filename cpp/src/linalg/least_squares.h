// Nonlinear least squares within bounds: Levenberg-Marquardt steps, each an exact bounded
// quadratic programme solved by block principal pivoting (Júdice and Pires 1994).
#pragma once

#include <vector>

#include "linalg/symmetric.h"

namespace nwsmrs {

// Damping is a share of the curvature's diagonal. Past the most, no step is left to take.
constexpr double kFirstDamping = 1e-6, kLeastDamping = 1e-9, kMostDamping = 1e6;
constexpr double kDampingFactor = 10;  // up after a failed step, down after a good one

// cost(p + s) is about cost - 2 gradient^T s + s^T curvature s.
struct NormalEquations {
  explicit NormalEquations(int largest) : curvature(largest, largest), gradient(largest) {}

  void reset(int size) {
    curvature.reset(size, size);
    std::fill(gradient.begin(), gradient.end(), 0.0);
    cost = 0;
  }
  // Adds the term ((value - mean) / sd)^2 for parameter i.
  void add_prior(int i, double value, double mean, double sd) {
    curvature(i, i) += 1 / square(sd);
    gradient[i] += (mean - value) / square(sd);
    cost += square((value - mean) / sd);
  }

  RealMatrix curvature;
  std::vector<double> gradient;
  double cost = 0;
};

// Costs are in units of the noise variance.
class LeastSquaresProblem {
 public:
  virtual void linearise(const double* parameters, NormalEquations& equations) = 0;
  // With the weights of the last linearisation.
  virtual double cost(const double* parameters) = 0;

 protected:
  ~LeastSquaresProblem() = default;
};

// The equations are solved in the precision of T, for which see SymmetricSystem.
template <class T = double>
class BoundedSolver {
 public:
  explicit BoundedSolver(int largest);

  // One step on the given equations; returns the drop in cost that they promise.
  double step(const NormalEquations& equations, double damping, const double* from, double* to);
  // Iterates until a step promises less than `tolerance`. False if it never does.
  bool minimise(LeastSquaresProblem& problem, double* parameters, double tolerance, int iterations);
  // The inverse curvature at the last linearisation; a parameter with equal bounds gets zeros.
  const RealMatrix& covariance();
  // The same for sums of parameters, with their values after a step from `from` without bounds.
  void posterior(const std::vector<Sum>& sums, const double* from, double* values,
                 ScaledCovariance<T>& out);

  std::vector<double> lower, upper;
  NormalEquations equations;
  double last_gain = 0;  // of the last step that `minimise` took

 private:
  enum class Side : char { free, lower, upper };

  void solve_free(const NormalEquations& equations, double damping, const double* from);
  int factor_unfixed();

  SymmetricSystem<T> system_{equations.curvature.rows()};
  RealMatrix covariance_ = equations.curvature;
  std::vector<double> step_ = zeros(lower.size()), right_side_ = step_, trial_ = step_,
                      pull_ = step_;
  std::vector<Side> side_ = zeros<Side>(lower.size()), wanted_ = side_;
  std::vector<int> free_ = zeros<int>(lower.size());
};

}  // namespace nwsmrs
