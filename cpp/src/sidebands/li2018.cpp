#include "sidebands/li2018.h"

#include "linalg/cholesky.h"
#include "voigt/decay.h"

namespace nwsmrs {
namespace {

constexpr int kUsualOrder = 1;  // the paper only calls it small
constexpr int kMostSteps = 20;
constexpr double kLeastGain = 1e-4;  // of the cost; a step that gains less is the last
constexpr double kRidge = 1e-6;      // a filter can stand in for nearly all of a damping

int taps_of(int order) {
  require(order >= kAutomaticOrder && order <= kMaxFilterOrder, "order must be 0 to 4");
  return 2 * (order == kAutomaticOrder ? kUsualOrder : order) + 1;
}

}  // namespace

Li2018::Li2018(int length, double dwell_s, double water_half_width_hz, const Reference& reference)
    : length_(length),
      count_(reference.count(length)),
      taps_(taps_of(reference.order)),
      narrow_(aliases(dwell_s, water_half_width_hz)),
      late_(length, dwell_s, reference.truncation),
      damping_(reference.damping_per_s) {
  for (int c = 0; c < count_; ++c) {
    kernels().split(shapes_[c], pairs(&reference.signals[size_t(c) * length]), 1, length);
    damping_[c] = std::abs(damping_[c]) * dwell_s;
  }
}

// The best filters for the present dampings. Returns the cost.
double Li2018::fit_filters(ConstSplit water) {
  const int n = padded(length_);
  for (int j = 0; j < linear_; ++j) {
    const Split column = columns_[j];
    const double turn = 2 * kPi * (j % taps_ - taps_ / 2) / length_;
    VoigtDecay{.rate = {-added_[j / taps_], turn}}.write(column, length_);
    kernels().multiply(column, view(column), shapes_.read(j / taps_), n);
    kernels().multiply(column, view(column), water, n);
    clear(column, length_, n);
  }
  gram(columns_.columns(0, linear_), columns_.columns(0, linear_), n, gram_);
  gram(columns_.columns(0, linear_), work_.columns(kTarget, 1), n, solution_);
  for (int j = 0; j < linear_; ++j) gram_(j, j) *= 1 + kRelativeRidge;
  cholesky(gram_);
  cholesky_solve(gram_, solution_.column(0));
  const Split model = work_[kModel];
  clear(model, 0, n);
  kernels().accumulate(model, columns_.columns(0, linear_), pairs(solution_.column(0)), n);
  double cost = 0;
  for (int i = 0; i < length_; ++i) cost += power(at(work_.read(kTarget), i) - at(model, i));
  return cost;
}

// Gauss-Newton. A damping is real, so its step comes from the real part of what the filters leave
// of its derivative.
void Li2018::find_steps() {
  const int n = padded(length_);
  for (int c = 0; c < count_; ++c) {
    const Split slope = columns_[linear_ + c];
    clear(slope, 0, n);
    kernels().accumulate(slope, columns_.columns(c * taps_, taps_), pairs(&solution_(c * taps_, 0)),
                         n);
    for (int i = 0; i < length_; ++i) put(slope, i, at(slope, i) * double(-i));
  }
  const Split rest = work_[kModel];
  for (int i = 0; i < length_; ++i) put(rest, i, at(work_.read(kTarget), i) - at(rest, i));
  gram(columns_.columns(linear_, count_), columns_.columns(linear_, count_), n, curvature_);
  gram(columns_.columns(0, linear_), columns_.columns(linear_, count_), n, overlaps_);
  gram(columns_.columns(linear_, count_), work_.columns(kModel, 1), n, solution_);
  for (int c = 0; c < count_; ++c) steps_[c] = solution_(c, 0).real();
  solution_.reset(linear_, 1);
  normal_.reset(count_, count_);
  for (int c = 0; c < count_; ++c) {
    std::copy_n(overlaps_.column(c), linear_, solution_.column(0));
    cholesky_solve(gram_, solution_.column(0));
    for (int d = 0; d < count_; ++d)
      normal_(d, c) =
          (curvature_(d, c) - dot(overlaps_.column(d), solution_.column(0), linear_)).real();
    normal_(c, c) += kRidge * curvature_(c, c).real();
  }
  cholesky(normal_);
  cholesky_solve(normal_, steps_.data());
}

Status Li2018::find(ConstSplit fid, ConstSplit water) {
  const Split target = work_[kTarget];
  clear(work_[kModel], 0, padded(length_));
  if (count_ == 0) return Status::ok;
  for (int i = 0; i < length_; ++i) put(target, i, at(fid, i) - at(water, i));
  const Status status = late_.find(view(target), narrow_);
  if (status != Status::ok) return status;
  for (int i = 0; i < length_; ++i) put(target, i, at(target, i) - at(late_.lines(), i));

  std::fill(added_.begin(), added_.end(), 0.0);
  double cost = fit_filters(water);
  for (int step = 0; step < kMostSteps; ++step) {
    const double before = cost;
    earlier_ = added_;
    find_steps();
    constexpr double kShares[] = {1.0, 0.3, 0.05, 0.0};  // of the step, in turn; the last undoes it
    constexpr double kMostFolds = 100;                   // over the FID; more might overflow
    for (const double share : kShares) {
      for (int c = 0; c < count_; ++c) {
        // Further than half the damping the linear model fails, and no ringing grows.
        const double limit = (damping_[c] + earlier_[c]) / 2 + 1.0 / length_;
        added_[c] = std::max(earlier_[c] + share * std::clamp(steps_[c], -limit, limit),
                             -std::min(damping_[c], kMostFolds / length_));
      }
      cost = fit_filters(water);
      if (cost < before) break;
    }
    if (!(before - cost > kLeastGain * before)) break;
  }
  return std::isfinite(cost) ? Status::ok : Status::not_converged;
}

}  // namespace nwsmrs
