#include "schur/qz.h"

#include "base/signal.h"
#include "linalg/eigenvalues.h"

namespace nwsmrs {
namespace {

class Pencil {
 public:
  Pencil(ComplexMatrix& a, ComplexMatrix& b, ComplexMatrix& q, ComplexMatrix& z)
      : a_(a), b_(b), q_(q), z_(z), n_(a.rows()), tiny_a_(tiny(a)), tiny_b_(tiny(b)) {
    q.set_identity(n_);
    z.set_identity(n_);
  }

  bool decompose() {
    if (!std::isfinite(tiny_a_ + tiny_b_)) return false;
    triangularise_b();
    reduce_to_hessenberg();
    if (!iterate()) return false;
    make_diagonal_real();
    return true;
  }

 private:
  // The squared size of an entry that is only rounding error.
  static double tiny(const ComplexMatrix& m) {
    const int n = m.rows();
    constexpr double kFloor = 1e-280;  // for a matrix of zeros; keeps quotients in range
    return square(kEpsilon) * dot(m.column(0), m.column(0), n * n).real() / n + kFloor;
  }

  // Rows i and i + 1, from these columns on.
  void turn_rows(const Rotation& g, int i, int from_a, int from_b) {
    g.turn_rows(a_, i, i + 1, from_a, n_);
    g.turn_rows(b_, i, i + 1, from_b, n_);
    g.turn_columns(q_, i, i + 1, 0, n_);
  }

  // Zeroes m(row, j) against m(row, j + 1), in the first so many rows.
  void zero_from_right(ComplexMatrix& m, int row, int j, int rows_a, int rows_b) {
    const Rotation g = Rotation::zeroing(std::conj(m(row, j + 1)), std::conj(m(row, j)));
    g.turn_columns(a_, j + 1, j, 0, rows_a);
    g.turn_columns(b_, j + 1, j, 0, rows_b);
    g.turn_columns(z_, j + 1, j, 0, n_);
    m(row, j) = 0;
  }

  void triangularise_b() {
    for (int k = 0; k + 1 < n_; ++k) {
      Complex* column = b_.column(k) + k;
      const Reflection h = Reflection::zeroing(column, n_ - k);
      for (int j = k + 1; j < n_; ++j) h.apply_adjoint(b_.column(j) + k);
      for (int j = 0; j < n_; ++j) h.apply_adjoint(a_.column(j) + k);
      // z is still the identity, so its first column can serve as workspace.
      h.apply_right(q_, 0, k, z_.column(0));
      std::fill_n(column, n_ - k, Complex{});
      *column = h.beta;
    }
    z_.set_identity(n_);
  }

  void reduce_to_hessenberg() {
    for (int j = 0; j + 2 < n_; ++j) {
      for (int i = n_ - 2; i > j; --i) {
        turn_rows(Rotation::zeroing(a_(i, j), a_(i + 1, j)), i, j, i);
        a_(i + 1, j) = 0;
        zero_from_right(b_, i + 1, i, n_, i + 2);
      }
    }
  }

  // An infinite eigenvalue: pushes the zero of b to the end of the block and splits it off.
  void deflate_infinite(int zero, int low, int high) {
    b_(zero, zero) = 0;
    for (int k = zero; k < high; ++k) {
      turn_rows(Rotation::zeroing(b_(k, k + 1), b_(k + 1, k + 1)), k, std::max(k - 1, low), k + 1);
      b_(k + 1, k + 1) = 0;
      if (k > low) zero_from_right(a_, k + 1, k - 1, k + 2, k + 1);
    }
    zero_from_right(a_, high, high - 1, high + 1, high);
  }

  Complex shift(int high, int sweeps) const {
    const int p = high - 1;
    const Complex coupling = b_(p, high) / b_(high, high), below = a_(high, p) / b_(p, p);
    const Complex top = a_(p, p) / b_(p, p);
    const Complex bottom = a_(high, high) / b_(high, high) - below * coupling;
    if (sweeps % kSweepsPerOddShift == 0) return bottom + kOddShift * magnitude(below);
    return wilkinson_shift(top, a_(p, high) / b_(high, high) - top * coupling, below, bottom);
  }

