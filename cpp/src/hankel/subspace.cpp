#include "hankel/subspace.h"

#include <random>

namespace nwsmrs {

constexpr double kNull = 1e-13;  // of the matrix's norm; a direction below it is rounding error
// Ritz vectors are formed in pieces of this many samples, of which this many stay in the cache.
constexpr int kPiece = 256, kPiecesAtOnce = 8;

double noise_ceiling(int order, double variance) {
  // Noise peaks like its periodogram, at about log(length) times the mean.
  constexpr double kMargin = 3;  // each unit more makes a false peak e times rarer
  return std::sqrt((std::log(2.0 * order) + kMargin) * order * variance);
}

HankelSubspace::HankelSubspace(int longest, int most_steps)
    : most_steps_(std::min(most_steps, longest / 2)),
      hankel_(longest / 2),
      work_(longest / 2),
      basis_(longest / 2, most_steps_ + 1),
      pieces_(std::min(kPiece + kBlock, longest / 2), most_steps_ / 2) {}

Columns HankelSubspace::lanczos(int first, int count, int offset) const {
  Columns columns = basis_.columns(first, count, offset);
  if (hankel_.is_real()) columns.im = nullptr;
  return columns;
}

double HankelSubspace::norm(Split v) const {
  const int n = padded(order_);
  return std::sqrt(hankel_.is_real() ? dot(v.re, v.re, n) : energy(view(v), 0, n));
}

void HankelSubspace::normalise(Split v, double norm) const {
  kernels().scale(v.re, v.re, 1 / norm, padded(order_));
  if (!hankel_.is_real()) kernels().scale(v.im, v.im, 1 / norm, padded(order_));
}

void HankelSubspace::start(ConstSplit x, int length) {
  order_ = length / 2;
  steps_ = solved_ = 0;
  reached_ = 0;
  // Sample i stands in the matrix i + 1 times, up to the middle.
  const int last = 2 * order_ - 2;
  squared_norm_ = order_ * power(at(x, order_ - 1));
  for (int i = 0; i + 1 < order_; ++i) {
    squared_norm_ += (i + 1) * (power(at(x, i)) + power(at(x, last - i)));
  }
  hankel_.set(x, order_);
  if (hankel_.is_real()) {
    for (; complex_vectors_ > 0; --complex_vectors_) basis_.clear_imaginary(complex_vectors_ - 1);
  } else {
    complex_vectors_ = most_steps_ + 1;
  }

  // The data is a column of the matrix, so it already lies in the signal subspace.
  const Split first = basis_[0];
  copy_padded(x, order_, first, padded(order_) + 1);
  const double size = norm(first);
  if (size > kNull * std::sqrt(squared_norm_)) {
    normalise(first, size);
    exhausted_ = false;
  } else {
    exhausted_ = !restart(0);
  }
}

// Removes the first `count` Lanczos vectors from v and returns its norm.
double HankelSubspace::orthogonalise(Split v, int count) {
  const int n = padded(order_);
  double left = 0;
  constexpr int kMostPasses = 3;  // two suffice unless nearly all of v cancels
  constexpr int kAtOnce = 4;      // vectors that are still in the cache when they are subtracted
  for (int pass = 0; pass < kMostPasses; ++pass) {
    double removed = 0;
    for (int first = 0; first < count; first += kAtOnce) {
      const Columns some = lanczos(first, std::min(kAtOnce, count - first));
      kernels().gram(some, as_column(view(v)), n, pairs(weights_.data()), some.count, false);
      for (int i = 0; i < some.count; ++i) {
        removed += power(weights_[i]);
        weights_[i] = -weights_[i];
      }
      kernels().accumulate(v, some, pairs(weights_.data()), n);
    }
    left = norm(v);
    // The vectors are not quite orthogonal themselves, so a pass leaves a little of what it takes.
    constexpr double kHarmless = 1e-3;  // taken over left, at which no further pass is needed
    if (removed <= square(kHarmless * left)) break;
  }
  drift_.forget(count);
  return left;
}

// Equal singular values end the recurrence early; a fixed pseudo-random vector finds the rest.
bool HankelSubspace::restart(int index) {
  std::minstd_rand generator(index + 1);
  const auto uniform = [&] { return 2.0 * generator() / std::minstd_rand::max() - 1; };
  const Split v = basis_[index];
  for (int i = 0; i < order_; ++i) put(v, i, Complex{uniform(), hankel_.is_real() ? 0 : uniform()});
  hankel_.apply(view(v), v);
  const double size = orthogonalise(v, index);
  if (!(size > kNull * std::sqrt(squared_norm_))) return false;
  normalise(v, size);
  return true;
}

bool HankelSubspace::step() {
  if (exhausted_ || steps_ == most_steps_) return false;
  const int j = steps_++, n = padded(order_);
  const Split next = basis_[j + 1];
  const Columns current = lanczos(j, 1);
  hankel_.apply({current.re, current.im}, next);
  kernels().gram(current, lanczos(j + 1, 1), n, pairs(&alpha_[j]), 1, false);
  const Complex recurrence[] = {j > 0 ? -beta_[j - 1] : 0, -alpha_[j]};
  const int terms = j > 0 ? 2 : 1;
  kernels().accumulate(next, lanczos(j + 1 - terms, terms), pairs(recurrence + 2 - terms), n);

  beta_[j] = norm(next);
  const double whole = std::sqrt(squared_norm_);
  if (const int count = drift_.advance(tridiagonal(), whole)) beta_[j] = orthogonalise(next, count);
  if (steps_ < order_ && beta_[j] > kNull * whole) {
    normalise(next, beta_[j]);
  } else {
    beta_[j] = 0;
    exhausted_ = steps_ == order_ || !restart(j + 1);
  }
  reached_ += power(alpha_[j]) + 2 * square(beta_[j]);
  return true;
}

bool HankelSubspace::solve(int limit) {
  solved_ = std::min(limit, steps_);
  return svd_.compute(tridiagonal(), solved_);
}

int HankelSubspace::numerical_rank() const {
  int rank = 0;
  constexpr double kLeastValue = 10 * kNull;  // of the largest, safely above rounding
  while (rank < solved_ && value(rank) > kLeastValue * value(0)) ++rank;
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

double HankelSubspace::level_of_rest() const {
  return std::sqrt(std::max(squared_norm_ - reached_, 0.0) / std::max(order_ - steps_, 1));
}

double HankelSubspace::noise_ceiling(int rank) const {
  double rest = squared_norm_;
  for (int k = 0; k < rank; ++k) rest -= square(value(k));
  const double variance = std::max(rest, 4 * kEpsilon * squared_norm_) / square(order_ - rank);
  return nwsmrs::noise_ceiling(order_, variance);
}

int HankelSubspace::significant_rank(int limit) const {
  int rank = std::min({limit, numerical_rank(), kMostQuarters * order_ / 4});
  while (rank > 0 && value(rank - 1) <= noise_ceiling(rank)) --rank;
  return rank;
}

// Vectors of noise crowd together and converge slowly, and one mixture of them is as good as
// another.
bool HankelSubspace::has_settled(int wanted) const {
  constexpr double kForSignal = 1e-4;  // residual over value; tight, since poles inherit it
  if (converged(wanted, kRitzTolerance) < wanted) return false;
  const int tight = converged(wanted, kForSignal);
  return tight == wanted || value(tight) < noise_ceiling(wanted);
}

int HankelSubspace::find_signal(int limit, bool automatic) {
  constexpr double kLoose = 0.05;  // residual over value that is still taken when steps run out
  // Each check costs an SVD, so steps come in batches: a first one, then a part of those so far.
  constexpr int kFirstAutomatic = 24, kFirstPerPole = 2, kFirstExtra = 6;
  constexpr int kLeastBatch = 12, kAutomaticParts = 2, kFixedParts = 5;
  for (int target = automatic ? kFirstAutomatic : kFirstPerPole * limit + kFirstExtra;;) {
    bool more = true;
    while (more && steps_ < target) more = step();
    if (steps_ == 0) return 0;
    if (!solve(limit + 1)) return -1;
    const int wanted = automatic ? significant_rank(limit) : limit;
    // An automatic rank is only certain once the value after it has settled too.
    const bool settled =
        has_settled(wanted) && (!automatic || converged(wanted + 1, kRitzTolerance) > wanted);
    if (settled || !more) return converged(wanted, kLoose);
    target += std::max(kLeastBatch, target / (automatic ? kAutomaticParts : kFixedParts));
  }
}

int HankelSubspace::find_roughly(int limit) {
  constexpr int kFew = 16;  // poles; so few are a model's order, and cheap to converge
  if (limit <= kFew) return find_signal(limit, false);
  constexpr double kForSignal = 1e-2;                            // residual over value
  constexpr int kFirstExtra = 20, kLeastBatch = 12, kParts = 5;  // steps; as in find_signal
  for (int target = limit + kFirstExtra;; target += std::max(kLeastBatch, target / kParts)) {
    bool more = true;
    while (more && steps_ < target) more = step();
    if (steps_ == 0) return 0;
    if (!solve(limit)) return -1;
    const int rank = numerical_rank(), good = converged(rank, kForSignal);
    if (!more || good == rank || value(good) < noise_ceiling(rank))
      return converged(rank, kRitzTolerance);
  }
}

// It is the vector itself, times its value, and a part of the next Lanczos vector.
void HankelSubspace::ritz_image(int k, ConstSplit u, Split out) {
  const Complex* w = svd_.vectors().column(k);
  Complex factor = 0;
  for (int j = 0; j < steps_; ++j) {
    const Complex beside = j > 0 ? 2 * beta_[j - 1] * std::conj(w[j - 1]) : 0;
    factor += std::conj(w[j]) * (alpha_[j] * std::conj(w[j]) + beside);
  }
  constexpr double kMixed = 1e-12;  // vectors of equal values may map onto each other
  if (magnitude(factor) < (1 - kMixed) * value(k)) return hankel_.apply(u, out);
  const int n = padded(order_);
  const Pair own = pair(factor), next = pair(last_beta() * std::conj(w[steps_ - 1]));
  clear(out, 0, n + 1);
  kernels().accumulate(out, as_column(u), &own, n);
  kernels().accumulate(out, basis_.columns(steps_, 1), &next, n);
}

void HankelSubspace::ritz_vector(int k, double factor, Split out) const {
  clear(out, 0, padded(order_));
  kernels().accumulate(out, basis_.columns(0, steps_), pairs(svd_.vectors().column(k)),
                       padded(order_));
  if (factor != 1) scale(out, order_, factor);
}

// That of a negative eigenvalue is imaginary, and any other real.
void HankelSubspace::real_ritz_vector(int k, double factor, double* out) {
  const Complex* w = svd_.vectors().column(k);
  for (int j = 0; j < steps_; ++j) weights_[j] = factor * (w[j].real() + w[j].imag());
  std::fill_n(out, padded(order_), 0.0);
  kernels().accumulate({out, nullptr}, lanczos(0, steps_), pairs(weights_.data()), padded(order_));
}

void HankelSubspace::overlap_of_ritz_vectors(int rank, ComplexMatrix& out) {
  out.reset(rank, rank);
  for (int from = 0, end = padded(order_); from < end; from += kPiece) {
    const int formed = std::min(kPiece + kBlock, end - from);
    for (int k = 0; k < rank; ++k) clear(pieces_[k], 0, formed + 1);
    for (int j = 0; j < steps_; j += kPiecesAtOnce) {
      const Columns some = basis_.columns(j, std::min(kPiecesAtOnce, steps_ - j), from);
      for (int k = 0; k < rank; ++k) {
        kernels().accumulate(pieces_[k], some, pairs(svd_.vectors().column(k) + j), formed);
      }
    }
    gram(pieces_.columns(0, rank), pieces_.columns(0, rank, 1), std::min(formed, kPiece), small_);
    axpy(out.column(0), small_.column(0), 1, rank * rank);
  }
}

// out = w^H product_, with w the Ritz vectors in the Lanczos basis.
void HankelSubspace::to_ritz_rows(int rank, ComplexMatrix& out) {
  small_.reset(rank, steps_);
  for (int j = 0; j < steps_; ++j) {
    for (int k = 0; k < rank; ++k) small_(k, j) = std::conj(svd_.vectors()(j, k));
  }
  multiply(small_, product_, rank, out);
}

void HankelSubspace::shifted_overlap(int rank, ComplexMatrix& out) {
  constexpr int kReal = 5, kComplex = 2;  // steps per vector from which forming them is cheaper
  if (rank * (hankel_.is_real() ? kReal : kComplex) <= steps_)
    return overlap_of_ritz_vectors(rank, out);
  gram(lanczos(0, steps_), lanczos(0, steps_, 1), padded(order_), small_);
  multiply(small_, svd_.vectors(), rank, product_);
  to_ritz_rows(rank, out);
}

void HankelSubspace::projected(int rank, ComplexMatrix& out) {
  product_.reset(steps_, rank);
  for (int k = 0; k < rank; ++k) {
    const Complex* u = svd_.vectors().column(k);
    for (int j = 0; j < steps_; ++j) {
      const Complex before = j > 0 ? beta_[j - 1] * u[j - 1] : 0;
      const Complex after = j + 1 < steps_ ? beta_[j] * u[j + 1] : 0;
      product_(j, k) = alpha_[j] * std::conj(u[j]) + std::conj(before + after);
    }
  }
  to_ritz_rows(rank, out);
}

void HankelSubspace::coordinates(ConstSplit y, int rank, Complex* out) {
  copy_padded(y, order_, work_[0], padded(order_));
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
