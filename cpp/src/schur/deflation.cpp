#include "schur/deflation.h"

#include "linalg/cholesky.h"

namespace nwsmrs {
namespace {

constexpr double kJump = 4;  // of the energy left in a column, over that in the one before

// False, with the first unit vector, if x has no direction.
bool normalise(Complex* x, int n) {
  const double norm = std::sqrt(squared_norm(x, n)), unit = 1 / norm;
  const bool usable = norm > kSafeLow && std::isfinite(norm);
  for (int i = 0; i < n; ++i) x[i] = usable ? x[i] * unit : Complex(i == 0);
  return usable;
}

}  // namespace

// Of the triangular pencil; not normalised.
void Deflation::eigenvector(int j, Complex* out) {
  constexpr double kSmallPivot = 1e-20, kSmallPivot2 = 1e-40;  // where eigenvalues coincide
  constexpr double kLargestPower = 1e40;  // the vector is rescaled there, long before it overflows
  const Complex alpha = a_(j, j), beta = b_(j, j);
  out[j] = 1;
  for (int k = j; k >= 0; --k) {
    if (k < j) {
      const Complex pivot = beta * a_(k, k) - alpha * b_(k, k);
      out[k] *= power(pivot) > kSmallPivot2 ? -std::conj(pivot) / power(pivot) : 1 / kSmallPivot;
      if (power(out[k]) > kLargestPower) normalise(out, j + 1);
    }
    axpy(out, a_.column(k), beta * out[k], k);
    axpy(out, b_.column(k), -alpha * out[k], k);
  }
}

bool Deflation::find_candidates() {
  const int m = size();
  a_.reset(m, m);
  b_.reset(m, m);
  for (int r = 0; r < count_; ++r) {
    const Complex first = first_mixture(r), second = second_mixture(r);
    for (int j = 0; j < m; ++j) {
      axpy(a_.column(j), block(r, j), first, m);
      axpy(b_.column(j), block(r, j), second, m);
    }
  }
  if (!qz_.compute(a_, b_, nullptr, right_)) return false;
  images_.reset(m, m);
  for (int j = 0; j < m; ++j) eigenvector(j, images_.column(j));
  multiply(right_, images_, m, candidates_);
  return true;
}

// How far a unit vector's images are from sharing one direction, which goes into image_. Uses them
// up.
double Deflation::misalignment(Complex* images) {
  const int m = size();
  common_direction([&](int r) { return images + r * m; }, count_, m, image_.data());
  normalise(image_.data(), m);
  reflect({.v = image_.data(), .length = m, .tau = 1, .beta = 0}, images, m, count_);
  return squared_norm(images, count_ * m);
}

double Deflation::misalignment_of_vector() {
  kernels().matrix_product(pairs(work_.data()), pairs(blocks_.column(0)), pairs(vector_.data()),
                           blocks_.rows(), size(), 1);
  return misalignment(work_.data());
}

// Puts the best one into vector_, and returns its misalignment.
double Deflation::choose_candidate() {
  const int m = size();
  for (int j = 0; j < m; ++j) normalise(candidates_.column(j), m);
  multiply(blocks_, candidates_, m, images_);
  double least = kInfinity;
  for (int j = 0; j < m; ++j) {
    const double value = misalignment(images_.column(j));
    if (j > 0 && !(value < least)) continue;
    least = value;
    chosen_ = j;
  }
  std::copy_n(candidates_.column(chosen_), m, vector_.begin());
  return misalignment_of_vector();
}

// Makes vector_ and image_ the next columns of z and q.
void Deflation::turn_to_vector(ComplexMatrix& q, ComplexMatrix& z) {
  const int m = size();
  const Reflection right = Reflection::zeroing(vector_.data(), m);
  const Reflection left = Reflection::zeroing(image_.data(), m);
  right.apply_right(blocks_, 0, 0, work_.data());
  reflect(left, blocks_.column(0), m, count_ * m);
  reflect(right, candidates_.column(0), m, m);
  right.apply_right(z, 0, order_ - m, work_.data());
  left.apply_right(q, 0, order_ - m, work_.data());
}

// Factors the normal equations for a correction of the first column into a_. The best correction
// from the left is linear in that from the right, and is eliminated.
bool Deflation::linearise() {
  const int m = size() - 1;
  double diagonal = 0;
  for (int r = 0; r < count_; ++r) diagonal += power(*block(r, 0));
  if (diagonal < kSafeLow) return false;
  images_.reset(count_ * m, m);
  adjoint_.reset(m, count_ * m);
  for (int j = 0; j < m; ++j) {
    Complex *shared = work_.data(), *reduced = images_.column(j);
    std::fill_n(shared, m, Complex{});
    for (int r = 0; r < count_; ++r)
      axpy(shared, block(r, j + 1) + 1, std::conj(*block(r, 0)) / diagonal, m);
    for (int r = 0; r < count_; ++r) {
      std::copy_n(block(r, j + 1) + 1, m, reduced + r * m);
      axpy(reduced + r * m, shared, -*block(r, 0), m);
    }
    for (int i = 0; i < count_ * m; ++i) adjoint_(j, i) = std::conj(reduced[i]);
  }
  multiply(adjoint_, images_, m, a_);
  cholesky(a_);
  return true;
}

// A Gauss-Newton step, into vector_. The gradient is exact even if the factor is an earlier one.
bool Deflation::newton_direction() {
  const int m = size();
  // The first column without its diagonal entries, and without what the left correction takes.
  Complex* below = work_.data();
  std::copy_n(block(0, 0), count_ * m, below);
  std::fill_n(image_.begin(), m, Complex{});
  double diagonal = kTiny;
  for (int r = 0; r < count_; ++r) {
    diagonal += power(*block(r, 0));
    axpy(image_.data(), block(r, 0), std::conj(*block(r, 0)), m);
  }
  for (int r = 0; r < count_; ++r) axpy(below + r * m, image_.data(), -*block(r, 0) / diagonal, m);
  for (int r = 0; r < count_; ++r) below[r * m] = 0;
  for (int j = 1; j < m; ++j) vector_[j] = -dot(blocks_.column(j), below, count_ * m);
  cholesky_solve(a_, vector_.data() + 1);
  vector_[0] = 1;
  return normalise(vector_.data(), m);
}

// Takes the best candidate, which all matrices together then pin down far better than the two
// mixtures did. Returns the energy left below the diagonals.
double Deflation::settle_column(ComplexMatrix& q, ComplexMatrix& z) {
  double left = choose_candidate();
  turn_to_vector(q, z);
  constexpr int kMostSteps = 8;        // Newton's method needs few where it works at all
  constexpr double kProgress = 0.9;    // of the residual; a step that leaves more is not taken
  constexpr double kSmallStep = 0.01;  // its square; the curvature has then hardly changed
  bool has_curvature = false;
  for (int step = 0; step < kMostSteps && left > negligible_; ++step) {
    if (!(has_curvature || linearise()) || !newton_direction()) break;
    const double now = misalignment_of_vector();
    if (!(now < kProgress * left)) {
      if (!has_curvature || left < kJump * usual_) break;
      has_curvature = false;
      continue;
    }
    left = now;
    has_curvature = power(vector_[0]) > 1 - kSmallStep;
    turn_to_vector(q, z);
  }
  return left;
}

// Both shrink in place. The other eigenvectors, without their first entry, are those of the rest.
void Deflation::drop_first() {
  const int m = size();
  Complex* to = blocks_.column(0);
  for (int k = count_; k < count_ * m; ++k)
    to = std::copy_n(blocks_.column(0) + k * m + 1, m - 1, to);
  to = candidates_.column(0);
  for (int j = 0; j < m; ++j) {
    if (j != chosen_) to = std::copy_n(candidates_.column(j) + 1, m - 1, to);
  }
  blocks_.reshape(count_ * (m - 1), m - 1);
  candidates_.reshape(m - 1, m - 1);
}

bool Deflation::find(std::span<const ComplexMatrix> matrices, ComplexMatrix& q, ComplexMatrix& z) {
  q.set_identity(order_);
  z.set_identity(order_);
  blocks_.reset(count_ * order_, order_);
  for (int r = 0; r < count_; ++r) {
    for (int j = 0; j < order_; ++j) std::copy_n(matrices[r].column(j), order_, block(r, j));
  }
  constexpr double kRounding = 3 * kEpsilon;  // of a column's norm
  negligible_ =
      square(kRounding) * squared_norm(blocks_.column(0), count_ * order_ * order_) / order_;
  usual_ = 0;
  // The old eigenvectors serve until a column comes out clearly worse than the one before.
  for (; size() > 1; drop_first()) {
    double left = size() < order_ ? settle_column(q, z) : kInfinity;
    if (!(left <= kJump * (usual_ + negligible_))) {
      if (!find_candidates()) return false;
      left = settle_column(q, z);
    }
    usual_ = left;
  }
  return true;
}

}  // namespace nwsmrs
