// The quality figures of a fitted spectrum.
#pragma once

#include "voxel/figures.h"
#include "voxel/spectra.h"

namespace nwsmrs {

// FIDs with the fit's shift and phase taken out.
struct FittedSpectrum {
  const Complex* data;
  const Complex* signals;  // all that were fitted, without the baseline
  const Complex* metabolites;
  const Complex* baseline;
  const Complex* singlet;
  const double* noise_shape;
  bool has_lipid;
};

class Quality {
 public:
  explicit Quality(const FitSetup& fit);

  // Lipid is broad, so it is judged by its peak against that of creatine and choline.
  double lipid_over_singlets(const Complex* fid);
  // The mean absolute residual: unlike a square, it lets small lines outvote one tall one.
  double roughness(const FittedSpectrum& fit, Band band);
  // Needs `residual_sd` and the water's figures.
  void measure(const FittedSpectrum& fit, Band range, Figures& figures);
  // Of the last one measured, beside NAA, creatine or choline; as if it were noise in each sample.
  double residual_sd_at(int singlet) const { return residual_sd_at_[singlet]; }

 private:
  double noise_sd(const FittedSpectrum& fit);

  int length_;
  double dwell_s_, mhz_;
  ZeroFilled spectrum_;
  FullWidth width_;
  std::vector<double> late_, powers_;
  double residual_sd_at_[3] = {};
};

}  // namespace nwsmrs
