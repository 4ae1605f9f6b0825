#include "fit/priors.h"

namespace nwsmrs {

Priors::Priors(const FitSetup& setup)
    : layout_(setup), groups_(setup.groups), amplitude_priors_(setup.priors) {}

void Priors::add(const double* p, NormalEquations& equations) {
  const int signals = layout_.signals;
  const bool settled = ++revisions_ > kMostRevisions;
  for (int k = 0; k < signals; ++k) own_curvature_[k] = equations.curvature(k, k);
  for (size_t r = 0; r < amplitude_priors_.size(); ++r) {
    const double* row = amplitude_priors_[r].row.data();
    const double off = dot(row, p, signals);
    const double scale = dot(amplitude_priors_[r].scale.data(), p, signals);
    // Widening with the distance gives heavy tails: clear evidence, as in a tumour, wins.
    constexpr double kMostPullSds = 3;            // so a prior never costs more than this, squared
    constexpr double kLeastInformation = 1e-100;  // keeps the variance finite for absent signals
    double information = kLeastInformation;
    for (int k = 0; k < signals; ++k) information += square(row[k]) * own_curvature_[k];
    const double variance = square(scale) + square(off / kMostPullSds) + 1 / information;
    if (!settled) precision_[r] = 1 / variance;
    equations.cost += precision_[r] * square(off);
    for (int k = 0; k < signals; ++k) {
      if (row[k] == 0) continue;
      equations.gradient[k] -= precision_[r] * off * row[k];
      axpy(equations.curvature.column(k), row, precision_[r] * row[k], signals);
    }
  }
  for (int g = 0; g < layout_.groups; ++g) {
    const int shift = layout_.group_shift(g), width = layout_.group_width(g);
    equations.add_prior(shift, p[shift], 0, groups_[g].shift_sd_hz);
    equations.add_prior(width, p[width], groups_[g].width_mean_hz, groups_[g].width_sd_hz);
  }
}

double Priors::cost(const double* p) const {
  double total = 0;
  for (size_t r = 0; r < amplitude_priors_.size(); ++r) {
    total += precision_[r] * square(dot(amplitude_priors_[r].row.data(), p, layout_.signals));
  }
  for (int g = 0; g < layout_.groups; ++g) {
    const Group& group = groups_[g];
    total += square(p[layout_.group_shift(g)] / group.shift_sd_hz) +
             square((p[layout_.group_width(g)] - group.width_mean_hz) / group.width_sd_hz);
  }
  return total;
}

}  // namespace nwsmrs
