// The last step of a voxel: one table of checks on its figures.
#pragma once

#include <span>

#include "voxel/figures.h"

namespace nwsmrs {

enum class Verdict : signed char { fine, warning, unreliable };

struct Check {
  const char* code;
  const char* figure_name;
  double Figures::* figure;
  Verdict (*judge)(const Figures& figures, double mhz);
  const char* message;  // a printf format, which may show the figure
};

// They hold for a voxel whose status is ok.
std::span<const Check> checks();

}  // namespace nwsmrs
