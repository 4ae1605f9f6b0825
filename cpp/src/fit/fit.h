// The linear-combination fit of one spectrum. With a basis of single lines it is a fit of several
// Voigt lines with tied parameters.
#pragma once

#include <vector>

#include "fit/model.h"
#include "fit/priors.h"

namespace nwsmrs {

// Any pointer may be null.
struct FitOutput {
  double* parameters = nullptr;  // in the order of Layout
  double* covariance = nullptr;  // of the amplitudes, signals by signals
  Complex* envelope = nullptr;   // the factor that all signals share, per sample
  double* noise_sd = nullptr;
  double* baseline_per_ppm = nullptr;
  double* misfit_s = nullptr;  // until then, the misfit outweighs the noise
};

class FitPlan final : private LeastSquaresProblem {
 public:
  explicit FitPlan(const FitSetup& setup);

  // `lineshape` and `noise_shape` may be null; see SpectrumModel::load.
  Status execute(const Complex* fid, const Complex* lineshape, const double* noise_shape,
                 const FitOutput& out);

  // Replaces where the set-up looks for the spectrum, and the limits of its baseline.
  void narrow(double centre_hz, double max_shift_hz, double stiffest_per_ppm,
              double softest_per_ppm);
  // The FID of the last fit's signals, each times its weight; if `aligned`, without shift and
  // phase.
  void sum_of_last(const double* weights, Complex* out, bool aligned);
  // The decay that the last fit gave one signal.
  void decay_of_last(int signal, Complex* out);
  // How much of `row` . amplitudes is the priors', 0 to 1: the share by which they have moved it
  // or, if more, that of a true change which they would hold back. Needs the last fit's covariance.
  double prior_share_of_last(const double* row);
  // Needs it too.
  double phase_sd_of_last() const {
    return std::sqrt((*covariance_)(layout_.phase(), layout_.phase()));
  }
  SpectrumModel& model() { return model_; }

 private:
  void linearise(const double* parameters, NormalEquations& equations) override;
  double cost(const double* parameters) override;

  Status fit();
  void reset_parameters();
  void correlate_with_expected();
  void locate();
  double solve_amplitudes(double* parameters);
  void approach(const double* blur);
  void fit_roughly(double tolerance_per_number);
  bool minimise(Effort effort, double tolerance, int iterations);
  bool has_narrow_lines();
  void reweigh();
  double baseline_per_ppm() const;
  void write_covariance(double* out);
  void write(const FitOutput& out);

  SpectrumModel model_;
  Layout layout_{model_.setup()};
  Priors priors_{model_.setup()};
  MisfitFinder misfit_{model_.setup()};
  std::vector<double> blur_ = zeros(model_.setup().length);  // multiplies the variance
  const RealMatrix* covariance_ = nullptr;
  double sigmas_ = 0;      // the whole signal over its uncertainty
  bool settling_ = false;  // the next linearisation settles the priors
  Effort effort_ = Effort::fine;
  bool fresh_ = false;  // the curvature is that of the last linearisation
  BoundedSolver<float> solver_{layout_.size()};
  Spectrum spectrum_{model_.setup().length};
  double centre_hz_, max_shift_hz_, stiffest_per_ppm_, softest_per_ppm_;
  int search_length_ = 2 * fft_length(model_.setup().length);
  Fft search_fft_{search_length_};
  Signals expected_{model_.setup().length}, search_{search_length_};
  std::vector<int> search_places_ = search_fft_.places(search_length_);  // by bin
  std::vector<double> parameters_ = zeros(layout_.size()), trial_ = parameters_, best_ = trial_;
};

}  // namespace nwsmrs
