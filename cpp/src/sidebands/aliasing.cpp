#include "sidebands/aliasing.h"

namespace nwsmrs {
namespace {

double typical_height(double ppm, bool is_broad) {
  struct Region {
    double from_ppm, to_ppm, sharp, broad;
  };
  constexpr Region kRegions[] = {
      {0.7, 1.8, 0.3, 3},    {1.8, 2.15, 4, 2},    {2.15, 2.5, 0.8, 1},
      {2.93, 3.3, 2.5, 0.5}, {3.3, 4.1, 1.2, 0.7}, {2.5, 2.93, 0.4, 0.3},
  };
  for (const Region& r : kRegions) {
    if (ppm >= r.from_ppm && ppm < r.to_ppm) return is_broad ? r.broad : r.sharp;
  }
  return 0.05;
}

}  // namespace

double aliased_share(const Modulus& modulus, int k, double dwell_s, double water_half_width_hz) {
  const double hz = modulus.poles().frequency_hz(k, dwell_s),
               hz_per_ppm = water_half_width_hz / 0.4;
  if (hz <= water_half_width_hz) return 0;
  const bool is_broad = modulus.poles().damping_per_s(k, dwell_s) > kPi * 0.17 * hz_per_ppm;
  const double upfield = typical_height(4.65 - hz / hz_per_ppm, is_broad);
  const double aliased = typical_height(4.65 - (1 / dwell_s - hz) / hz_per_ppm, is_broad);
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
    if (share < 0.02) continue;
    aliased_excess(modulus, k, length, work);
    axpy(excess, work.im, -share, length);
  }
}

}  // namespace nwsmrs
