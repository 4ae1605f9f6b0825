// All that happens to one voxel of a grid, from its coils to its amplitudes.
#pragma once

#include <optional>
#include <vector>

#include "fit/fit.h"
#include "sidebands/sidebands.h"
#include "transients/average.h"
#include "transients/coils.h"
#include "voigt/voigt.h"

namespace nwsmrs {

// A fit, and the rows of weights that turn its amplitudes into the reported ones.
struct ReportedFit {
  FitSetup fit;
  std::vector<double> rows;
};

struct VoxelSetup {
  SidebandSetup sidebands;
  bool unsuppressed = true;
  int coils = 1, transients = 1;
  int water_transients = 0;  // of the separate water grid, if there is one
  ReportedFit plain;
  // For voxels where lipid towers over the metabolites: it is removed, and this fit is used.
  std::optional<ReportedFit> beside_lipid;

  int row_count() const { return static_cast<int>(plain.rows.size()) / plain.fit.signals(); }
};

struct VoxelSummary {
  double water = kNan, water_sd = kNan;  // molecules
  double b0_hz = kNan, linewidth_hz = kNan, snr = kNan;
  double lipid_removed = kNan;  // 0 or 1
  double shift_hz = kNan, noise_sd = kNan, baseline_per_ppm = kNan;
};

struct VoxelOutput {
  float* amplitude;  // per row
  float* sd;
  float* preview;  // the real spectrum over the plain fit's range, then the fit
  VoxelSummary* summary;
};

// Coils and transients combined into one FID.
class Combination {
 public:
  Combination(int length, double dwell_s, int coils, int transients, Band band,
              double max_shift_hz);

  Status learn_weights(const Complex* fids);
  Status execute(const Complex* fids, const Combination& weights, Complex* out);

 private:
  int length_, coils_, transients_;
  std::optional<CoilCombiner> combiner_;
  std::optional<AveragePlan> average_;
  std::vector<Complex> combined_;
};

class VoxelPlan {
 public:
  explicit VoxelPlan(const VoxelSetup& setup);

  int preview_bins() const { return count_bins(setup_.plain.fit); }
  // Both hold transient, coil, time. `water` is null without a water grid.
  Status execute(const Complex* fids, const Complex* water, const VoxelOutput& out);

 private:
  Status separate(const Complex* fids, const Complex* water, VoxelSummary& summary);
  bool lipid_dominates();
  Status fit(const VoxelOutput& out);

  VoxelSetup setup_;
  int length_;
  bool has_water_;
  Combination own_, of_water_;
  SidebandPlan sidebands_;
  VoigtPlan voigt_;
  std::optional<WaterPlan> residual_water_, lipid_;
  FitPlan plain_;
  std::optional<FitPlan> beside_lipid_;
  Fft fft_;
  Signals spectrum_;
  std::vector<double> under_lipid_, under_singlets_, phase_, noise_shape_, parameters_, covariance_;
  std::vector<Complex> fid_, metabolites_, water_, rest_;
};

}  // namespace nwsmrs
