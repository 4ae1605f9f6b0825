// Lin et al. 2013 as published: full Hankel matrices of the FID with its water, amplitudes from the
// eigenvectors (Eq. A7), alpha from the diagonals, and the rule of Eq. 7.
#pragma once

#include <array>

#include "linalg/svd.h"
#include "sidebands/lin.h"

namespace nwsmrs {

class Lin2013 {
 public:
  // Samples. The work grows with their cube; later ones stay as they were measured.
  static constexpr int kLongestWindow = 512;

  Lin2013(int length, double dwell_s, double water_half_width_hz, LinOptions options);

  static int capacity(int length) { return std::min(length, kLongestWindow) / 2; }
  // Takes the upfield sidebands out of x, in x's own phase. The water's phase and frequency are
  // taken to be constant.
  Status remove(Split x, double water_rad, double water_hz, double* ringing_rad);

  std::span<const LinLine> lines() const { return {lines_.data(), line_count_}; }

 private:
  enum { kMeasured, kMeasuredLater, kMirror, kMirrorLater, kMatrixCount };

  bool triangularise();
  void find_amplitude(int k);
  bool q_step();
  void flip();
  void correct(int k);

  int order_;
  double dwell_s_, highest_rad_;
  LinOptions options_;
  size_t line_count_ = 0;
  ComplexMatrix q_{order_, order_}, z_ = q_, work_ = q_;
  std::array<ComplexMatrix, kMatrixCount> matrices_{q_, q_, q_, q_};
  ComplexMatrix gram_{kMatrixCount, kMatrixCount};
  Qz qz_{order_};
  LeftSvd svd_{kMatrixCount};
  std::vector<Complex> samples_ = zeros<Complex>(2 * order_), sidebands_ = samples_;
  // Zero marks a pole that is not corrected. A growing pole's size is that at the window's end.
  std::vector<Complex> poles_ = zeros<Complex>(order_), sizes_ = poles_;
  std::vector<Complex> vector_ = poles_, eigenvector_ = poles_;
  std::vector<LinLine> lines_ = zeros<LinLine>(order_);
};

}  // namespace nwsmrs
