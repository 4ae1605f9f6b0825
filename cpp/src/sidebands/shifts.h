// Chemical shifts that the sideband methods presume.
#pragma once

namespace nwsmrs {

constexpr double kWaterPpm = 4.65;             // at body temperature
constexpr double kWaterHalfWidthPpm = 0.4;     // ends just short of the metabolites, at 4.25 ppm
constexpr double kMetaboliteHalfWidths = 7.5;  // 3 ppm from the water, just past NAA

inline bool aliases(double dwell_s, double water_half_width_hz) {
  return kMetaboliteHalfWidths * water_half_width_hz * dwell_s > 0.5;
}

}  // namespace nwsmrs
