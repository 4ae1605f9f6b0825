#include "schur/sgsd.h"

#include <utility>

#include "base/signal.h"
#include "linalg/cholesky.h"

namespace nwsmrs {
namespace {

constexpr int kMostMatrices = 4096, kMostEntries = 1 << 24;  // bound a plan's memory

int checked_count(int count, int order) {
  require(
      count >= 1 && count <= kMostMatrices && count * square(checked_order(order)) <= kMostEntries,
      "there must be 1 to 4096 matrices, with at most 16777216 entries in all");
  return count;
}

double squared_norm(const Complex* x, int n) { return dot(x, x, n).real(); }

// The rotation that moves the most energy into the first of two vectors, given their Gram matrix.
Rotation concentrating(double first, double second, Complex mixed) {
  const double half_gap = (first - second) / 2;
  const double root = std::sqrt(square(half_gap) + power(mixed));
  return half_gap >= 0 ? Rotation::zeroing(half_gap + root, std::conj(mixed))
                       : Rotation::zeroing(mixed, root - half_gap);
}

}  // namespace

Sgsd::Sgsd(int n, int count)
    : matrices_(checked_count(count, n), ComplexMatrix(checked_order(n), n)) {}

// QZ of the blocks from this row and column on, mixed with weights that fit no pattern.
bool Sgsd::decompose_mixtures(int from) {
  const int m = order() - from;
  a_.reset(m, m);
  b_.reset(m, m);
  for (int r = 0; r < count(); ++r) {
    for (int j = 0; j < m; ++j) {
      const Complex* column = matrices_[r].column(from + j) + from;
      axpy(a_.column(j), column, phasor(2.399963 * r * (r + 1) / 2 + 0.9 * r), m);
      axpy(b_.column(j), column, phasor(-1.1 * r - 0.57 * r * r), m);
    }
  }
  return qz(a_, b_, left_, right_);
}

bool Sgsd::start_from_mixtures() {
  if (!decompose_mixtures(0)) return false;
  q_.assign(left_);
  z_.assign(right_);
  for (ComplexMatrix& m : matrices_) {
    multiply(m, z_, order(), a_);
    multiply_adjoint(q_, order(), a_, m);
  }
  return true;
}

// Puts the unit eigenvector j of the mixed pencil in vector_.
void Sgsd::eigenvector(int j) {
  const int m = a_.rows();
  constexpr double kSmallPivot = 1e-20, kSmallPivot2 = 1e-40;  // where eigenvalues coincide
  constexpr double kLargestEntry = 1e20;  // the vector is rescaled there, long before it overflows
  const Complex alpha = a_(j, j), beta = b_(j, j);
  std::fill_n(work_.begin(), m, Complex{});
  work_[j] = 1;
  for (int k = j; k >= 0; --k) {
    if (k < j) {
      const Complex pivot = beta * a_(k, k) - alpha * b_(k, k);
      work_[k] /= power(pivot) > kSmallPivot2 ? -pivot : kSmallPivot;
      const double size = magnitude(work_[k]);
      for (int i = 0; i <= j && size > kLargestEntry; ++i) work_[i] /= size;
    }
    axpy(work_.data(), a_.column(k), beta * work_[k], k);
    axpy(work_.data(), b_.column(k), -alpha * work_[k], k);
  }
  const double norm = std::sqrt(squared_norm(work_.data(), m));
  std::fill_n(vector_.begin(), m, Complex{});
  for (int k = 0; k <= j; ++k) axpy(vector_.data(), right_.column(k), work_[k] / norm, m);
}

// How far the images of vector_ are from sharing one direction, which goes into image_.
double Sgsd::misalignment(int from) {
  const int m = order() - from;
  images_.reset(m, count());
  int largest = 0;
  for (int r = 0; r < count(); ++r) {
    for (int j = 0; j < m; ++j) {
      axpy(images_.column(r), matrices_[r].column(from + j) + from, vector_[j], m);
    }
    if (squared_norm(images_.column(r), m) > squared_norm(images_.column(largest), m)) largest = r;
  }
  std::fill_n(image_.begin(), m, Complex{});
  for (int r = 0; r < count(); ++r) {
    axpy(image_.data(), images_.column(r), dot(images_.column(r), images_.column(largest), m), m);
  }
  const double norm = std::sqrt(squared_norm(image_.data(), m));
  for (int i = 0; i < m; ++i) image_[i] = norm > kSafeLow ? image_[i] / norm : Complex(i == 0);
  double left_over = 0;
  for (int r = 0; r < count(); ++r) {
    axpy(images_.column(r), image_.data(), -dot(image_.data(), images_.column(r), m), m);
    left_over += squared_norm(images_.column(r), m);
  }
  return left_over;
}

// Makes vector_ and image_ the next columns of z and q.
void Sgsd::deflate(int from) {
  const int n = order();
  const Reflection right = Reflection::zeroing(vector_.data(), n - from);
  const Reflection left = Reflection::zeroing(image_.data(), n - from);
  for (ComplexMatrix& m : matrices_) {
    right.apply_right(m, 0, from, work_.data());
    for (int j = 0; j < n; ++j) left.apply_adjoint(m.column(j) + from);
  }
  right.apply_right(z_, 0, from, work_.data());
  left.apply_right(q_, 0, from, work_.data());
}

double Sgsd::column_residual(int j) const {
  double total = 0;
  for (const ComplexMatrix& m : matrices_)
    total += squared_norm(m.column(j) + j + 1, order() - j - 1);
  return total;
}

// A Gauss-Newton correction of the column just deflated, into vector_. All matrices together pin
// it down far better than the two mixtures did.
bool Sgsd::newton_direction(int from) {
  const int m = order() - from - 1, first = from + 1;
  double diagonal = 0;
  for (const ComplexMatrix& matrix : matrices_) diagonal += power(matrix(from, from));
  if (diagonal < kSafeLow) return false;
  // The best left correction is linear in the right one, and `shared` eliminates it.
  ComplexMatrix &shared = left_, &reduced = right_, &normal = a_, &product = b_;
  shared.reset(m, m);
  for (const ComplexMatrix& matrix : matrices_) {
    const Complex weight = std::conj(matrix(from, from)) / diagonal;
    for (int j = 0; j < m; ++j) axpy(shared.column(j), matrix.column(first + j) + first, weight, m);
  }
  normal.reset(m, m);
  std::fill_n(vector_.begin(), m + 1, Complex{});
  for (const ComplexMatrix& matrix : matrices_) {
    reduced.reset(m, m);
    for (int j = 0; j < m; ++j) {
      std::copy_n(matrix.column(first + j) + first, m, reduced.column(j));
      axpy(reduced.column(j), shared.column(j), -matrix(from, from), m);
      vector_[j + 1] -= dot(reduced.column(j), matrix.column(from) + first, m);
    }
    multiply_adjoint(reduced, m, reduced, product);
    axpy(normal.column(0), product.column(0), 1.0, m * m);
  }
  cholesky(normal);
  cholesky_solve(normal, vector_.data() + 1);
  vector_[0] = 1;
  const double norm = std::sqrt(squared_norm(vector_.data(), m + 1));
  for (int i = 0; i <= m; ++i) vector_[i] /= norm;
  return std::isfinite(norm);
}

bool Sgsd::start_by_deflation() {
  const int n = order();
  q_.set_identity(n);
  z_.set_identity(n);
  for (int from = 0; from + 1 < n; ++from) {
    if (!decompose_mixtures(from)) return false;
    double least = kInfinity;
    for (int j = 0; j < n - from; ++j) {
      eigenvector(j);
      const double value = misalignment(from);
      if (j > 0 && !(value < least)) continue;
      least = value;
      best_ = vector_;
    }
    vector_ = best_;
    misalignment(from);
    deflate(from);
    constexpr int kMostSteps = 6;      // Newton's method needs few where it works at all
    constexpr double kProgress = 0.9;  // of the residual; a step that leaves more is not taken
    for (int step = 0; step < kMostSteps && newton_direction(from); ++step) {
      if (!(misalignment(from) < kProgress * column_residual(from))) break;
      deflate(from);
    }
  }
  return true;
}

// Each rotation is the best one for the entries that it can move across the diagonal.
void Sgsd::sweep() {
  const int n = order();
  for (int i = 0; i + 1 < n; ++i) {
    for (int j = i + 1; j < n; ++j) {
      double first = 0, second = 0;
      Complex mixed = 0;
      for (const ComplexMatrix& m : matrices_) {
        for (int c = i; c < j; ++c) {
          first += power(m(i, c));
          second += power(m(j, c));
          mixed += m(i, c) * std::conj(m(j, c));
        }
      }
      const Rotation left = concentrating(first, second, mixed);
      for (ComplexMatrix& m : matrices_) left.turn_rows(m, i, j, 0, n);
      left.turn_columns(q_, i, j, 0, n);

      mixed = first = second = 0;
      for (const ComplexMatrix& m : matrices_) {
        const Complex *keeps = m.column(j) + i + 1, *loses = m.column(i) + i + 1;
        first += squared_norm(keeps, j - i);
        second += squared_norm(loses, j - i);
        mixed += dot(keeps, loses, j - i);
      }
      const Rotation right = concentrating(first, second, mixed);
      for (ComplexMatrix& m : matrices_) right.turn_columns(m, j, i, 0, n);
      right.turn_columns(z_, j, i, 0, n);
    }
  }
}

double Sgsd::residual() const {
  double below = 0, total = 0;
  for (int j = 0; j < order(); ++j) below += column_residual(j);
  for (const ComplexMatrix& m : matrices_) total += squared_norm(m.column(0), order() * order());
  return total > 0 ? std::sqrt(below / total) : 0;
}

bool Sgsd::refine(int most_sweeps) {
  constexpr double kExact = 10 * kEpsilon, kStalled = 0.999;  // residual left: of all; by one sweep
  double now = residual();
  for (sweeps_ = 0; now > kExact;) {
    if (sweeps_ == most_sweeps) return false;
    sweep();
    ++sweeps_;
    const double before = std::exchange(now, residual());
    if (now > kStalled * before) break;
  }
  return std::isfinite(now);
}

Status Sgsd::execute(const Complex* matrices, Complex* q, Complex* z, Complex* triangles,
                     double& residual_out) {
  const int size = order() * order();
  double scale = 1;
  const bool finite = find_scale(matrices, size * count(), scale) != Status::not_finite;
  for (int r = 0; r < count(); ++r) load_rows(matrices + r * size, order(), scale, matrices_[r]);
  sweeps_ = 0;
  // Two matrices are triangular in any order of the eigenvalues.
  const bool started = finite && (count() <= 2 ? start_from_mixtures() : start_by_deflation());
  constexpr int kMostSweeps = 500;        // sweeps converge only linearly
  constexpr double kCloseEnough = 1e-10;  // a residual this small passes though it is still falling
  const bool converged = started && (refine(kMostSweeps) || residual() < kCloseEnough);
  const double one = started ? 1 : kNan;
  store_rows(q_, order(), one, q);
  store_rows(z_, order(), one, z);
  for (int r = 0; r < count(); ++r)
    store_rows(matrices_[r], order(), one / scale, triangles + r * size);
  residual_out = one * residual();
  return converged ? Status::ok : finite ? Status::not_converged : Status::not_finite;
}

}  // namespace nwsmrs
