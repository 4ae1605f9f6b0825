// The size of the water along a FID, under any shim.
//
// The magnitude of two water lines has harmonics of their distance, which fall on the metabolites.
// Its square has none. That square is also even in time, as for any spread of frequencies, apart
// from the relaxation. So it is fitted as a smooth, even function times one decay, which is linear
// but for the decay's rate, and holds through the water's nulls.
#pragma once

#include <array>
#include <vector>

#include "fft/fft.h"

namespace nwsmrs {

// Weighted least squares by evenly spaced Gaussians and their mirror images in negative time. They
// follow what is slower than 0.3 cycles per spacing to 1e-5, where a cubic spline errs by 3%.
class EvenSmoother {
 public:
  EvenSmoother(int length, double spacing);

  double spacing() const { return static_cast<double>(step_) / kPhases; }
  // For the first `count` samples.
  void weigh(const double* weight, int count);
  // Takes from y its fit.
  void remove_fit(double* y);

 private:
  static constexpr int kPhases = 8;  // places of a Gaussian between two samples
  static constexpr int kBand = 14;   // spacings beyond which two overlap by less than rounding

  // A Gaussian, tabulated for each of those places.
  struct Bell {
    Bell(double sd, double reach_sds);
    int reach, size;
    std::vector<double> values;
  };

  double* origin() { return mirrored_.data() + margin_; }
  void mirror();
  double overlap(const Bell& bell, Index place);
  void factorise();

  int step_;  // the spacing in phases; even, since a product of two lies midway
  Bell single_, product_;
  int margin_, count_ = 0, bell_count_ = 0;
  const double* weight_ = nullptr;
  std::array<double, kBand> product_height_;
  std::vector<double> mirrored_, coefficients_, moments_;
  std::vector<std::array<double, kBand>> factor_;  // factor_[j][d] is l(j + d, j)
};

// The largest recent value, which bridges a brief null. It falls by `keep` each sample.
inline void hold(const double* values, int count, double keep, double* held) {
  double last = 0;
  for (int i = 0; i < count; ++i) held[i] = last = std::max(values[i], keep * last);
}

class WaterEnvelope {
 public:
  WaterEnvelope(int length, double dwell_s, double water_half_width_hz);

  // From the first `count` magnitudes of the FID. What follows them in `size` is left alone.
  void find(const double* magnitudes, int count, double noise_sd, double* size);
  // Whether the water was so wide that its fit took in creatine's line at 3.9 ppm.
  bool took_creatine() const { return took_creatine_; }
  // For `hold` on sizes.
  double keep() const { return keep_; }

 private:
  struct Rung {
    Rung(int length, double spacing);
    EvenSmoother smoother;
    std::vector<double> probe, edge;
  };

  double refit(Rung& rung, const double* magnitudes, int count, double rate);
  bool leaves_water(const Rung& rung, const double* magnitudes, const double* size, int count,
                    double noise_sd);

  int transform_;
  double keep_, fastest_ = 0;
  bool took_creatine_ = false;
  std::vector<Rung> rungs_;  // for ever wider water
  std::vector<double> time_, power_, floor_, decay_, weight_, rest_, kink_;
  Fft fft_{transform_};
  std::vector<int> places_ = fft_.places(transform_);
  Signals spectrum_{transform_};
};

}  // namespace nwsmrs
