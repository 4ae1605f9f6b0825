// The soft constraints of a linear-combination fit.
//
// Each is a mixture: mostly the stated spread, but now and then one many times as wide, as in
// disease. The fit sees a Gaussian in its place. While the spectrum is still being found, that
// simply widens with the distance. `settle` then picks, by expectation propagation (Minka 2001),
// the Gaussians that give the mixture's own posterior mean and variance. So a prior that the data
// contradict lets go, and one that they half contradict widens the uncertainty.
#pragma once

#include <vector>

#include "fit/setup.h"
#include "linalg/least_squares.h"

namespace nwsmrs {

// Expects the parameters in the order of Layout.
class Priors {
 public:
  explicit Priors(const FitSetup& setup);

  // Before each fit. The water has the field's shape, so little but a Lorentzian is added to it.
  void restart(bool has_lineshape);
  // Until they have settled, also fixes how tight they are until the next call.
  void add(const double* parameters, NormalEquations& equations);
  double cost(const double* parameters) const;
  // In place of `add`. The solver's equations must be the data's at `parameters`.
  void settle(const double* parameters, BoundedSolver<float>& solver);
  // Of the ties on the signals in `rise`, on a row . amplitudes.
  struct Influence {
    double shortfall = 0;  // when the true amplitudes rise so
    double pull = 0;       // by how much they have moved it, to first order
  };
  // `spread` is the amplitudes' covariance times the row.
  Influence influence(const double* parameters, const double* spread, const double* rise);

  // The wide part of a mixture.
  struct Tail {
    double share = 0;    // of all cases
    double wider = 1;    // than the stated spread
    double stretch = 0;  // of the squared distance, added to its variance: so no value is too far
  };

 private:
  static constexpr int kMostRevisions = 12;  // revising for ever could keep a fit from converging
  static constexpr int kShapeTies = 3;

  // The weighted sum of parameters is `mean` to within `sd`, or within scale . amplitudes.
  struct Tie {
    Sum sum;
    Tail tail = {};
    Sum scale = {};
    double mean = 0, sd = 1;
    double precision = 0, centre = 0;  // of the Gaussian in its place
    bool is_of_amplitudes = false;

    // Adds its Gaussian in place of one that the equations hold already.
    void add(const double* parameters, NormalEquations& equations, double held_precision = 0,
             double held_centre = 0) const;
  };

  void tie_widths(const std::vector<Group>& groups);
  void scale_ties(const double* parameters, const NormalEquations& equations);
  void match(int index, int first_needed);

  Layout layout_;
  double hz_per_ppm_;
  std::vector<Tie> ties_;      // those of gauss2, skew and late2, then of amplitudes
  std::vector<int> mixtures_;  // the ties that have a tail
  std::vector<Sum> sums_;      // theirs
  // The posterior of those sums. The mean is `found_` plus `moved_`, in the covariance's units.
  ScaledCovariance<float> posterior_{0, 0};
  std::vector<double> found_;
  std::vector<float> moved_, column_;
  RealMatrix amplitude_rows_{0, 0};  // tie by signal
  std::vector<double> risen_;
  int revisions_ = 0;
};

}  // namespace nwsmrs
