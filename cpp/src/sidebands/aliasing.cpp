#include "sidebands/aliasing.h"

namespace nwsmrs {
namespace {

double typical_height(double ppm, bool is_broad) {
  struct Region {
    double from_ppm, to_ppm, sharp, broad;
  };
  // Rough heights of a brain's sharp and broad lines; only their ratios count.
  constexpr Region kRegions[] = {
      {.from_ppm = 0.7, .to_ppm = 1.8, .sharp = 0.3, .broad = 3},
      {.from_ppm = 1.8, .to_ppm = 2.15, .sharp = 4, .broad = 2},
      {.from_ppm = 2.15, .to_ppm = 2.5, .sharp = 0.8, .broad = 1},
      {.from_ppm = 2.93, .to_ppm = 3.3, .sharp = 2.5, .broad = 0.5},
      {.from_ppm = 3.3, .to_ppm = 4.1, .sharp = 1.2, .broad = 0.7},
      {.from_ppm = 2.5, .to_ppm = 2.93, .sharp = 0.4, .broad = 0.3},
  };
  constexpr double kElsewhere = 0.05;  // not zero, so that no side is ruled out
  for (const Region& r : kRegions) {
    if (ppm >= r.from_ppm && ppm < r.to_ppm) return is_broad ? r.broad : r.sharp;
  }
  return kElsewhere;
}

}  // namespace

double aliased_share(const Modulus& modulus, int k, double dwell_s, double water_half_width_hz) {
  const double hz = modulus.poles().frequency_hz(k, dwell_s),
               hz_per_ppm = water_half_width_hz / kWaterHalfWidthPpm;
  if (hz <= water_half_width_hz) return 0;
  constexpr double kBroadPpm = 0.17;  // full width that parts macromolecules from metabolites
  const bool is_broad = modulus.poles().damping_per_s(k, dwell_s) > kPi * kBroadPpm * hz_per_ppm;
  const double upfield = typical_height(kWaterPpm - hz / hz_per_ppm, is_broad);
  const double aliased = typical_height(kWaterPpm - (1 / dwell_s - hz) / hz_per_ppm, is_broad);
  return square(aliased) / (square(aliased) + square(upfield));
}

void aliased_excess(const Modulus& modulus, int k, int length, Split out) {
  clear(out, 0, padded(length));
  modulus.poles().add_line(k, 4.0 * modulus.poles().amplitude(k), out);
  for (int i = 0; i < length; ++i) out.im[i] *= modulus.trust()[i];
}

void remove_aliased(const Modulus& modulus, int length, double dwell_s, double water_half_width_hz,
                    Split work, double* excess) {
  for (int k = 0; k < modulus.poles().count(); ++k) {
    const double share = aliased_share(modulus, k, dwell_s, water_half_width_hz);
    if (share < kLeastAliasedShare) continue;
    aliased_excess(modulus, k, length, work);
    axpy(excess, work.im, -share, length);
  }
}

}  // namespace nwsmrs
