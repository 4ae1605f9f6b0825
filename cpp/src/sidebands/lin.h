// Sideband removal by QZ or SGSD (Lin et al. 2013).
//
// With the water on resonance the sidebands are purely imaginary, so the mirror signal
// s + delta conj(s) weakens them by 1 - delta and leaves upfield lines as they are. Both signals
// share their poles; alpha is the ratio of a pole's amplitudes in the two.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "hankel/refine.h"
#include "hankel/water.h"
#include "sidebands/joint.h"

namespace nwsmrs {

constexpr int kLinShortestWindow = 256;  // samples; fewer resolve too little to be cut or refitted
constexpr double kLinBandShare = 0.8;    // of the water's half width; further out lie sidebands

struct LinOptions {
  double delta = 1;
  // Eq. 7 corrects only where |alpha| < 1, which misses a sideband that cancels part of a line.
  // Otherwise every pole is corrected whose alpha differs from 1 by more than noise.
  bool paper_rule = false;
  bool qz_alone = false;  // for the published method: without the steps of SGSD
  // Whether least squares refine the poles. By default they do after SGSD, and not after QZ.
  std::optional<bool> refined = {};

  const LinOptions& checked() const;
  bool operator==(const LinOptions&) const = default;
};

// One upfield pole. Frequency and phase count from the water's.
struct LinLine {
  Complex rate, amplitude, alpha, corrected;  // the rate is per sample
};

void sort_by_size(LinLine* lines, size_t count);

class Lin {
 public:
  Lin(int length, double dwell_s, double water_half_width_hz, bool jointly, LinOptions options);

  static int capacity(int length);
  // Takes the sidebands out of x, in x's own phase. Without water, x must be phased already.
  // `water_size`, if not null, is used instead of the size of the water's poles.
  Status remove(Split x, double water_hz, const double* water_size, double* ringing_rad);
  // Of the water, as a unit number for each sample.
  ConstSplit direction() const { return signals_.read(kDirection); }

  std::span<const LinLine> lines() const { return {lines_.data(), size_t(line_count_)}; }
  double noise_sd() const { return noise_sd_; }

 private:
  enum { kWater, kDirection, kRest, kZero, kWork, kSignalCount };

  Status take_out_water(ConstSplit x, double water_hz, const double* water_size);
  void refine(std::span<Complex> found);
  bool add_poles(std::span<Complex> found, bool may_grow);
  double find_poles();
  bool fit_parts();
  void correct_amplitudes();

  int length_, capacity_ = capacity(length_), line_count_ = 0;
  double dwell_s_, noise_sd_ = 0, ridge_ = 0;
  bool jointly_;
  LinOptions options_;
  WaterPlan water_plan_;
  JointPoles joint_;
  // Each upfield pole with its mirror image.
  Poles poles_{length_, 2 * capacity_};
  PoleRefiner refiner_{length_};
  Signals signals_{length_, kSignalCount};
  std::vector<double> strong_ = zeros(length_);
  int pole_count_ = 0, upfield_count_ = 0;
  std::vector<Complex> found_ = zeros<Complex>(2 * capacity_), in_imaginary_ = found_;
  std::vector<LinLine> lines_ = zeros<LinLine>(capacity_);
};

}  // namespace nwsmrs
