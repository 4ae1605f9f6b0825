#include "linalg/least_squares.h"

namespace nwsmrs {

template <class T>
BoundedSolver<T>::BoundedSolver(int largest)
    : lower(largest, -kInfinity), upper(largest, kInfinity), equations(largest) {}

template <class T>
void BoundedSolver<T>::solve_free(const NormalEquations& eq, double damping, const double* from) {
  const int n = eq.curvature.rows();
  int count = 0;
  for (int i = 0; i < n; ++i) {
    if (side_[i] == Side::free) free_[count++] = i;
    step_[i] = side_[i] == Side::free ? 0 : (side_[i] == Side::lower ? lower : upper)[i] - from[i];
  }
  for (int j = 0; j < count; ++j) right_side_[j] = eq.gradient[free_[j]];
  for (int i = 0; i < n; ++i) {
    if (step_[i] == 0) continue;
    for (int j = 0; j < count; ++j) right_side_[j] -= eq.curvature(free_[j], i) * step_[i];
  }
  system_.factor(eq.curvature, free_.data(), count, damping);
  system_.solve(right_side_.data());
  for (int j = 0; j < count; ++j) step_[free_[j]] = right_side_[j];
}

template <class T>
double BoundedSolver<T>::step(const NormalEquations& eq, double damping, const double* from,
                              double* to) {
  const int n = eq.curvature.rows();
  for (int i = 0; i < n; ++i) {
    const bool held = lower[i] == upper[i] || (from[i] <= lower[i] && eq.gradient[i] <= 0);
    side_[i] = held                                        ? Side::lower
               : from[i] >= upper[i] && eq.gradient[i] > 0 ? Side::upper
                                                           : Side::free;
  }
  int fewest = n + 1, patience = 0;
  constexpr int kRoundsEach = 4, kSpareRounds = 10;  // ends a cycle that rounding keeps going
  constexpr int kPatience = 3;         // rounds without progress before swaps go one at a time
  constexpr double kLeastGain = 1e-8;  // noise variances that leaving a bound must promise
  for (int round = 0; round < kRoundsEach * n + kSpareRounds; ++round) {
    solve_free(eq, damping, from);
    int wrong = 0, last_wrong = 0;
    for (int i = 0; i < n; ++i) {
      wanted_[i] = side_[i];
      const double stiffness = eq.curvature(i, i);
      if (side_[i] == Side::free) {
        if (from[i] + step_[i] < lower[i]) wanted_[i] = Side::lower;
        if (from[i] + step_[i] > upper[i]) wanted_[i] = Side::upper;
        pull_[i] = 0;
      } else {
        const double pull = pull_[i] = eq.gradient[i] - damping * stiffness * step_[i] -
                                       dot(eq.curvature.column(i), step_.data(), n);
        const bool inward = side_[i] == Side::lower ? pull > 0 : pull < 0;
        if (lower[i] < upper[i] && inward && square(pull) > kLeastGain * stiffness)
          wanted_[i] = Side::free;
      }
      if (wanted_[i] != side_[i]) {
        ++wrong;
        last_wrong = i;
      }
    }
    if (wrong == 0) break;
    patience = wrong < fewest ? kPatience : patience - 1;
    fewest = std::min(fewest, wrong);
    // Swapping all at once can cycle; swapping only the last one cannot.
    if (patience > 0) {
      side_.swap(wanted_);
    } else {
      side_[last_wrong] = wanted_[last_wrong];
    }
  }
  double gain = 0;
  for (int i = 0; i < n; ++i) {
    gain += step_[i] * (eq.gradient[i] + pull_[i] + damping * eq.curvature(i, i) * step_[i]);
    to[i] = std::clamp(from[i] + step_[i], lower[i], upper[i]);
  }
  return gain;
}

template <class T>
bool BoundedSolver<T>::minimise(LeastSquaresProblem& problem, double* parameters, double tolerance,
                                int iterations) {
  constexpr double kGoodShare = 0.5, kPoorFactor = 3;        // a step under that share is poor
  constexpr double kAfterPoor = 1e-4, kAfterFailure = 1e-3;  // less would hardly change a step
  double damping = kFirstDamping;
  for (int iteration = 0; iteration < iterations; ++iteration) {
    problem.linearise(parameters, equations);
    if (!std::isfinite(equations.cost)) return false;
    const int n = equations.curvature.rows();
    for (;; damping = std::max(kDampingFactor * damping, kAfterFailure)) {
      if (damping > kMostDamping) return true;
      const double promised = step(equations, damping, parameters, trial_.data());
      const double gained = equations.cost - problem.cost(trial_.data());
      if (gained > 0) std::copy_n(trial_.begin(), n, parameters);
      if (std::abs(promised) < tolerance) return true;
      if (gained > 0) {
        last_gain = gained;
        damping = gained > kGoodShare * promised ? std::max(damping / kDampingFactor, kLeastDamping)
                                                 : std::max(kPoorFactor * damping, kAfterPoor);
        break;
      }
    }
  }
  return false;
}

template <class T>
int BoundedSolver<T>::factor_unfixed() {
  int count = 0;
  for (int i = 0; i < equations.curvature.rows(); ++i) {
    if (lower[i] != upper[i]) free_[count++] = i;
  }
  system_.factor(equations.curvature, free_.data(), count, kRelativeRidge);
  return count;
}

template <class T>
const RealMatrix& BoundedSolver<T>::covariance() {
  factor_unfixed();
  covariance_.reset(equations.curvature.rows(), equations.curvature.rows());
  system_.invert(covariance_);
  return covariance_;
}

template <class T>
void BoundedSolver<T>::posterior(const std::vector<Sum>& sums, const double* from, double* values,
                                 ScaledCovariance<T>& out) {
  const int count = factor_unfixed();
  for (int j = 0; j < count; ++j) right_side_[j] = equations.gradient[free_[j]];
  system_.solve(right_side_.data());
  std::copy_n(from, equations.curvature.rows(), trial_.begin());
  for (int j = 0; j < count; ++j) trial_[free_[j]] += right_side_[j];
  for (const Sum& sum : sums) *values++ = sum.of(trial_.data());
  system_.project(sums, out);
}

template class BoundedSolver<double>;
template class BoundedSolver<float>;

}  // namespace nwsmrs
