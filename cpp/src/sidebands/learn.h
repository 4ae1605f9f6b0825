// The first step of the reference model (Li et al. 2018, Eq. 3 and 4): the scanner's resonances,
// from a navigator or from a grid. It runs once per scan, and allocates.
#pragma once

#include <vector>

#include "hankel/water.h"
#include "sidebands/carriers.h"

namespace nwsmrs {

struct LearnSetup {
  int length = 0;
  double dwell_s = 0;
  double water_half_width_hz = kDefaultWaterHalfWidthHz;
  int components = 0;  // 0 chooses
  int order = kAutomaticOrder;
};

// `excesses` are `count` signals that share their resonances, the strongest first: each is the
// ringing times `weight`, with noise of sqrt(2) * noise_sd. `order` gets that of the filters.
std::vector<Carrier> learn_carriers(const LearnSetup& setup, const double* excesses, int count,
                                    const double* weight, double noise_sd, int& order);

}  // namespace nwsmrs
