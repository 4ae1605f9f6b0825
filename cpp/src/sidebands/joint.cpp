#include "sidebands/joint.h"

namespace nwsmrs {
namespace {

constexpr int kMostAtOnce = 64;  // poles; the work grows with their cube

Columns real_columns(const Signals& signals, int count) {
  Columns columns = signals.columns(0, count);
  columns.im = nullptr;
  return columns;
}

}  // namespace

JointPoles::JointPoles(int longest_window, double delta, bool jointly)
    : longest_(longest_window),
      most_(std::min(kMostAtOnce, kMostQuarters * (longest_window / 2) / 4)),
      delta_(delta),
      jointly_(jointly) {}

// Returns how many Ritz vectors stand above the noise, or -1, and raises `threshold` to its level.
int JointPoles::decompose_part(const double* part, int order, double noise_sd, double& threshold) {
  subspace_.start(as_signal(part), 2 * order);
  const double ceiling = noise_ceiling(order, square(noise_sd));
  constexpr double kUnderCeiling = 0.6, kAboveRest = 2;  // where a step has reached the noise
  constexpr int kQuietSteps = 6;    // after the noise is reached, for the weakest lines to converge
  constexpr int kFewestSteps = 20;  // before which the rest of a small matrix may be signal
  for (int quiet = 0;
       (quiet < kQuietSteps || subspace_.steps() < kFewestSteps) && subspace_.step();) {
    // Where the signal outlasts the FID, the tail overstates the noise; the matrix's rest does not.
    const double level = std::min(kUnderCeiling * ceiling, kAboveRest * subspace_.level_of_rest());
    quiet = subspace_.last_beta() < level ? quiet + 1 : 0;
  }
  if (subspace_.steps() == 0) return 0;
  if (!subspace_.solve(most_)) return -1;
  int found = std::min(subspace_.numerical_rank(), kMostQuarters * order / 4);
  const auto level = [&] { return std::min(ceiling, subspace_.noise_ceiling(found)); };
  while (found > 0 && subspace_.value(found - 1) <= level()) --found;
  threshold = std::max(threshold, level());
  return found;
}

// The signal and its mirror span what its real and its imaginary part do, so all stays real.
bool JointPoles::find_subspace(ConstSplit x, int order, double noise_sd) {
  int count = rank_ = 0;
  double threshold = 0;
  for (const double* part : {x.re, x.im}) {
    const int found = decompose_part(part, order, noise_sd, threshold);
    if (found < 0) return false;
    for (int k = 0; k < found; ++k)
      subspace_.real_ritz_vector(k, subspace_.value(k), parts_[count++].re);
  }
  if (count == 0) return true;
  const Columns parts = real_columns(parts_, count);
  gram(parts, parts, padded(order), gram_, true);
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i < j; ++i) gram_(j, i) = gram_(i, j);
  }
  if (!svd_.compute(gram_)) return false;
  constexpr double kNull = 1e-13;  // of the largest value; less is rounding error
  const double lowest = std::max(square(threshold), kNull * svd_.values()[0]);
  const int most = std::min({count, most_, kMostQuarters * (order + 1) / 4});
  for (; rank_ < most && svd_.values()[rank_] > lowest; ++rank_) {
    const Split v = joint_[rank_];
    std::fill_n(v.re, padded(order), 0.0);
    kernels().accumulate(v, parts, pairs(svd_.vectors().column(rank_)), padded(order));
    kernels().scale(v.re, v.re, 1 / std::sqrt(svd_.values()[rank_]), order);
  }
  return true;
}

bool JointPoles::find(ConstSplit x, int window, double noise_sd) {
  const int order = (window - 1) / 2;
  if (!find_subspace(x, order, noise_sd)) return false;
  if (rank_ == 0) return true;
  hankels_.compress(0, as_signal(x.re), order, real_columns(joint_, rank_));
  hankels_.compress(1, as_signal(x.im), order, real_columns(joint_, rank_));
  // From the two parts to the signal and its mirror (Eq. 4).
  for (int shift = 0; shift < 2; ++shift) {
    Complex *measured = hankels_.matrix(0, shift).column(0),
            *mirror = hankels_.matrix(1, shift).column(0);
    for (int i = 0; i < rank_ * rank_; ++i) {
      measured[i] = {measured[i].real(), mirror[i].real()};
      mirror[i] = measured[i] + delta_ * std::conj(measured[i]);
    }
  }
  return hankels_.find_poles(jointly_, poles_.data());
}

}  // namespace nwsmrs
