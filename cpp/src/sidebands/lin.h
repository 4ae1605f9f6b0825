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
#include "hankel/shifted.h"
#include "hankel/water.h"

namespace nwsmrs {

constexpr double kLinBandShare = 0.8;  // of the water's half width; further out lie sidebands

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
  Status remove(Split x, double water_hz, double* ringing_rad);

  std::span<const LinLine> lines() const { return {lines_.data(), size_t(line_count_)}; }
  double noise_sd() const { return noise_sd_; }

 private:
  enum { kWater, kDirection, kRest, kMirror, kWork, kSignalCount };

  Status take_out_water(ConstSplit x, double water_hz);
  bool find_joint_subspace(int window, int& rank);
  double find_poles(int window);
  void correct_amplitudes();

  int length_, most_window_, capacity_ = capacity(length_), line_count_ = 0;
  double dwell_s_, noise_sd_ = 0;
  bool jointly_;
  LinOptions options_;
  WaterPlan water_plan_;
  HankelSubspace subspace_{most_window_, 2 * capacity_};
  ShiftedHankels hankels_{most_window_ / 2, capacity_, 2, 2};
  Poles poles_{length_, capacity_};
  PoleRefiner refiner_{length_};
  LeftSvd svd_{2 * capacity_};
  ComplexMatrix gram_{2 * capacity_, 2 * capacity_};
  Signals signals_{length_, kSignalCount};
  Signals parts_{most_window_ / 2, 2 * capacity_}, joint_{most_window_ / 2, capacity_};
  std::vector<double> strong_ = zeros(length_);
  std::vector<Complex> measured_ = zeros<Complex>(capacity_);
  std::vector<LinLine> lines_ = zeros<LinLine>(capacity_);
};

}  // namespace nwsmrs
