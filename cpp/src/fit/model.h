// The model of one spectrum and its derivatives, for single fits and for series alike.
//
// What no signal models, the baseline above all, dies early. It is treated as noise that is larger
// at the FID's start, so it needs no parameters: data and model are weighted in time, transformed,
// and compared within the fitted range.
#pragma once

#include <vector>

#include "fft/fft.h"
#include "fit/curvature.h"
#include "fit/misfit.h"
#include "linalg/least_squares.h"

namespace nwsmrs {

// A water scan is shorter and stiller than the mean of many transients, and what its water holds
// of slowly relaxing fluid shows late. So from here on, in periods of 1 ppm, the lines may fade
// faster than the water does.
constexpr double kTailPeriods = 11;

// One FID, prepared by SpectrumModel::load.
struct Spectrum {
  enum { kData, kLineshape, kWeightedLineshape };
  int length;
  Signals signals{length, 3};
  std::vector<double> noise_shape = zeros(length), beats = noise_shape,
                      weight = zeros(padded(length));
  Signals target{fft_length(length)};  // the weighted data within the range
  double scale = 1;
  double narrowest_hz = 0;  // the lower bound of the shared Lorentzian width
  bool has_lineshape = false;
  Unmodelled unmodelled = {};
  double variance = 1;  // of one real entry of `target`
};

class SpectrumModel {
 public:
  // For `thinned`, see Curvature.
  explicit SpectrumModel(const FitSetup& setup, bool thinned = true);

  const FitSetup& setup() const { return setup_; }
  const Layout& layout() const { return layout_; }
  int bins() const { return bins_; }
  // The independent real numbers within the fitted range.
  double data_count() const { return 2.0 * bins_ * setup_.length / transform_; }

  // `lineshape` (any size and phase) and `noise_shape` (relative variance per sample) may be null.
  Status load(Spectrum& spectrum, const Complex* fid, const Complex* lineshape,
              const double* noise_shape) const;
  // `factors`, per sample, multiply the variance.
  void set_weights(Spectrum& spectrum, Unmodelled unmodelled, const double* factors);
  void set_baseline(Spectrum& spectrum, double per_ppm, const double* factors = nullptr) {
    set_weights(spectrum, {.baseline_s = baseline_knee_s(per_ppm, setup_.hz_per_ppm)}, factors);
  }
  void set_bounds(const Spectrum& spectrum, double* lower, double* upper,
                  double max_shift_hz) const;

  // The data's part of the cost. `linearise` first estimates the variance from the residual.
  double cost(const Spectrum& spectrum, const double* parameters);
  void linearise(Spectrum& spectrum, const double* parameters, NormalEquations& equations,
                 Effort effort = Effort::fine);

  // The weighted residual within the range, after `cost`.
  ConstSplit last_residual() const { return residual_.read(); }

  // The model at the spectrum's scale, with the given lineshape.
  void synthesise(ConstSplit lineshape, const double* parameters, Split out);
  // What one signal is multiplied by; valid until the next call.
  ConstSplit decay(ConstSplit lineshape, const double* parameters, int signal);
  // Puts the still signals this far from where the set-up has them.
  void move_still_signals(double hz);
  // The factor that all signals share, and the sum of the signals as the set-up has them.
  void envelope(ConstSplit lineshape, const double* parameters, Split out);
  void combine(const double* amplitudes, Split out);
  // Per real or imaginary part of a sample, in the input's units.
  double residual_sd(const Spectrum& spectrum, const double* parameters);

 private:
  enum Work { kShared, kTotal, kScratch, kWorkCount };

  void set_signal(int signal, const Complex* fid, double hz);
  void sum_groups(const double* parameters);
  void transform_into(Split out);
  double misfit(const Spectrum& spectrum, const double* parameters);
  double variance_of(const Spectrum& spectrum, double misfit) const;
  void write_gradient(bool amplitudes_only, double* gradient);

  FitSetup setup_;  // its basis keeps only the still signals
  Layout layout_{setup_};
  int padded_ = padded(setup_.length), transform_ = fft_length(setup_.length);
  int bins_ = count_bins(setup_);
  int tail_;                   // the sample at which late2 sets in
  std::vector<double> taper_;  // the weight of each bin
  double mean_square_taper_;
  Curvature curvature_;
  Fft fft_{transform_};
  std::vector<int> places_;
  GroupSums groups_{setup_, setup_.length, setup_.dwell_s};
  // Per sample: the inverse square of its time, and the square of its number in the tail.
  std::vector<double> early_ = zeros(setup_.length), late_ = zeros(padded_);
  Signals work_{setup_.length, kWorkCount}, spectrum_{transform_}, residual_{bins_};
  // The parameters of the sums in hand, and the spectrum of the residual, if that is theirs too.
  std::vector<double> summed_ = std::vector<double>(layout_.size(), kNan);
  const Spectrum* compared_ = nullptr;
  double still_hz_ = 0;
};

}  // namespace nwsmrs
