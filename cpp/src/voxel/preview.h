// A spectrum and its fit as two short curves of bytes, for a viewer.
#pragma once

#include "fit/setup.h"
#include "voxel/spectra.h"

namespace nwsmrs {

class Preview {
 public:
  explicit Preview(const FitSetup& fit);

  // Of each curve; they span the fitted range.
  static int points(const FitSetup& fit) { return count_bins(fit) / bins_per_point(fit); }
  // Writes the real spectra, by rising frequency and on one scale from 0 to 255. Zeros if they are
  // not finite.
  void draw(const Complex* data, const Complex* fitted, unsigned char* out);

 private:
  static constexpr int kMostPoints = 300;
  static int bins_per_point(const FitSetup& fit) { return (count_bins(fit) - 1) / kMostPoints + 1; }

  Band band_;
  int points_, bins_per_point_;
  ZeroFilled spectrum_;
  std::vector<double> curves_ = zeros(2 * points_);
};

}  // namespace nwsmrs
