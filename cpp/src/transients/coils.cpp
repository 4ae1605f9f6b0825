#include "transients/coils.h"

#include "linalg/cholesky.h"

namespace nwsmrs {

CoilCombiner::CoilCombiner(int length, int coils)
    : length_(checked_length(length)),
      coils_(checked_range(coils, 1, kMaxCoils, "coils must be 1 to 256")) {}

void CoilCombiner::reset() {
  signal_.reset(coils_, coils_);
  noise_.reset(coils_, coils_);
  scale_ = 0;
  noise_samples_ = 0;
  has_noise_scan_ = false;
}

void CoilCombiner::forget_transients() {
  has_noise_scan_ ? signal_.reset(coils_, coils_) : reset();
}

// sum += x x^H over the samples; with a lag, x is the difference of samples that far apart.
void CoilCombiner::add_products(const Complex* first, Index stride, int samples, int lag,
                                ComplexMatrix& sum) {
  for (int c = 0; c < coils_ && scale_ == 0; ++c) find_scale(first + c * stride, samples, scale_);
  for (int done = 0; done < samples; done += kBlockLength) {
    const int n = std::min(kBlockLength, samples - done);
    for (int c = 0; c < coils_; ++c) {
      const Complex* x = first + c * stride + done;
      for (int i = 0; i < n; ++i) put(block_[c], i, (lag ? x[i] - x[i - lag] : x[i]) * scale_);
      clear(block_[c], n, padded(n));
    }
    kernels().gram(block_.columns(0, coils_), block_.columns(0, coils_), padded(n),
                   pairs(products_.column(0)), coils_, true);
    for (int j = 0; j < coils_; ++j) {
      for (int i = 0; i < j; ++i) {
        sum(i, j) += std::conj(products_(i, j));
        sum(j, i) += products_(i, j);
      }
      sum(j, j) += products_(j, j).real();
    }
  }
}

void CoilCombiner::add(const Complex* transient) {
  add_products(transient, length_, std::max(length_ / kSensitivityParts, 2), 0, signal_);
  if (has_noise_scan_) return;
  // Differences cancel the water's slow tail.
  const int from = length_ / 2, samples = length_ - length_ / kSpoiledEnd - from;
  add_products(transient + from, length_, samples, kNoiseLag, noise_);
  noise_samples_ += samples;
}

void CoilCombiner::add_noise(const Complex* noise, int samples) {
  if (!has_noise_scan_) {
    noise_.reset(coils_, coils_);
    noise_samples_ = 0;
    has_noise_scan_ = true;
  }
  add_products(noise, samples, samples, 0, noise_);
  noise_samples_ += samples;
}

// Shrinking towards the diagonal copes with few samples, with copied coils and with dead ones.
void CoilCombiner::regularise_noise() {
  double mean = 0;
  for (int c = 0; c < coils_; ++c) mean += noise_(c, c).real() / coils_;
  whitener_.assign(noise_);
  constexpr double kForCopies = 1e-5, kForDead = 1e-9;  // of a coil's own noise; of the mean noise
  const double shrinkage = kForCopies + square(2.0 * coils_ / (noise_samples_ + 1));
  for (int c = 0; c < coils_; ++c) {
    whitener_(c, c) = mean > 0 ? noise_(c, c) * (1 + shrinkage) + kForDead * mean : 1;
  }
  cholesky(whitener_);
}

Status CoilCombiner::solve() {
  double total = 0;
  for (int c = 0; c < coils_; ++c) total += signal_(c, c).real() + noise_(c, c).real();
  if (!std::isfinite(total)) return Status::not_finite;
  if (total == 0) return Status::no_signal;
  regularise_noise();

  // Power iteration on noise^-1 signal, from the strongest coil, whose phase the result keeps.
  constexpr int kIterations = 30;  // one source dominates, so they converge fast
  constexpr double kTie = 1e-9;    // relative; rounding must not choose between equal coils
  int strongest = 0;
  for (int c = 0; c < coils_; ++c) {
    if (signal_(c, c).real() > signal_(strongest, strongest).real() * (1 + kTie)) strongest = c;
  }
  std::fill(weights_.begin(), weights_.end(), Complex{});
  weights_[strongest] = 1;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    for (int c = 0; c < coils_; ++c)
      sensitivity_[c] = dot(signal_.column(c), weights_.data(), coils_);
    const double norm = std::sqrt(dot(sensitivity_.data(), sensitivity_.data(), coils_).real());
    const Complex unturn = phasor(-std::arg(sensitivity_[strongest])) / norm;
    for (int c = 0; c < coils_; ++c) weights_[c] = sensitivity_[c] *= unturn;
    cholesky_solve(whitener_, weights_.data());
  }
  constexpr double kLivePower = 1e-6;  // of all coils' signal; a coil with less is dead
  const auto live = std::count_if(sensitivity_.begin(), sensitivity_.end(),
                                  [](Complex s) { return power(s) > kLivePower; });
  const Complex gain = dot(weights_.data(), sensitivity_.data(), coils_) * std::sqrt(live);
  for (Complex& w : weights_) w = std::conj(w) / gain;
  return std::all_of(weights_.begin(), weights_.end(), is_finite) ? Status::ok : Status::no_signal;
}

void CoilCombiner::combine(const Complex* transient, Complex* out) const {
  std::fill_n(out, length_, Complex{});
  for (Index c = 0; c < coils_; ++c) axpy(out, transient + c * length_, weights_[c], length_);
}

}  // namespace nwsmrs
