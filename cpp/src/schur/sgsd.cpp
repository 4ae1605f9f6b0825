#include "schur/sgsd.h"

#include <utility>

#include "base/signal.h"

namespace nwsmrs {
namespace {

constexpr int kMostMatrices = 4096, kMostEntries = 1 << 24;  // bound a plan's memory

int checked_count(int count, int order) {
  require(
      count >= 1 && count <= kMostMatrices && count * square(checked_order(order)) <= kMostEntries,
      "there must be 1 to 4096 matrices, with at most 16777216 entries in all");
  return count;
}

void take_adjoint(const ComplexMatrix& m, ComplexMatrix& out) {
  out.reshape(m.cols(), m.rows());
  for (int j = 0; j < m.cols(); ++j) {
    for (int i = 0; i < m.rows(); ++i) out(j, i) = std::conj(m(i, j));
  }
}

}  // namespace

Sgsd::Sgsd(int n, int count, bool only_diagonals)
    : matrices_(checked_count(count, n), ComplexMatrix(checked_order(n), n)) {
  // Two matrices are triangular in any order of the eigenvalues.
  if (count > 2 && !only_diagonals) deflation_.emplace(n, count);
}

bool Sgsd::start_from_mixtures() {
  const int n = order();
  a_.reset(n, n);
  b_.reset(n, n);
  for (int r = 0; r < count(); ++r) {
    axpy(a_.column(0), matrices_[r].column(0), first_mixture(r), n * n);
    axpy(b_.column(0), matrices_[r].column(0), second_mixture(r), n * n);
  }
  return qz_.compute(a_, b_, &q_, z_);
}

void Sgsd::transform() {
  const int n = order();
  take_adjoint(q_, adjoint_);
  form_.reset(n);
  for (int r = 0; r < count(); ++r) {
    multiply(matrices_[r], z_, n, a_);
    multiply(adjoint_, a_, n, b_);
    form_.set(r, b_);
  }
}

double Sgsd::energy_below() const {
  double total = 0;
  for (int j = 0; j < order(); ++j) total += form_.energy(j, j + 1);
  return total;
}

double Sgsd::energy() const {
  double total = 0;
  for (int j = 0; j < order(); ++j) total += form_.energy(j, 0);
  return total;
}

bool Sgsd::refine(int most_sweeps, const Stack& stack) {
  constexpr double kExact = 10 * kEpsilon, kStalled = 0.998;  // left: of the norm; by one sweep
  // Each rotation undoes part of what the last did. Going too far makes up for that, as in
  // successive over-relaxation, and still never raises the residual.
  // The first sweep does not, since it finishes a start that is nearly exact.
  constexpr double kOvershoot = 1.6;
  // Most of a sweep's gain comes from a few rotations; those below the last one's mean are left
  // out.
  constexpr double kFirstGain = 0.2;  // of the energy below, as a guess
  const double exact = square(kExact) * energy();
  double now = energy_below(), gain = kFirstGain * now;
  for (sweeps_ = 0; now > exact;) {
    if (sweeps_ == most_sweeps) return false;
    const double least = gain / square(order());
    kernels().schur->jacobi_sweep(stack, sweeps_++ ? kOvershoot : 1, least);
    const double before = std::exchange(now, energy_below());
    // The guess may have been too high to let any rotation through.
    if (now > kStalled * before && sweeps_ > 1) break;
    gain = std::max(before - now, 0.0);
  }
  return std::isfinite(now);
}

bool Sgsd::find_diagonals(int most_sweeps) {
  if (!start_from_mixtures()) return false;
  transform();
  refine(most_sweeps, form_.with(nullptr, nullptr));
  return true;
}

// The normal equations of second = first * x over all pairs, with rows of like size.
bool Sgsd::decompose_best_pencil() {
  const int n = order();
  a_.reset(n, n);
  b_.reset(n, n);
  for (int r = 0; r < count(); ++r) {
    if (r % 2 == 0) take_adjoint(matrices_[r], adjoint_);
    multiply(adjoint_, matrices_[r], n, q_);
    axpy((r % 2 ? a_ : b_).column(0), q_.column(0), 1, n * n);
  }
  for (int i = 0; i < n; ++i) {
    const double unit = 1 / std::sqrt(b_(i, i).real() + kSafeLow);
    for (int j = 0; j < n; ++j) {
      a_(i, j) *= unit;
      b_(i, j) *= unit;
    }
  }
  return qz_.compute(a_, b_, nullptr, z_);
}

// A Q step: the direction that each column has in all matrices goes to the diagonal.
void Sgsd::gather_columns() {
  const int n = order();
  for (int k = 0; k + 1 < n; ++k) {
    const auto column = [&](int r) { return &matrices_[r](k, k); };
    common_direction(column, count(), n - k, a_.column(0));
    const Reflection h = Reflection::zeroing(a_.column(0), n - k);
    for (ComplexMatrix& m : matrices_) reflect(h, &m(k, 0), n, n);
  }
}

bool Sgsd::find_diagonals_of_pairs(int most_sweeps) {
  if (!decompose_best_pencil()) return false;
  form_.reset(order());
  if (most_sweeps == 0) {
    form_.set(0, b_);
    form_.set(1, a_);
    return true;
  }
  for (ComplexMatrix& m : matrices_) {
    multiply(m, z_, order(), a_);
    m.assign(a_);
  }
  gather_columns();
  for (int r = 0; r < count(); ++r) form_.set(r, matrices_[r]);
  refine(most_sweeps, form_.with(nullptr, nullptr));
  return true;
}

Status Sgsd::execute(const Complex* matrices, Complex* q, Complex* z, Complex* triangles,
                     double& residual) {
  const int size = order() * order();
  double scale = 1;
  const bool finite = find_scale(matrices, size * count(), scale) != Status::not_finite;
  for (int r = 0; r < count(); ++r) load_rows(matrices + r * size, scale, matrices_[r]);
  sweeps_ = 0;
  const bool started =
      finite && (deflation_ ? deflation_->find(matrices_, q_, z_) : start_from_mixtures());
  if (started) transform();
  constexpr int kMostSweeps = 500;        // sweeps converge only linearly
  constexpr double kCloseEnough = 1e-10;  // a residual this small passes though it is still falling
  const bool settled = started && refine(kMostSweeps, form_.with(&q_, &z_));
  const double one = started ? 1 : kNan;
  residual = one * std::sqrt(energy_below() / (energy() + kTiny));
  store_rows(q_, one, q);
  store_rows(z_, one, z);
  for (int r = 0; r < count(); ++r) {
    form_.get(r, a_);
    store_rows(a_, one / scale, triangles + r * size);
  }
  if (settled || residual < kCloseEnough) return Status::ok;
  return finite ? Status::not_converged : Status::not_finite;
}

}  // namespace nwsmrs
