// Fits the water's excess phase with damped carriers times short filters (Li et al. 2018,
// Eq. 1 to 5). Both of the paper's steps are this fit: first with free carriers on a navigator,
// then with the reference signals on each voxel. Every carrier has both quadratures.
#pragma once

#include <vector>

#include "linalg/matrix.h"
#include "sidebands/frame.h"

namespace nwsmrs {

constexpr int kMaxCarriers = 64, kMaxFilterOrder = 4;  // the work grows with their product, squared
constexpr int kAutomaticOrder = -1;

// The phase is the real part of shape[n] * exp(rate n) * sum of c[p] exp(2 pi i p n / length).
struct Carrier {
  Complex rate;  // per sample
  std::array<Complex, 2 * kMaxFilterOrder + 1> filter{};
  // For a reference signal, how far the rate may stray; 0 leaves it free.
  double damping_sd = 0;
};

class CarrierFit {
 public:
  CarrierFit(int length, int most_carriers, int most_order, int most_extras);

  // `weight` is the water's size. What the frame's spline could follow is left out of the fit.
  void load(const double* excess, const double* weight, double noise_sd, WaterFrame& frame);
  // A further real signal whose coefficient is about 0 +- 1.
  void add_extra(const double* signal);
  // Refines the rates, then raises the filter's order while the data warrants it.
  void fit(int iterations, int order);

  // The cost in noise variances, the excess less the fit, and the fitted excess.
  double cost() const { return cost_; }
  void residual(double* out);
  void evaluate(double* out);
  int order() const { return order_; }
  // The gain in cost that one more parameter must bring.
  double penalty() const;

  std::vector<Carrier> carriers;    // never more than at construction
  const Signals* shapes = nullptr;  // one per carrier, or null for plain ones

 private:
  enum Work { kTarget, kWeight, kPart, kModel, kWorkCount };

  void write_column(int carrier, int p, Split out);
  void write_model(int carrier, Split out);
  double* real_column(int i);
  void solve_columns(int count);
  void solve_linear();
  bool step_rates();

  int length_, most_order_, order_ = 0, extras_ = 0, most_extras_, most_columns_;
  double variance_ = 1, cost_ = 0;
  WaterFrame* frame_ = nullptr;
  Signals work_{length_, kWorkCount}, columns_{length_, most_columns_};
  RealMatrix gram_{2 * most_columns_, 2 * most_columns_};
  std::vector<double> solution_ = zeros(gram_.rows()), right_side_ = zeros(gram_.rows());
  std::vector<double> precision_ = zeros(gram_.rows());
  std::vector<Complex> earlier_rates_, steps_ = earlier_rates_;
};

}  // namespace nwsmrs
