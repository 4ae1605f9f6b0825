#include "hankel/subspace.h"

#include <random>

namespace nwsmrs {
namespace {

// Below this share of the matrix's norm, a direction is rounding error.
constexpr double kNull = 1e-13;

}  // namespace

HankelSubspace::HankelSubspace(int longest, int most_steps)
    : most_steps_(std::min(most_steps, longest / 2)),
      hankel_(longest / 2),
      work_(longest / 2),
      basis_(longest / 2, most_steps_ + 1),
      alpha_(most_steps_),
      weights_(most_steps_ + 1),
      beta_(most_steps_),
      small_(most_steps_, most_steps_),
      product_(most_steps_, most_steps_),
      svd_(most_steps_) {}

void HankelSubspace::start(ConstSplit x, int length) {
  order_ = length / 2;
  steps_ = 0;
  const int used = 2 * order_ - 1;
  squared_norm_ = 0;
  for (int i = 0; i < used; ++i) squared_norm_ += std::min(i + 1, used - i) * power(at(x, i));
  hankel_.set(x, order_);

  // The data is a column of the matrix, so it already lies in the signal subspace.
  const Split first = basis_[0];
  copy(x, first, order_);
  clear(first, order_, padded(order_) + 1);
  const double norm = std::sqrt(energy(view(first), 0, order_));
  if (norm > kNull * std::sqrt(squared_norm_)) {
    scale(first, order_, 1 / norm);
    exhausted_ = false;
  } else {
    exhausted_ = !restart(0);
  }
}

// Removes the first `count` Lanczos vectors from v and returns its norm.
double HankelSubspace::orthogonalise(Split v, int count) {
  const int n = padded(order_);
  double left = 0;
  for (int pass = 0; pass < 3; ++pass) {
    kernels().gram(basis_.columns(0, count), {v.re, v.im, 0, 1}, n, pairs(weights_.data()), count,
                   false);
    double removed = 0;
    for (int i = 0; i < count; ++i) {
      removed += power(weights_[i]);
      weights_[i] = -weights_[i];
    }
    kernels().accumulate(v, basis_.columns(0, count), pairs(weights_.data()), n);
    left = energy(view(v), 0, n);
    if (removed <= left) break;
  }
  return std::sqrt(left);
}

// Equal singular values end the recurrence early; a fixed pseudo-random vector finds the rest.
bool HankelSubspace::restart(int index) {
  std::minstd_rand generator(index + 1);
  const auto uniform = [&] { return 2.0 * generator() / std::minstd_rand::max() - 1; };
  const Split v = basis_[index];
  for (int i = 0; i < order_; ++i) put(v, i, Complex{uniform(), uniform()});
  hankel_.apply(view(v), v);
  const double norm = orthogonalise(v, index);
  if (!(norm > kNull * std::sqrt(squared_norm_))) return false;
  scale(v, order_, 1 / norm);
  return true;
}

bool HankelSubspace::step() {
  if (exhausted_ || steps_ == most_steps_) return false;
  const int j = steps_++, n = padded(order_);
  const Split next = basis_[j + 1];
  hankel_.apply(basis_.read(j), next);
  kernels().gram(basis_.columns(j, 1), basis_.columns(j + 1, 1), n, pairs(&alpha_[j]), 1, false);
  const Complex recurrence[] = {j > 0 ? -beta_[j - 1] : 0, -alpha_[j]};
  const int terms = j > 0 ? 2 : 1;
  kernels().accumulate(next, basis_.columns(j + 1 - terms, terms), pairs(recurrence + 2 - terms),
                       n);

  beta_[j] = orthogonalise(next, j + 1);
  if (steps_ < order_ && beta_[j] > kNull * std::sqrt(squared_norm_)) {
    scale(next, order_, 1 / beta_[j]);
  } else {
    beta_[j] = 0;
    exhausted_ = steps_ == order_ || !restart(j + 1);
  }
  return true;
}

void HankelSubspace::fill_tridiagonal(ComplexMatrix& t) const {
  t.reset(steps_, steps_);
  for (int j = 0; j < steps_; ++j) {
    t(j, j) = alpha_[j];
    if (j > 0) t(j, j - 1) = t(j - 1, j) = beta_[j - 1];
  }
}

bool HankelSubspace::solve() {
  fill_tridiagonal(small_);
  return svd_.compute(small_);
}

int HankelSubspace::numerical_rank() const {
  int rank = 0;
  while (rank < steps_ && value(rank) > 10 * kNull * value(0)) ++rank;
  return rank;
}

int HankelSubspace::converged(int limit, double tolerance) const {
  limit = std::min(limit, numerical_rank());
  int count = 0;
  // The residual of a Ritz pair is beta times the vector's last component.
  while (count < limit &&
         last_beta() * magnitude(svd_.vectors()(steps_ - 1, count)) <= tolerance * value(count)) {
    ++count;
  }
  return count;
}

double HankelSubspace::noise_ceiling(int rank) const {
  double rest = squared_norm_;
  for (int k = 0; k < rank; ++k) rest -= square(value(k));
  const double variance = std::max(rest, 4 * kEpsilon * squared_norm_) / square(order_ - rank);
  // Noise peaks like its periodogram, at about log(length) times the mean.
  return std::sqrt((std::log(2.0 * order_) + 3) * order_ * variance);
}

int HankelSubspace::significant_rank(int limit) const {
  int rank = std::min({limit, numerical_rank(), 3 * order_ / 4});
  while (rank > 0 && value(rank - 1) <= noise_ceiling(rank)) --rank;
  return rank;
}

int HankelSubspace::find_signal(int limit, bool automatic) {
  constexpr double kTight = 1e-4, kLoose = 0.05;
  for (int target = automatic ? 24 : 2 * limit + 6;; target += std::max(12, target / 2)) {
    bool more = true;
    while (more && steps_ < target) more = step();
    if (steps_ == 0) return 0;
    if (!solve()) return -1;
    const int wanted = automatic ? significant_rank(limit) : limit;
    // An automatic rank is only certain once the value after it has settled too.
    const bool settled =
        converged(wanted, kTight) == wanted && (!automatic || converged(wanted + 1, 0.02) > wanted);
    if (settled || !more) return converged(wanted, kLoose);
  }
}

void HankelSubspace::ritz_vector(int k, double factor, Split out) const {
  clear(out, 0, padded(order_));
  kernels().accumulate(out, basis_.columns(0, steps_), pairs(svd_.vectors().column(k)),
                       padded(order_));
  scale(out, order_, factor);
}

void HankelSubspace::shifted_overlap(int rank, ComplexMatrix& out) {
  small_.reset(steps_, steps_);
  kernels().gram(basis_.columns(0, steps_), basis_.columns(0, steps_, 1), padded(order_),
                 pairs(small_.column(0)), steps_, false);
  multiply(small_, svd_.vectors(), rank, product_);
  multiply_adjoint(svd_.vectors(), rank, product_, out);
}

void HankelSubspace::projected(int rank, ComplexMatrix& out) {
  fill_tridiagonal(small_);
  product_.reset(steps_, rank);
  for (int k = 0; k < rank; ++k) {
    for (int j = 0; j < steps_; ++j) {
      const int from = std::max(j - 1, 0), to = std::min(j + 2, steps_);
      product_(j, k) = dot(svd_.vectors().column(k) + from, small_.column(j) + from, to - from);
    }
  }
  multiply_adjoint(svd_.vectors(), rank, product_, out);
}

void HankelSubspace::coordinates(ConstSplit y, int rank, Complex* out) {
  copy(y, work_[0], order_);
  clear(work_[0], order_, padded(order_));
  kernels().gram(basis_.columns(0, steps_), work_.columns(0, 1), padded(order_),
                 pairs(weights_.data()), steps_, false);
  for (int k = 0; k < rank; ++k) out[k] = dot(svd_.vectors().column(k), weights_.data(), steps_);
}

Complex HankelSubspace::entry(int row, int k) const {
  Complex total = 0;
  for (int j = 0; j < steps_; ++j) total += at(basis_.read(j), row) * svd_.vectors()(j, k);
  return total;
}

}  // namespace nwsmrs
