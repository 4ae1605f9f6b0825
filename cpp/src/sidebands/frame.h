// The smooth phase of the water: its offset, its frequency and the eddy currents, but neither
// the ringing nor the noise.
#pragma once

#include <array>
#include <vector>

#include "fft/fft.h"

namespace nwsmrs {

class WaterFrame {
 public:
  // Follows changes slower than `half_width_hz`, of the tallest line within `search`.
  WaterFrame(int length, double dwell_s, double half_width_hz, Band search);

  void find(ConstSplit x, double noise_sd);

  // Takes from any signal what the spline can follow.
  void remove_smooth(Split x, double share = 1);

  // The part of the energy that lies in the water.
  double share() const { return share_; }
  double frequency_hz() const { return frequency_hz_; }
  // The samples before the water sinks into the noise; the phase runs on steadily from there.
  int reliable() const { return reliable_; }
  const double* phase_rad() const { return phase_.data(); }
  const double* size() const { return size_.data(); }
  // The smooth water without the phase. Where it is lost in the noise, it decays steadily.
  ConstSplit water() const { return signals_.read(kSmooth); }
  // exp(i phase).
  ConstSplit turn() const { return signals_.read(kTurn); }
  // Where the water passes close to zero its phase jumps. Taking such a jump out would spread
  // the water over the spectrum, so it is kept apart from the phase, as this unit factor.
  ConstSplit jumps() const { return signals_.read(kJumps); }

 private:
  enum { kSmooth, kTurn, kJumps, kSignalCount };
  using Four = std::array<double, 4>;

  void factorise();
  void smooth(Split x);
  void find_jumps();
  void continue_water(double lowest);

  int length_, transform_ = fft_length(length_), coefficient_count_, reliable_ = 0;
  double dwell_s_, frequency_hz_ = 0, share_ = 0;
  double spacing_ = static_cast<double>(length_) / (coefficient_count_ - 3);
  Fft fft_{transform_};
  std::vector<int> bins_ = fft_.bins(transform_);
  std::vector<int> ends_ = zeros<int>(coefficient_count_ - 3);  // of each interval
  std::vector<double> searched_ = zeros(transform_), phase_ = zeros(length_), size_ = phase_;
  std::vector<Four> splines_ = zeros<Four>(length_), factor_ = zeros<Four>(coefficient_count_);
  std::vector<Complex> coefficients_ = zeros<Complex>(coefficient_count_);
  Signals signals_{length_, kSignalCount}, spectrum_{transform_};
};

}  // namespace nwsmrs
