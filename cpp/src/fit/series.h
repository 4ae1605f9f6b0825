// The simultaneous fit of spectrum and diffusion decay (Döring et al. 2018, Eq. 11).
//
// Amplitudes, ADCs, a Lorentzian width and the groups' shifts and widths are shared. Each spectrum
// keeps its own lineshape, phase, shift, further broadening, signed signals and noise level; those
// are eliminated spectrum by spectrum, so the cost is linear in the number of spectra.
#pragma once

#include <array>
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
  std::vector<int> decay_of;       // by spectrum and signal that is not signed: its ADC
  std::vector<double> lowest_adc;  // per ADC
  std::vector<DecayPrior> priors;
  double baseline_per_ppm = 1;
  // The priors of each spectrum's further Lorentzian width, and of its gauss2 and skew.
  std::array<double, 3> shape_means = {}, shape_sds = {1e3, 1e6, 1e6};
};

class SeriesFit {
 public:
  SeriesFit(const FitSetup& fit, const SeriesSetup& series);

  // The shared parameters are those of Layout at b = 0, then the ADCs.
  int shared_count() const { return shared_count_; }
  // `shared` and `own` (Layout::kShared per spectrum) hold the start; `shared` gets the result.
  // `lineshapes` and `noise_shapes` are per spectrum, and may be null.
  Status execute(const Complex* fids, const Complex* lineshapes, const double* noise_shapes,
                 double* shared, const double* own, double* covariance);
  // After `execute`: spectrum j's parameters by Layout, and what it alone says of them, without any
  // prior. Amplitudes are in the input's units.
  void describe(int j, const double* shared, double* values, double* gradient, double* curvature);

 private:
  // One spectrum's own parameters, and their part of the normal equations.
  struct Part {
    Spectrum spectrum;
    int own, shared;  // how many parameters
    std::vector<double> values = zeros(own), trial = values, lower = values, upper = values;
    std::vector<double> gradient = zeros(own);
    RealMatrix curvature{own, own}, coupling{own, shared}, solved{own, shared + 1};
  };

  void expand(int j, const double* shared, const double* own);
  double shape_prior_cost(const double* own, Part* equations) const;
  double linearise(const double* shared);
  void eliminate(double damping);
  double try_step(double damping, const double* shared, double& promised);
  double decay_prior_cost(const double* shared, NormalEquations* equations) const;
  bool minimise(double* shared);

  SeriesSetup series_;
  SpectrumModel model_;
  Layout layout_{model_.setup()};
  Priors priors_{model_.setup()};
  int decaying_ = layout_.signals - model_.setup().signed_signals;
  int own_count_ = model_.setup().signed_signals + Layout::kShared;
  int shared_count_ = layout_.size() + static_cast<int>(series_.lowest_adc.size());
  double scale_ = 1;
  NormalEquations single_{layout_.size()}, joint_{shared_count_};
  BoundedSolver<> solver_{shared_count_};
  RealMatrix factor_{own_count_, own_count_};
  std::vector<Part> parts_;
  std::vector<double> expanded_ = zeros(layout_.size()), fading_ = zeros(layout_.size());
  std::vector<double> trial_ = zeros(shared_count_), column_ = zeros(shared_count_);
};

}  // namespace nwsmrs
