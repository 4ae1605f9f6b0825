#include "hankel/poles.h"

#include "linalg/cholesky.h"
#include "linalg/eigenvalues.h"

namespace nwsmrs {
namespace {

// exp(x) - 1 without cancellation near zero.
Complex exp_minus_one(Complex x) {
  const double grown = std::expm1(x.real()), half_sine = std::sin(x.imag() / 2);
  return {grown * std::cos(x.imag()) - 2 * square(half_sine), (grown + 1) * std::sin(x.imag())};
}

}  // namespace

bool Poles::find(HankelSubspace& subspace, ConstSplit x, int rank, PoleMethod method) {
  count_ = rank;
  if (rank == 0) return true;
  subspace.shifted_overlap(rank, shift_);
  if (!add_boundary_row(subspace, x, method) || !eigenvalues(shift_, z_.data())) return false;
  take_logarithms();
  return true;
}

// Both methods add one outer product to u[:-1]^H u[1:]. They differ in the row that continues u:
// HSVD predicts it from u itself, the pencil reads it from the data.
bool Poles::add_boundary_row(HankelSubspace& subspace, ConstSplit x, PoleMethod method) {
  const int rank = count_, order = subspace.order();
  for (int k = 0; k < rank; ++k) last_[k] = std::conj(subspace.entry(order - 1, k));
  if (method == PoleMethod::pencil) {
    subspace.coordinates({x.re + order, x.im + order}, rank, row_.data());
    subspace.projected(rank, square_);
    if (!solve(square_, row_.data())) return false;
  } else {
    const double rest = std::max(1 - dot(last_.data(), last_.data(), rank).real(), kEpsilon);
    for (int k = 0; k < rank; ++k) row_[k] = dot(last_.data(), shift_.column(k), rank) / rest;
  }
  for (int k = 0; k < rank; ++k) axpy(shift_.column(k), last_.data(), row_[k], rank);
  return true;
}

// Also keeps every power of a pole, and its square, within the range of a double.
void Poles::take_logarithms() {
  constexpr double kMostGrowth = 300;  // e-folds over the FID; a double ends at 709
  const double fastest_growth = kMostGrowth / (padded(length_) + kBlock);
  for (int k = 0; k < count_; ++k) {
    const double growth = std::log(power(z_[k])) / 2;
    log_z_[k] = {std::clamp(growth, -kNegligibleFolds, fastest_growth), std::arg(z_[k])};
    if (log_z_[k].real() != growth) z_[k] = std::exp(log_z_[k]);
  }
}

void Poles::set(const Complex* z, int count) {
  count_ = count;
  std::copy_n(z, count, z_.begin());
  take_logarithms();
}

void Poles::forbid_growth() {
  for (int k = 0; k < count_; ++k) {
    if (log_z_[k].real() <= 0) continue;
    z_[k] /= power(z_[k]);
    log_z_[k] = -std::conj(log_z_[k]);
  }
}

// The padded number of samples before line k sinks below rounding.
int Poles::reach(int k) const {
  const double decay = -log_z_[k].real();
  const bool sinks = decay * length_ > kRoundingFolds;
  return padded(sinks ? static_cast<int>(kRoundingFolds / decay) + 1 : length_);
}

// The Gram matrix of the lines is a geometric series.
void Poles::fill_gram() {
  for (int k = 0; k < count_; ++k) {
    last_[k] = reach(k) < length_ ? 0 : std::exp(log_z_[k] * static_cast<double>(length_));
  }
  constexpr double kCancels = 1e-2, kConstant = 1e-60;  // squared gaps where a formula fails
  square_.reset(count_, count_);
  for (int j = 0; j < count_; ++j) {
    for (int i = j; i < count_; ++i) {
      const Complex gap = 1.0 - std::conj(z_[i]) * z_[j];
      if (power(gap) * square(length_) > kCancels) {
        square_(i, j) = (1.0 - std::conj(last_[i]) * last_[j]) / gap;
        continue;
      }
      const Complex rate = std::conj(log_z_[i]) + log_z_[j], step = exp_minus_one(rate);
      square_(i, j) = power(step) < kConstant
                          ? Complex(length_)
                          : exp_minus_one(rate * static_cast<double>(length_)) / step;
    }
  }
}

bool Poles::fit_amplitudes(ConstSplit x, double ridge) {
  fill_gram();
  for (int k = 0; k < count_; ++k) square_(k, k) *= 1 + ridge;
  // Normal equations square the condition number; refining on the residual wins it back.
  constexpr double kDependent = 1e-13, kOnePass = 1e-4, kTwoPasses = 1e-8;  // pivot ratios
  const double smallest_pivot = cholesky(square_, kDependent);
  const int passes = ridge > 0 || smallest_pivot > kOnePass ? 1
                     : smallest_pivot > kTwoPasses          ? 2
                                                            : 3;
  std::fill_n(amplitude_.begin(), count_, Complex{});
  for (int pass = 0; pass < passes; ++pass) {
    const ConstSplit rest = pass == 0 ? x : residual(x);
    for (int k = 0; k < count_; ++k) row_[k] = overlap(k, rest);
    cholesky_solve(square_, row_.data());
    for (int k = 0; k < count_; ++k) amplitude_[k] += row_[k];
  }
  return std::all_of(amplitude_.begin(), amplitude_.begin() + count_, is_finite);
}

void Poles::add_line(int k, Complex amplitude, Split y) const {
  kernels().add_powers(y, reach(k), pair(amplitude), pair(z_[k]));
}

Complex Poles::overlap(int k, ConstSplit x) const {
  return unpair(kernels().power_sum(x, reach(k), pair(std::conj(z_[k]))));
}

double Poles::squared_norm(int k) const {
  const double rate = 2 * log_z_[k].real();
  return rate == 0 ? length_ : std::expm1(rate * length_) / std::expm1(rate);
}

ConstSplit Poles::residual(ConstSplit x) {
  copy(x, residual_[0], padded(length_));
  for (int k = 0; k < count_; ++k) add_line(k, -amplitude_[k], residual_[0]);
  clear(residual_[0], length_, padded(length_));
  return residual_.read();
}

}  // namespace nwsmrs
