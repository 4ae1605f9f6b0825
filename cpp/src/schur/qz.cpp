#include "schur/qz.h"

#include "base/signal.h"
#include "linalg/eigenvalues.h"

namespace nwsmrs {
namespace {

// The iteration on a pencil of two matrices of about unit norm.
class Pencil {
 public:
  Pencil(MatrixStack& both, ComplexMatrix* q, ComplexMatrix& z)
      : both_(both), q_(q), z_(z), n_(both.order()), tiny_a_(tiny(0)), tiny_b_(tiny(1)) {
    if (q) q->set_identity(n_);
    z.set_identity(n_);
  }

  bool decompose() {
    kernels().schur->reduce(both_.with(q_, &z_));
    if (!iterate()) return false;
    make_diagonal_real();
    return true;
  }

 private:
  static constexpr int kShiftRows = 6;  // at the end of a block, which decide its shift

  Complex& a(int i, int j) const { return both_(0, i, j); }
  Complex& b(int i, int j) const { return both_(1, i, j); }

  // The squared size of an entry that is only rounding error.
  double tiny(int r) const {
    constexpr double kFloor = 1e-280;  // for a matrix of zeros; keeps quotients in range
    double total = 0;
    for (int j = 0; j < n_; ++j) {
      for (int i = 0; i < n_; ++i) total += power(both_(r, i, j));
    }
    return square(kEpsilon) * total / n_ + kFloor;
  }

  // Zeroes a(row, j) against a(row, j + 1).
  void zero_from_right(int row, int j) {
    const Rotation g = Rotation::zeroing(std::conj(a(row, j + 1)), std::conj(a(row, j)));
    both_.turn_columns(g, j);
    g.turn_columns(z_, j + 1, j, 0, n_);
    a(row, j) = 0;
  }

  // An infinite eigenvalue: pushes the zero of b to the end of the block and splits it off.
  void deflate_infinite(int zero, int low, int high) {
    b(zero, zero) = 0;
    for (int k = zero; k < high; ++k) {
      const Rotation g = Rotation::zeroing(b(k, k + 1), b(k + 1, k + 1));
      both_.turn_rows(g, k);
      if (q_) g.turn_columns(*q_, k, k + 1, 0, n_);
      b(k + 1, k + 1) = 0;
      if (k > low) zero_from_right(k + 1, k - 1);
    }
    zero_from_right(high, high - 1);
  }

  // A Newton step towards an eigenvalue of the rows from `top` on, by Hyman's recurrence.
  Complex newton_step(int top, int high, Complex value) const {
    Complex x[kShiftRows]{1}, slope[kShiftRows]{};  // from the last entry backwards
    for (int i = high;; --i) {
      Complex sum = 0, change = 0;
      for (int k = 0; k <= high - i; ++k) {
        const Complex entry = a(i, high - k) - value * b(i, high - k);
        sum += entry * x[k];
        change += entry * slope[k] - b(i, high - k) * x[k];
      }
      if (i == top) return -sum / change;
      const Complex inverse = -std::conj(a(i, i - 1)) * (1 / power(a(i, i - 1)));
      x[high - i + 1] = sum * inverse;
      slope[high - i + 1] = change * inverse;
    }
  }

  Complex shift(int low, int high, int sweeps) const {
    const int p = high - 1;
    const Complex coupling = b(p, high) / b(high, high), below = a(high, p) / b(p, p);
    const Complex top = a(p, p) / b(p, p);
    const Complex bottom = a(high, high) / b(high, high) - below * coupling;
    if (sweeps % kSweepsPerOddShift == 0) return bottom + kOddShift * magnitude(below);
    Complex value =
        wilkinson_shift(top, a(p, high) / b(high, high) - top * coupling, below, bottom);
    // A look at more rows costs far less than the sweeps that it saves.
    constexpr int kFewestRows = 5, kMostSteps = 2;
    constexpr double kSettled = 1e-6;  // a step's power over the value's
    if (high + 1 - low < kFewestRows || sweeps > kSweepsPerOddShift / 2) return value;
    for (int n = 0; n < kMostSteps; ++n) {
      const Complex step = newton_step(std::max(low, high + 1 - kShiftRows), high, value);
      if (!(power(step) < power(top - bottom))) break;
      value += step;
      if (power(step) < kSettled * power(value)) break;
    }
    return value;
  }

