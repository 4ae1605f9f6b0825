// The simultaneous fit of spectrum and diffusion decay (Döring et al. 2018, Eq. 11).
//
// Amplitudes, ADCs and the groups' shifts and widths are shared. Each spectrum keeps its own phase,
// shift, broadening, signed signals and noise level; those are eliminated spectrum by spectrum, so
// the cost is linear in the number of spectra.
#pragma once

#include <vector>

#include "fit/model.h"
#include "fit/priors.h"

namespace nwsmrs {

// adc[first] - adc[second] is about mean +- sd; `second` is -1 for a prior on one alone.
struct DecayPrior {
  int first, second;
  double mean, sd;
};

struct SeriesSetup {
  std::vector<double> b_values;
  std::vector<int> decay_of;       // per signal that is not signed: which ADC it has
  std::vector<double> lowest_adc;  // per ADC
  std::vector<DecayPrior> priors;
  double baseline_per_ppm = 1;
};

class SeriesFit {
 public:
  SeriesFit(const FitSetup& fit, const SeriesSetup& series);

  // The shared parameters are those of Layout at b = 0, then the ADCs.
  int shared_count() const { return shared_count_; }
  // `shared` and `own` (Layout::kShared per spectrum) hold the start, and then the result.
  // `lineshape` serves all spectra; it and `noise_shapes` may be null.
  Status execute(const Complex* fids, const Complex* lineshape, const double* noise_shapes,
                 double* shared, double* own, double* covariance);

 private:
  // One spectrum's own parameters, and their part of the normal equations.
  struct Part {
    Part(int length, int own_count, int shared_count);

    Spectrum spectrum;
    std::vector<double> values, trial, lower, upper, gradient;
    RealMatrix curvature, coupling, solved;  // own x own, and twice own x (shared + 1)
  };

  void expand(int j, const double* shared, const double* own);
  double linearise(const double* shared);
  void eliminate(double damping);
  double try_step(double damping, const double* shared, double& promised);
  double decay_prior_cost(const double* shared, NormalEquations* equations) const;
  bool minimise(double* shared);

  SeriesSetup series_;
  SpectrumModel model_;
  Layout layout_;
  Priors priors_;
  int decaying_, own_count_, shared_count_;
  double scale_ = 1;
  NormalEquations single_, joint_;
  BoundedSolver solver_;
  RealMatrix factor_;
  std::vector<Part> parts_;
  std::vector<double> expanded_, fading_, trial_, column_;
};

}  // namespace nwsmrs