  void sweep(int low, int high, Complex by) {
    for (int k = low; k < high; ++k) {
      const Rotation g = k == low ? Rotation::zeroing(a_(k, k) - by * b_(k, k), a_(k + 1, k))
                                  : Rotation::zeroing(a_(k, k - 1), a_(k + 1, k - 1));
      turn_rows(g, k, std::max(k - 1, low), k);
      if (k > low) a_(k + 1, k - 1) = 0;
      zero_from_right(b_, k + 1, k, std::min(k + 2, high) + 1, k + 2);
    }
  }

  bool iterate() {
    constexpr int kSweepsPerValue = 60;  // an eigenvalue usually takes a few
    int sweeps = 0, budget = kSweepsPerValue * n_;
    for (int high = n_ - 1; high > 0;) {
      int low = high;
      while (low > 0 && power(a_(low, low - 1)) > tiny_a_) --low;
      if (low > 0) a_(low, low - 1) = 0;
      if (low == high) {
        --high;
        sweeps = 0;
        continue;
      }
      if (--budget < 0) return false;
      int zero = high;
      while (zero >= low && power(b_(zero, zero)) > tiny_b_) --zero;
      zero >= low ? deflate_infinite(zero, low, high) : sweep(low, high, shift(high, ++sweeps));
    }
    return true;
  }

  void make_diagonal_real() {
    for (int j = 0; j < n_; ++j) {
      const double size = std::abs(b_(j, j));
      const Complex unturn = size > kLeastDivisor ? std::conj(b_(j, j)) / size : 1;
      for (int i = 0; i < n_; ++i) {
        a_(i, j) *= unturn;
        b_(i, j) *= unturn;
        z_(i, j) *= unturn;
      }
      b_(j, j) = size;
    }
  }

  ComplexMatrix &a_, &b_, &q_, &z_;
  int n_;
  double tiny_a_, tiny_b_;
};

// At these orders a row's entries would share a few cache sets. A border of zeros parts them, and
// splits off before the first sweep.
constexpr int kCachedOrder = 32, kClashingStride = 16;
int room(int order) {
  return order > kCachedOrder && order % kClashingStride == 0 ? order + 1 : order;
}

}  // namespace

bool qz(ComplexMatrix& a, ComplexMatrix& b, ComplexMatrix& q, ComplexMatrix& z) {
  return Pencil(a, b, q, z).decompose();
}

int checked_order(int order) {
  return checked_range(order, 1, kMaxOrder, "matrices must have 1 to 512 rows");
}

void load_rows(const Complex* rows, int order, double scale, ComplexMatrix& m) {
  m.reset(m.rows(), m.cols());
  for (int i = 0; i < order; ++i) {
    for (int j = 0; j < order; ++j) m(i, j) = *rows++ * scale;
  }
}

void store_rows(const ComplexMatrix& m, int order, double scale, Complex* rows) {
  for (int i = 0; i < order; ++i) {
    for (int j = 0; j < order; ++j) *rows++ = m(i, j) * scale;
  }
}

QzPlan::QzPlan(int order)
    : order_(checked_order(order)), a_(room(order), room(order)), b_(a_), q_(a_), z_(a_) {}

Status QzPlan::execute(const Complex* a, const Complex* b, Complex* a_out, Complex* b_out,
                       Complex* q, Complex* z) {
  const int size = order_ * order_;
  double scale_a = 1, scale_b = 1;
  Status status = Status::not_finite;
  if (find_scale(a, size, scale_a) != status && find_scale(b, size, scale_b) != status) {
    load_rows(a, order_, scale_a, a_);
    load_rows(b, order_, scale_b, b_);
    status = qz(a_, b_, q_, z_) ? Status::ok : Status::not_converged;
  }
  const double one = status == Status::ok ? 1 : kNan;
  store_rows(a_, order_, one / scale_a, a_out);
  store_rows(b_, order_, one / scale_b, b_out);
  store_rows(q_, order_, one, q);
  store_rows(z_, order_, one, z);
  return status;
}

}  // namespace nwsmrs