  bool iterate() {
    constexpr int kSweepsPerValue = 60;  // an eigenvalue usually takes a few
    int sweeps = 0, budget = kSweepsPerValue * n_;
    for (int high = n_ - 1; high > 0;) {
      int low = high;
      while (low > 0 && power(a(low, low - 1)) > tiny_a_) --low;
      if (low > 0) a(low, low - 1) = 0;
      if (low == high) {
        --high;
        sweeps = 0;
        continue;
      }
      if (--budget < 0) return false;
      int zero = high;
      while (zero >= low && power(b(zero, zero)) > tiny_b_) --zero;
      if (zero >= low) {
        deflate_infinite(zero, low, high);
      } else {
        kernels().schur->qz_sweep(both_.with(q_, &z_), low, high, pair(shift(low, high, ++sweeps)));
      }
    }
    return true;
  }

  void make_diagonal_real() {
    for (int j = 0; j < n_; ++j) {
      const double size = magnitude(b(j, j));
      const Complex unturn = size > kLeastNorm ? std::conj(b(j, j)) / size : 1;
      for (int i = 0; i <= j; ++i) {
        a(i, j) *= unturn;
        b(i, j) *= unturn;
      }
      for (int i = 0; i < n_; ++i) z_(i, j) *= unturn;
      b(j, j) = size;
    }
  }

  MatrixStack& both_;
  ComplexMatrix *q_, &z_;
  int n_;
  double tiny_a_, tiny_b_;
};

}  // namespace

bool Qz::compute(ComplexMatrix& a, ComplexMatrix& b, ComplexMatrix* q, ComplexMatrix& z) {
  const int n = a.rows();
  double scale_a = 1, scale_b = 1;
  if (find_scale(a.column(0), n * n, scale_a) == Status::not_finite ||
      find_scale(b.column(0), n * n, scale_b) == Status::not_finite) {
    return false;
  }
  pencil_.reset(n);
  pencil_.set(0, a, scale_a);
  pencil_.set(1, b, scale_b);
  if (!Pencil(pencil_, q, z).decompose()) return false;
  pencil_.get(0, a, 1 / scale_a);
  pencil_.get(1, b, 1 / scale_b);
  return true;
}

int checked_order(int order) {
  return checked_range(order, 1, kMaxOrder, "matrices must have 1 to 512 rows");
}

void load_rows(const Complex* rows, double scale, ComplexMatrix& m) {
  for (int i = 0; i < m.rows(); ++i) {
    for (int j = 0; j < m.cols(); ++j) m(i, j) = *rows++ * scale;
  }
}

void store_rows(const ComplexMatrix& m, double scale, Complex* rows) {
  for (int i = 0; i < m.rows(); ++i) {
    for (int j = 0; j < m.cols(); ++j) *rows++ = m(i, j) * scale;
  }
}

Status QzPlan::execute(const Complex* a, const Complex* b, Complex* a_out, Complex* b_out,
                       Complex* q, Complex* z) {
  load_rows(a, 1, a_);
  load_rows(b, 1, b_);
  Status status = Status::ok;
  if (!qz_.compute(a_, b_, &q_, z_)) {
    const int size = order_ * order_;
    const bool finite = std::all_of(a, a + size, is_finite) && std::all_of(b, b + size, is_finite);
    status = finite ? Status::not_converged : Status::not_finite;
  }
  const double one = status == Status::ok ? 1 : kNan;
  store_rows(a_, one, a_out);
  store_rows(b_, one, b_out);
  store_rows(q_, one, q);
  store_rows(z_, one, z);
  return status;
}

}  // namespace nwsmrs
