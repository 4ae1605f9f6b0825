// Separates the water from a FID by HSVD, doing only as much work as the noise level warrants.
// Stopping once the water's own poles have converged leaves several times the error.
#pragma once

#include "hankel/poles.h"

namespace nwsmrs {

constexpr int kDefaultRank = 25;                 // poles for the water and the main metabolites
constexpr double kDefaultWaterHalfWidthHz = 50;  // 0.4 ppm at 3 T

class WaterPlan {
 public:
  // `rank` is an upper limit.
  WaterPlan(int length, double dwell_s, Band band, int rank);

  // Writes the FID without its water, or NaN. The two may be the same array.
  Status execute(const Complex* fid, Complex* clean);

  // For other plans: decomposes a signal of about unit size, then y += sign * the band's lines.
  Status model(ConstSplit x);
  void add_water(double sign, Split y) const;
  const Poles& poles() const { return poles_; }

 private:
  int informative_length(ConstSplit x, double noise_sd) const;
  int usable_rank() const;
  bool step_to_noise(ConstSplit x);
  bool step_on_if_weak();
  Status find_poles(ConstSplit x);
  bool is_inside(int k) const { return band_.holds(poles_.frequency_hz(k, dwell_s_), dwell_s_); }
  bool belongs_outside(int k) const;

  int length_;
  double dwell_s_;
  Band band_;
  int rank_;
  // Of the last signal.
  double noise_sd_ = 0;
  int window_ = 0;
  Signals signal_{length_};
  HankelSubspace subspace_;
  Poles poles_{length_, rank_};
};

}  // namespace nwsmrs
