// At a narrow bandwidth metabolites alias to the downfield side. The magnitude shows every line but
// not its side, and one that has aliased leaves twice its phase in the modulus's excess.
#pragma once

#include "sidebands/modulus.h"
#include "sidebands/shifts.h"

namespace nwsmrs {

constexpr double kLeastAliasedShare = 0.02;    // a line less likely to have aliased is left alone
constexpr double kMetaboliteHalfWidths = 7.5;  // 3 ppm from the water, just past NAA

inline bool aliases(double dwell_s, double water_half_width_hz) {
  return kMetaboliteHalfWidths * water_half_width_hz * dwell_s > 0.5;
}

// How likely line k of the magnitude has aliased, judged by what a brain has at either shift.
double aliased_share(const Modulus& modulus, int k, double dwell_s, double water_half_width_hz);

// Writes into out.im what line k leaves in the excess if it has aliased.
void aliased_excess(const Modulus& modulus, int k, int length, Split out);

// Takes from the excess what all lines are expected to have left in it.
void remove_aliased(const Modulus& modulus, int length, double dwell_s, double water_half_width_hz,
                    Split work, double* excess);

}  // namespace nwsmrs
