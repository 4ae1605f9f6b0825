#include "voxel/voxel.h"

namespace nwsmrs {

VoxelPlan::VoxelPlan(const Recipe& recipe, Shape own, Shape water)
    : setup_(recipe.combining),
      own_shape_(own),
      water_shape_(water),
      mm_per_ratio_(recipe.fitting.mm_per_ratio),
      average_(setup_, own.transients, water.transients),
      coils_(own, water),
      separate_(recipe.separating),
      fit_(recipe.fitting),
      trimmed_(std::max(own.coils * own.length, water.coils * water.length)),
      fids_(static_cast<size_t>(own.transients) * own.length),
      waters_(static_cast<size_t>(water.transients) * water.length),
      mean_(own.length),
      mean_water_(water.length),
      mean_eddy_(water.length),
      metabolites_(recipe.separating.length()),
      water_(metabolites_.size()),
      noise_shape_(metabolites_.size()) {}

void VoxelPlan::follow_coils(double mm_per_ratio, const FitStepOutput& out, Figures& figures) {
  Complex* const eddy = setup_.eddy_transients > 0 ? mean_eddy_.data() : nullptr;
  average_.execute(fids_.data(), waters_.data(), mean_.data(), mean_water_.data(), eddy, nullptr,
                   figures);
  separate_.execute(mean_.data(), mean_water_.data(), eddy,
                    {.metabolites = metabolites_.data(),
                     .water = water_.data(),
                     .noise_shape = noise_shape_.data(),
                     .ringing_rad = nullptr},
                    figures);
  fit_.execute(metabolites_.data(), water_.data(), noise_shape_.data(), mm_per_ratio, out, figures);
}

Figures VoxelPlan::execute(const VoxelInput& input, Row* rows, Complex* metabolites) {
  const auto without_zero_filling = [&](const Complex* all, Shape shape, int points) {
    return [=, this](Index j) -> const Complex* {
      const Complex* first = all + j * shape.coils * points;
      if (points == shape.length) return first;
      for (Index c = 0; c < shape.coils; ++c)
        std::copy_n(first + c * points, shape.length, &trimmed_[c * shape.length]);
      return trimmed_.data();
    };
  };
  const Figures figures =
      execute(without_zero_filling(input.fids, own_shape_, setup_.sampling.points),
              without_zero_filling(input.water, water_shape_, setup_.of_water.points), input.noise,
              input.noise_samples, mm_per_ratio_, {.rows = rows});
  if (!metabolites) return figures;
  const bool done = figures.status == Status::ok;
  std::fill_n(metabolites, setup_.sampling.points, done ? Complex{} : kComplexNan);
  if (done) std::ranges::copy(metabolites_, metabolites);
  return figures;
}

}  // namespace nwsmrs
