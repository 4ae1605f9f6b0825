// One voxel through all steps. While it decides, Python runs the same steps, each over a batch.
#pragma once

#include "voxel/combine.h"
#include "voxel/fitting.h"
#include "voxel/separate.h"

namespace nwsmrs {

// FIDs are transient by coil by point, as they were stored. Pointers other than `fids` may be null.
struct VoxelInput {
  const Complex* fids;
  const Complex* water;
  const Complex* noise;  // coil by sample
  int noise_samples;
};

class VoxelPlan {
 public:
  // The lengths of the shapes are the recipe's.
  VoxelPlan(const Recipe& recipe, Shape own, Shape water);

  // `metabolites` takes the stored number of points, and may be null.
  Figures execute(const VoxelInput& input, Row* rows, Complex* metabolites);

  // `fid_at`, `water_at` and `noise` are as for CoilStep, without zero-filling.
  template <class Fids, class Water>
  Figures execute(const Fids& fid_at, const Water& water_at, const Complex* noise,
                  int noise_samples, double mm_per_ratio, const FitStepOutput& out) {
    Figures figures;
    coils_.execute(fid_at, water_at, noise, noise_samples, fids_.data(), waters_.data(), figures);
    follow_coils(mm_per_ratio, out, figures);
    return figures;
  }
  // Of the last voxel, from the echo's top.
  const std::vector<Complex>& metabolites() const { return metabolites_; }
  const std::vector<Complex>& water() const { return water_; }

 private:
  void follow_coils(double mm_per_ratio, const FitStepOutput& out, Figures& figures);

  Combining setup_;
  Shape own_shape_, water_shape_;
  double mm_per_ratio_;
  AverageStep average_;
  CoilStep coils_;
  SeparateStep separate_;
  FitStep fit_;
  std::vector<Complex> trimmed_, fids_, waters_, mean_, mean_water_, mean_eddy_, metabolites_,
      water_;
  std::vector<double> noise_shape_;
};

}  // namespace nwsmrs
