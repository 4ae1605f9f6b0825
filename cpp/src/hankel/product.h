// Products with the square Hankel matrix H[i][j] = x[i + j], by FFT.
#pragma once

#include "fft/fft.h"
#include "linalg/matrix.h"

namespace nwsmrs {

class HankelProduct {
 public:
  explicit HankelProduct(int largest_order);

  // Reads 2 * order - 1 samples.
  void set(ConstSplit x, int order);
  bool is_real() const { return real_; }
  // out = H conj(q), both zero-padded. The two may be the same. With a real matrix, both may be
  // real signals.
  void apply(ConstSplit q, Split out);

 private:
  int order_ = 0, transform_ = 0;
  bool real_ = false;
  Fft fft_;
  Signals spectra_, work_;
};

}  // namespace nwsmrs
