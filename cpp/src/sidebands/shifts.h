// Chemical shifts that the sideband methods presume.
#pragma once

namespace nwsmrs {

constexpr double kWaterPpm = 4.65;          // at body temperature
constexpr double kWaterHalfWidthPpm = 0.4;  // ends just short of the metabolites, at 4.25 ppm

}  // namespace nwsmrs
