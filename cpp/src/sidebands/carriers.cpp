#include "sidebands/carriers.h"

#include "linalg/cholesky.h"
#include "voigt/decay.h"

namespace nwsmrs {
namespace {

// The share of a carrier's smooth part that the fit ignores. The rest keeps carriers from growing
// into large slow signals that would cost nothing.
constexpr double kForgiven = 0.98;

// A complex column is two real ones: the carriers' filters, their derivatives, then the extras.
int most_columns(int carriers, int order, int extras) {
  require(carriers >= 0 && carriers <= kMaxCarriers, "components must be at most 64");
  require(order >= 0 && order <= kMaxFilterOrder, "the filter's order must be 0 to 4");
  return carriers * (2 * order + 2) + (extras + 1) / 2;
}

}  // namespace

CarrierFit::CarrierFit(int length, int most_carriers, int most_order, int most_extras)
    : length_(length),
      most_order_(most_order),
      most_extras_(most_extras + most_extras % 2),
      most_columns_(most_columns(most_carriers, most_order, most_extras)),
      earlier_rates_(most_carriers) {
  carriers.reserve(most_carriers);
}

// The extras come first, since their columns do not change.
double* CarrierFit::real_column(int i) {
  if (i >= extras_) i += most_extras_ - extras_;
  return i % 2 ? columns_[i / 2].im : columns_[i / 2].re;
}

void CarrierFit::load(const double* excess, const double* weight, double noise_sd,
                      WaterFrame& frame) {
  frame_ = &frame;
  extras_ = order_ = 0;
  for (int i = 0; i < length_; ++i) {
    put(work_[kTarget], i, excess[i]);
    put(work_[kWeight], i, weight[i]);
  }
  frame.remove_smooth(work_[kTarget]);
  constexpr double kLeastVariance = 1e-18;  // of the water's power, for a FID without noise
  variance_ = std::max(2 * square(noise_sd), kLeastVariance * square(weight[0]));
}

void CarrierFit::add_extra(const double* signal) {
  if (extras_ == most_extras_) return;
  for (int i = 0; i < length_; ++i) put(work_[kPart], i, signal[i]);
  frame_->remove_smooth(work_[kPart]);
  precision_[extras_++] = 1;
  std::copy_n(work_[kPart].re, length_, real_column(extras_ - 1));
}

double CarrierFit::penalty() const {
  constexpr double kCaution = 2;  // noise variances beyond the Bayesian information criterion
  return std::log(length_) + kCaution;
}

void CarrierFit::write_column(int carrier, int p, Split out) {
  const Complex rate = carriers[carrier].rate + Complex(0, 2 * kPi * p / length_);
  VoigtDecay{.rate = rate}.write(out, length_);
  kernels().multiply(out, view(out), work_.read(kWeight), padded(length_));
  if (shapes) kernels().multiply(out, view(out), shapes->read(carrier), padded(length_));
}

// out += one carrier's complex model.
void CarrierFit::write_model(int carrier, Split out) {
  for (int p = -order_; p <= order_; ++p) {
    write_column(carrier, p, work_[kPart]);
    kernels().accumulate(out, work_.columns(kPart, 1), pairs(&carriers[carrier].filter[order_ + p]),
                         padded(length_));
  }
}

void CarrierFit::solve_columns(int count) {
  const double* target = work_[kTarget].re;
  gram_.reset(count, count);
  for (int j = 0; j < count; ++j) {
    const double* column = real_column(j);
    for (int i = j; i < count; ++i) gram_(i, j) = dot(real_column(i), column, length_);
    gram_(j, j) = gram_(j, j) * (1 + kRelativeRidge) + variance_ * precision_[j];
    solution_[j] = right_side_[j] = dot(column, target, length_);
  }
  cholesky(gram_);
  cholesky_solve(gram_, solution_.data());
}

void CarrierFit::solve_linear() {
  const int taps = 2 * order_ + 1, count = static_cast<int>(carriers.size());
  for (int k = 0; k < count * taps; ++k) {
    const Split column = columns_[most_extras_ / 2 + k];
    write_column(k / taps, k % taps - order_, column);
    frame_->remove_smooth(column, kForgiven);
    precision_[extras_ + 2 * k] = precision_[extras_ + 2 * k + 1] = 0;
  }
  const int size = extras_ + 2 * count * taps;
  solve_columns(size);
  for (int k = 0; k < count * taps; ++k) {
    carriers[k / taps].filter[k % taps] = {solution_[extras_ + 2 * k],
                                           -solution_[extras_ + 2 * k + 1]};
  }
  const double* target = work_[kTarget].re;
  cost_ =
      (dot(target, target, length_) - dot(solution_.data(), right_side_.data(), size)) / variance_;
}

// One Gauss-Newton step on the rates; needs the columns of solve_linear. False once it gains
// little.
bool CarrierFit::step_rates() {
  const int count = static_cast<int>(carriers.size()), linear = count * (2 * order_ + 1);
  const int first = extras_ + 2 * linear;
  for (int c = 0; c < count; ++c) {
    const Split column = columns_[most_extras_ / 2 + linear + c];
    const double sd = carriers[c].damping_sd;
    clear(column, 0, padded(length_));
    write_model(c, column);
    for (int i = 0; i < length_; ++i) put(column, i, at(column, i) * double(i));
    frame_->remove_smooth(column, kForgiven);
    precision_[first + 2 * c] = precision_[first + 2 * c + 1] = sd > 0 ? 1 / square(sd) : 0;
  }
  solve_columns(first + 2 * count);
  // A step stays within half the damping, plus these; further, the linear model fails.
  constexpr double kStepSds = 2, kStepFolds = 2;  // of the prior; e-folds over the FID
  const double before = cost_;
  for (int c = 0; c < count; ++c) {
    earlier_rates_[c] = carriers[c].rate;
    steps_[c] = {solution_[first + 2 * c], -solution_[first + 2 * c + 1]};
    const double limit = std::abs(carriers[c].rate.real()) / 2 + kStepSds * carriers[c].damping_sd +
                         kStepFolds / length_;
    steps_[c] *= std::min(1.0, limit / (magnitude(steps_[c]) + kTiny));
  }
  constexpr double kShares[] = {1.0, 0.3, 0.05, 0.0};  // of the step, in turn; the last undoes it
  constexpr double kGrowthSds = 3, kGrowthFolds = 30;  // a voxel may outlast the reference this far
  constexpr double kFastestFolds = 2;  // per sample; a faster carrier is just one sample
  for (const double share : kShares) {
    for (int c = 0; c < count; ++c) {
      const Complex rate = earlier_rates_[c] + share * steps_[c];
      const double slowest = std::min(kGrowthSds * carriers[c].damping_sd, kGrowthFolds / length_);
      carriers[c].rate = {std::clamp(rate.real(), -kFastestFolds, slowest), rate.imag()};
    }
    solve_linear();
    if (cost_ < before) break;
  }
  constexpr double kLeastGain = 4, kLeastShare = 1e-3;  // worth a step: variances; of the cost
  return before - cost_ > std::max(kLeastGain, kLeastShare * before);
}

void CarrierFit::fit(int iterations, int order) {
  order_ = 0;
  solve_linear();
  if (carriers.empty()) return;
  while (iterations-- > 0 && step_rates()) {
  }
  if (order != kAutomaticOrder) {
    order_ = std::min(order, most_order_);
    if (order_ > 0) solve_linear();
    return;
  }
  const double needed = 4 * carriers.size() * penalty();
  while (order_ < most_order_ && cost_ > needed) {
    const double before = cost_;
    ++order_;
    solve_linear();
    if (before - cost_ > needed) continue;
    --order_;
    solve_linear();
    break;
  }
}

void CarrierFit::evaluate(double* out) {
  clear(work_[kModel], 0, padded(length_));
  for (size_t c = 0; c < carriers.size(); ++c) write_model(static_cast<int>(c), work_[kModel]);
  std::copy_n(work_[kModel].re, length_, out);
}

void CarrierFit::residual(double* out) {
  std::copy_n(work_[kTarget].re, length_, out);
  const int size = extras_ + 2 * static_cast<int>(carriers.size()) * (2 * order_ + 1);
  for (int j = 0; j < size; ++j) axpy(out, real_column(j), -solution_[j], length_);
}

}  // namespace nwsmrs
