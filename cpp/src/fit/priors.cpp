#include "fit/priors.h"

namespace nwsmrs {
namespace {

// Disease moves a concentration far more often than it moves a line's shift or T2.
constexpr Priors::Tail kAmplitudeTail = {.share = 0.15, .wider = 5, .stretch = 0.05};
constexpr Priors::Tail kGroupTail = {.share = 0.02, .wider = 4, .stretch = 0.05};
constexpr Priors::Tail kContrastTail = {.share = 0.1, .wider = 10, .stretch = 0.05};
constexpr double kContrastSpread = 0.1;
// A free Gaussian would trade against the baseline, so beside the water's shape the data must ask
// for one by ten standard deviations to get half of it.
constexpr Priors::Tail kGaussTail = {.share = 1, .wider = 1, .stretch = 0.01};
constexpr double kShapeBesideWaterPpm = 0.005, kLateShapePpm = 0.0175;

Sum single(int index) { return {{{index, 1}}}; }

Sum sum_of(const std::vector<double>& weights) {
  Sum sum;
  for (int k = 0; k < std::ssize(weights); ++k) sum.add(k, weights[k]);
  return sum;
}

}  // namespace

void Priors::Tie::add(const double* p, NormalEquations& equations, double held_precision,
                      double held_centre) const {
  const double value = sum.of(p), off = value - centre, held_off = value - held_centre;
  const double pull = precision * off - held_precision * held_off,
               change = precision - held_precision;
  equations.cost += precision * square(off) - held_precision * square(held_off);
  for (const Term a : sum.terms) {
    equations.gradient[a.index] -= pull * a.weight;
    if (change == 0) continue;
    double* const column = equations.curvature.column(a.index);
    const double factor = change * a.weight;
    for (const Term b : sum.terms) column[b.index] += factor * b.weight;
  }
}

Priors::Priors(const FitSetup& setup) : layout_(setup), hz_per_ppm_(setup.hz_per_ppm) {
  ties_ = {{.sum = single(layout_.gauss2()), .tail = kGaussTail},
           {.sum = single(layout_.skew())},
           {.sum = single(layout_.late2()), .sd = square(kLateShapePpm * hz_per_ppm_)}};
  for (const AmplitudePrior& prior : setup.priors) {
    const Tie tie{.sum = sum_of(prior.row),
                  .tail = kAmplitudeTail,
                  .scale = sum_of(prior.scale),
                  .is_of_amplitudes = true};
    if (!tie.sum.terms.empty()) ties_.push_back(tie);
  }
  risen_ = zeros(ties_.size() - kShapeTies);
  amplitude_rows_ = RealMatrix(static_cast<int>(risen_.size()), layout_.signals);
  for (int i = 0; i < amplitude_rows_.rows(); ++i) {
    for (const auto [k, weight] : ties_[kShapeTies + i].sum.terms) amplitude_rows_(i, k) = weight;
  }
  for (int g = 0; g < layout_.groups; ++g) {
    const Group& group = setup.groups[g];
    ties_.push_back(
        {.sum = single(layout_.group_shift(g)), .tail = kGroupTail, .sd = group.shift_sd_hz});
  }
  tie_widths(setup.groups);
  for (int i = 0; i < std::ssize(ties_); ++i) {
    if (ties_[i].tail.share == 0) continue;
    mixtures_.push_back(i);
    sums_.push_back(ties_[i].sum);
  }
  posterior_ = {static_cast<int>(sums_.size()), layout_.size()};
  found_ = zeros(sums_.size());
  moved_ = column_ = zeros<float>(posterior_.matrix.rows());
}

// The contrast's size is what the widths give by least squares. One tie holds that to 1, and one
// for each width holds what is left of it.
void Priors::tie_widths(const std::vector<Group>& groups) {
  double norm = 0;
  for (const Group& group : groups) norm += square(group.contrast_hz);
  Tie contrast{.sum = {}, .tail = kContrastTail, .sd = kContrastSpread};
  for (int g = 0; g < layout_.groups; ++g) {
    if (groups[g].contrast_hz == 0) continue;
    contrast.sum.add(layout_.group_width(g), groups[g].contrast_hz / norm);
    contrast.mean += groups[g].contrast_hz / norm * groups[g].width_mean_hz;
  }
  const bool has_contrast = contrast.sum.terms.size() > 1;
  if (has_contrast) ties_.push_back(contrast);
  for (int g = 0; g < layout_.groups; ++g) {
    const Group& group = groups[g];
    Tie tie{.sum = single(layout_.group_width(g)),
            .tail = kGroupTail,
            .mean = group.width_mean_hz,
            .sd = group.width_sd_hz};
    if (has_contrast && group.contrast_hz != 0) {
      tie.mean -= group.contrast_hz * contrast.mean;
      for (const Term& term : contrast.sum.terms)
        tie.sum.add(term.index, -group.contrast_hz * term.weight);
    }
    ties_.push_back(tie);
  }
}

void Priors::restart(bool has_lineshape) {
  ties_[0].sd = ties_[1].sd =
      square((has_lineshape ? kShapeBesideWaterPpm : kFreeShapePpm) * hz_per_ppm_);
  revisions_ = 0;
}

void Priors::scale_ties(const double* p, const NormalEquations& equations) {
  // Where the signals that set its scale are absent, a tie is still no tighter than this share of
  // the variance that the data would leave to a lone signal.
  constexpr double kLeastVarianceShare = 0.05, kLeastInformation = 1e-100;
  for (Tie& tie : ties_) {
    if (tie.is_of_amplitudes) {
      double information = kLeastInformation;
      for (const auto [k, weight] : tie.sum.terms)
        information += square(weight) * equations.curvature(k, k);
      tie.sd = std::sqrt(square(tie.scale.of(p)) + kLeastVarianceShare / information);
    }
    tie.centre = tie.mean;
    tie.precision = 1 / square(tie.sd);
  }
}

void Priors::add(const double* p, NormalEquations& equations) {
  constexpr double kMostPullSds = 3;  // so a prior never costs more than this, squared
  if (++revisions_ <= kMostRevisions) {
    scale_ties(p, equations);
    for (Tie& tie : ties_) {
      if (tie.is_of_amplitudes)
        tie.precision = 1 / (square(tie.sd) + square(tie.sum.of(p) / kMostPullSds));
    }
  }
  for (const Tie& tie : ties_) tie.add(p, equations);
}

double Priors::cost(const double* p) const {
  double total = 0;
  for (const Tie& tie : ties_) total += tie.precision * square(tie.sum.of(p) - tie.centre);
  return total;
}

// Revises one tie's Gaussian, and with it the posterior from `first_needed` on.
void Priors::match(int index, int first_needed) {
  constexpr double kLeastShare = 1e-5;   // of the precision; rounding must not take the data's part
  constexpr double kLeastChange = 0.04;  // of the sum's variance; less is not worth the time
  constexpr double kChanceSds = 2;       // of the distance, which do not stretch the tail
  Tie& tie = ties_[mixtures_[index]];
  Matrix<float>& covariance = posterior_.matrix;
  const double unit = posterior_.units[index], variance = covariance(index, index) * square(unit);
  const double found = found_[index] + unit * moved_[index];
  if (!(variance > 0)) return;
  // What all else says of the sum: how far it is off, with the precision `others`.
  const double others = std::max(1 / variance - tie.precision, kLeastShare / variance);
  const double off = found + tie.precision * (found - tie.centre) / others - tie.mean;
  const double narrow = square(tie.sd);
  const double wide = square(tie.tail.wider) * narrow +
                      tie.tail.stretch * std::max(square(off) - square(kChanceSds) / others, 0.0);
  const double if_narrow = narrow + 1 / others, if_wide = wide + 1 / others;  // variances of `off`
  const double odds = (1 / tie.tail.share - 1) * std::sqrt(if_wide / if_narrow) *
                      std::exp(-square(off) / 2 * (1 / if_narrow - 1 / if_wide));
  const double is_wide = 1 / (1 + odds);
  // The share of `off` that the posterior keeps, and its variance.
  const double kept = std::lerp(narrow / if_narrow, wide / if_wide, is_wide);
  const double between = (wide / if_wide - narrow / if_narrow) * off;
  const double spread = kept / others + is_wide * (1 - is_wide) * square(between);
  double precision = std::max(1 / spread - others, 1 / wide);
  if (std::abs(precision - tie.precision) * variance < kLeastChange) precision = tie.precision;
  const double wanted = tie.mean + kept * off, change = precision - tie.precision;
  tie.centre = wanted - others * (1 - kept) * off / precision;
  tie.precision = precision;
  const int order = covariance.rows();
  float* const column = column_.data();
  for (int i = first_needed; i < index; ++i) column[i] = covariance(index, i);
  std::copy(&covariance(index, index), covariance.column(index) + order, column + index);
  const auto step = static_cast<float>((wanted - found) / variance * unit);
  for (int i = first_needed; i < order; ++i) moved_[i] += step * column[i];
  if (change == 0) return;
  const auto factor = static_cast<float>(-change / (1 + change * variance) * square(unit));
  kernels().single_dense.add_outer(covariance.column(0), order, first_needed, column, factor);
}

void Priors::settle(const double* p, BoundedSolver<float>& solver) {
  constexpr int kSweeps = 2;  // a third changes nothing that shows
  scale_ties(p, solver.equations);
  for (const Tie& tie : ties_) tie.add(p, solver.equations);
  solver.posterior(sums_, p, found_.data(), posterior_);
  std::ranges::fill(moved_, 0.0f);
  for (int sweep = 1; sweep <= kSweeps; ++sweep) {
    for (int i = 0; i < std::ssize(mixtures_); ++i) match(i, sweep == kSweeps ? i : 0);
  }
  for (const int i : mixtures_)
    ties_[i].add(p, solver.equations, 1 / square(ties_[i].sd), ties_[i].mean);
  revisions_ = kMostRevisions;
}

Priors::Influence Priors::influence(const double* p, const double* spread, const double* rise) {
  const int count = amplitude_rows_.rows();
  std::ranges::fill(risen_, 0.0);
  for (int k = 0; k < layout_.signals; ++k) {
    if (rise[k] != 0) axpy(risen_.data(), amplitude_rows_.column(k), rise[k], count);
  }
  Influence total;
  for (int i = 0; i < count; ++i) {
    if (risen_[i] == 0) continue;
    const Tie& tie = ties_[kShapeTies + i];
    const double lever = tie.precision * tie.sum.of(spread);
    total.shortfall += lever * risen_[i];
    total.pull += lever * (tie.centre - tie.sum.of(p));
  }
  return total;
}

}  // namespace nwsmrs
