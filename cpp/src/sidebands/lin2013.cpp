#include "sidebands/lin2013.h"

namespace nwsmrs {
namespace {

// Without a conjugate.
Complex product(const Complex* a, const Complex* b, int n) {
  Complex sum = 0;
  for (int i = 0; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

}  // namespace

Lin2013::Lin2013(int length, double dwell_s, double water_half_width_hz, LinOptions options)
    : order_(capacity(checked_length(length, kMinFrameLength))),
      dwell_s_(dwell_s),
      highest_rad_(-2 * kPi * kLinBandShare * water_half_width_hz * dwell_s),
      options_(options.checked()) {}

// Eq. A1, A2, A5 and A8: the QZ of the measured pair, applied to the mirror's as well.
bool Lin2013::triangularise() {
  for (int r = 0; r < kMatrixCount; ++r) {
    const double delta = r >= kMirror ? options_.delta : 0;
    for (int j = 0; j < order_; ++j) {
      for (int i = 0; i < order_; ++i) {
        const Complex sample = samples_[i + j + r % 2];
        matrices_[r](i, j) = sample + delta * std::conj(sample);
      }
    }
  }
  if (!qz_.compute(matrices_[kMeasuredLater], matrices_[kMeasured], &q_, z_)) return false;
  for (const int r : {kMirror, kMirrorLater}) {
    multiply(matrices_[r], z_, order_, work_);
    multiply_adjoint(q_, order_, work_, matrices_[r]);
  }
  return true;
}

// Eq. A6 and A7, for an upfield pole. The eigenvector e counts as scaled to e^T U0 e = 1.
void Lin2013::find_amplitude(int k) {
  const ComplexMatrix &early = matrices_[kMeasured], &later = matrices_[kMeasuredLater];
  constexpr double kNull = 1e-12;  // of the FID's norm; a smaller diagonal entry is the zero space
  const Complex pole = later(k, k) / early(k, k);
  poles_[k] = 0;
  if (!(std::min(magnitude(early(k, k)), magnitude(later(k, k))) > kNull) ||
      !(std::arg(pole) < highest_rad_))
    return;
  std::fill(vector_.begin(), vector_.end(), Complex{});
  std::fill(eigenvector_.begin(), eigenvector_.end(), Complex{});
  for (int i = k; i >= 0; --i) {
    const Complex entry = i == k ? 1 : vector_[i] / (pole * early(i, i) - later(i, i));
    axpy(vector_.data(), later.column(i), entry, i);
    axpy(vector_.data(), early.column(i), -pole * entry, i);
    axpy(eigenvector_.data(), z_.column(i), entry, order_);
  }
  std::fill(vector_.begin(), vector_.end(), Complex{});
  for (int j = 0; j < order_; ++j) axpy(vector_.data(), &samples_[j], eigenvector_[j], order_);
  // The first row gives the size at the start, where that of a growing pole is lost in rounding.
  const Complex root = vector_[power(pole) > 1 ? order_ - 1 : 0];
  sizes_[k] = root * root / product(eigenvector_.data(), vector_.data(), order_);
  if (is_finite(sizes_[k])) poles_[k] = pole;
}

// Eq. A9: each column's leading left singular vector, over the four matrices, goes to the diagonal.
bool Lin2013::q_step() {
  for (int k = 0; k + 1 < order_; ++k) {
    const int rows = order_ - k;
    gram_.reset(kMatrixCount, kMatrixCount);
    for (int r = 0; r < kMatrixCount; ++r) {
      for (int s = 0; s < kMatrixCount; ++s)
        gram_(r, s) = dot(&matrices_[r](k, k), &matrices_[s](k, k), rows);
    }
    if (!svd_.compute(gram_)) return false;
    std::fill_n(vector_.begin(), rows, Complex{});
    for (int r = 0; r < kMatrixCount; ++r)
      axpy(vector_.data(), &matrices_[r](k, k), svd_.vectors()(r, 0), rows);
    const Reflection reflection = Reflection::zeroing(vector_.data(), rows);
    for (ComplexMatrix& matrix : matrices_) {
      for (int j = 0; j < order_; ++j) reflection.apply_adjoint(&matrix(k, j));
    }
  }
  return true;
}

// About the antidiagonal, which makes the Z step of Eq. A10 a Q step.
void Lin2013::flip() {
  const int last = order_ - 1;
  for (ComplexMatrix& matrix : matrices_) {
    for (int j = 0; j < last; ++j) {
      for (int i = 0; i + j < last; ++i) std::swap(matrix(i, j), matrix(last - j, last - i));
    }
  }
}

// Eq. 7. All poles together give back every sample, so to rebuild the FID from the corrected ones
// is to subtract what the correction takes.
void Lin2013::correct(int k) {
  const Complex pole = poles_[k], alpha = matrices_[kMirror](k, k) / matrices_[kMeasured](k, k);
  const Complex share = power(alpha) < 1 ? (1.0 - alpha) / options_.delta : 0;
  const int window = 2 * order_;
  const bool grows = power(pole) > 1;
  const Complex step = grows ? 1.0 / pole : pole;
  Complex value = share * sizes_[k] * (grows ? pole : 1);
  for (int i = 0; i < window && power(value) > kSafeLow; ++i, value *= step)
    sidebands_[grows ? window - 1 - i : i] += value;
  const Complex rate = std::log(pole);
  const Complex amplitude = sizes_[k] * (grows ? std::exp(rate * (2.0 - window)) : 1);
  lines_[line_count_++] = {
      .rate = rate, .amplitude = amplitude, .alpha = alpha, .corrected = amplitude * (1.0 - share)};
}

Status Lin2013::remove(Split x, double water_rad, double water_hz, double* ringing_rad) {
  const auto turn = [&](int i) { return phasor(water_rad + 2 * kPi * water_hz * dwell_s_ * i); };
  line_count_ = 0;
  for (int i = 0; i < 2 * order_; ++i) samples_[i] = at(x, i) * std::conj(turn(i));
  if (!triangularise()) return Status::not_converged;
  // Eq. A11 carries the eigenvectors along, so SGSD changes alpha and leaves the amplitudes.
  for (int k = 0; k < order_; ++k) find_amplitude(k);
  for (int step = 0; step < 2 && !options_.qz_alone; ++step) {
    if (!q_step()) return Status::not_converged;
    flip();
  }
  std::fill(sidebands_.begin(), sidebands_.end(), Complex{});
  for (int k = 0; k < order_; ++k) {
    if (poles_[k] != 0.0) correct(k);
  }
  sort_by_size(lines_.data(), line_count_);
  for (int i = 0; i < 2 * order_; ++i) {
    const Complex value = at(x, i);
    put(x, i, value - sidebands_[i] * turn(i));
    ringing_rad[i] = std::arg(value * std::conj(at(x, i)));
  }
  return std::ranges::all_of(sidebands_, is_finite) ? Status::ok : Status::not_converged;
}

}  // namespace nwsmrs
