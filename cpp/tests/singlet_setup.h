// A small fit of the three test singlets.
#pragma once

#include "fit/setup.h"
#include "signals.h"

namespace nwsmrs::testing {

// Two groups, one broadened by a Lorentzian and one by a Gaussian.
inline FitSetup singlet_setup(int length) {
  FitSetup setup;
  setup.length = length;
  setup.dwell_s = kDwellS;
  setup.hz_per_ppm = kMhz;
  setup.basis = singlet_basis(length);
  setup.group = {0, 1, 0};
  setup.expected = {1, 1, 1};
  setup.groups = {{0.5, 1, 0.3, 0}, {0.5, 2, 1, 10}};
  setup.band = {-540, -60};
  setup.max_shift_hz = 40;
  return setup;
}

}  // namespace nwsmrs::testing
