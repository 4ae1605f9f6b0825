// What the receiver, or earlier processing, did to the samples: clipping, spikes and apodisation.
#pragma once

#include <array>

#include "fft/fft.h"

namespace nwsmrs {

// A clipped FID rests at the same largest value for several samples.
class Clipping {
 public:
  void add(const Complex* fid, int length);
  // The most that one FID has at the largest value of all; 0 if that may be chance.
  int samples() const;

 private:
  struct Rail {
    double level = 0;
    int count = 0;
  };
  Rail of_parts_, of_magnitude_;
};

// Mends the FIDs of one scan in place.
class Mender {
 public:
  explicit Mender(int length);

  // Bridges each short burst that stands far out of its surroundings, and returns their number.
  int bridge_spikes(Complex* fid);
  // Noise is steady, so its decay is the filter's. Returns by how much the end was raised.
  double undo_apodisation(Complex* fids, int count);

 private:
  static constexpr int kStretches = 7;

  int bridge_clearest(Complex* fid);
  bool bridge(Complex* fid, int worst, double limit, Complex step) const;
  double level_noise(Complex* fids, int count);
  double noise_floor(const Complex* fids, int count, int start);

  int length_, stretch_;
  Fft fft_;
  Signals spectrum_;
  std::vector<double> roughness_, levels_, window_, powers_;
};

}  // namespace nwsmrs
