// True downfield lines, such as NAA's amide, which must not be taken for ringing.
//
// A sideband has a partner of equal size upfield; a true line has none. Only a sideband that
// cancels a metabolite exactly looks the same, so lines are sought beyond the mirror image of the
// tallest metabolite.
#pragma once

#include <vector>

#include "sidebands/modulus.h"

namespace nwsmrs {

class DownfieldLines {
 public:
  DownfieldLines(int length, double dwell_s, double water_half_width_hz);

  // Takes their phase out of `excess`.
  void spare(const Modulus& modulus, double noise_sd, double* excess);

 private:
  enum Work { kWeighted, kWeight, kLine, kWorkCount };
  struct Line {
    Complex rate, amplitude;
    double explained;
  };

  int strongest_unpaired(double noise_power);
  Line match(Complex rate) const;
  Line refine(int bin) const;

  int length_, transform_ = fft_length(length_), reach_ = 0;
  double dwell_s_, half_width_hz_;
  Fft fft_{transform_};
  std::vector<int> place_ = fft_.places(transform_);
  std::vector<double> onset_ = zeros(length_);
  Signals work_{length_, kWorkCount}, spectrum_{transform_};
};

}  // namespace nwsmrs
