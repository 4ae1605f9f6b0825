// Noise-whitened coil combination, with sensitivities taken from the signal itself.
#pragma once

#include <vector>

#include "base/signal.h"
#include "linalg/matrix.h"

namespace nwsmrs {

constexpr int kMaxCoils = 256;        // the work grows with their square
constexpr int kSensitivityParts = 8;  // the first such part of a FID has the most signal

// A transient is `coils` FIDs of `length` samples, one after the other.
class CoilCombiner {
 public:
  CoilCombiner(int length, int coils);

  void reset();
  // Like reset, but keeps what noise scans have taught.
  void forget_transients();
  // Learns sensitivities from the start of a transient, and the noise from its end.
  void add(const Complex* transient);
  // Learns the noise from a scan without signal instead, `samples` per coil.
  void add_noise(const Complex* noise, int samples);
  // Finds the weights. The combined signal has the root-mean-square size of the live coils.
  Status solve();

  const Complex* weights() const { return weights_.data(); }
  void combine(const Complex* transient, Complex* out) const;

 private:
  static constexpr int kBlockLength = 256;  // samples of each coil at a time, to stay in the cache

  void add_products(const Complex* first, Index stride, int samples, int lag, ComplexMatrix& sum);
  void regularise_noise();

  int length_, coils_;
  double scale_ = 0;
  Index noise_samples_ = 0;
  bool has_noise_scan_ = false;
  Signals block_{kBlockLength, coils_};
  ComplexMatrix signal_{coils_, coils_}, noise_ = signal_, products_ = signal_, whitener_ = signal_;
  std::vector<Complex> weights_ = zeros<Complex>(coils_), sensitivity_ = weights_;
};

}  // namespace nwsmrs
