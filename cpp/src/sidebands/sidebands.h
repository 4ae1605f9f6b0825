// One unsuppressed FID in; its ringing, its water and its metabolites out.
#pragma once

#include <optional>
#include <vector>

#include "sidebands/denoise.h"
#include "sidebands/downfield.h"
#include "sidebands/li2018.h"
#include "sidebands/lin2013.h"

namespace nwsmrs {

// Saved recipes hold these by their place. The last three are the papers' methods as published.
enum class SidebandMethod : int {
  none,
  modulus,
  automatic,
  qz,
  sgsd,
  reference,
  serrai2002,
  lin2013,
  li2018
};

struct SidebandSetup {
  int length = 0;
  double dwell_s = 0;
  SidebandMethod method = SidebandMethod::automatic;
  double water_half_width_hz = kDefaultWaterHalfWidthHz;
  Band search;  // where the water may lie
  LinOptions lin = {};
  Reference reference = {};  // for that method and li2018; the automatic one fits it first

  bool operator==(const SidebandSetup&) const = default;
};

// One entry per sample; any pointer may be null.
struct SidebandOutput {
  Complex* clean = nullptr;
  double* ringing_rad = nullptr;
  double* water_phase_rad = nullptr;
  Complex* water = nullptr;        // on resonance, at zero phase
  Complex* metabolites = nullptr;  // in the same frame
  double* noise_shape = nullptr;   // the upfield noise variance, relative to the input's
};

class SidebandPlan {
 public:
  explicit SidebandPlan(const SidebandSetup& setup);

  Status execute(const Complex* fid, const SidebandOutput& out);

  // Of the last FID.
  double water_frequency_hz() const { return frame_.frequency_hz(); }
  // Whether the water was so wide that its model holds creatine's line at 3.9 ppm.
  bool took_creatine() const { return has_envelope_ && modulus_->took_creatine(); }
  int repaired_samples() const { return repaired_; }
  double noise_sd() const { return noise_sd_ / scale_; }
  double scale() const { return scale_; }
  // Of Lin's methods; amplitudes are times scale().
  std::span<const LinLine> lines() const;
  // What the poles of QZ and SGSD leave; for the other methods, noise_sd().
  double residual_sd() const { return (lin_ ? lin_->noise_sd() : noise_sd_) / scale_; }

 private:
  enum { kInput, kClean, kWater, kCarrier, kSignalCount };

  Status separate(const Complex* fid, bool needs_water);
  Status take_magnitude();
  Status subtract_carriers();
  Status find_water_size();
  Status subtract_poles();
  Status find_excess();
  Status filter_excess();
  void take_out_excess(Split x);
  bool changes_frame() const;
  Status model_water();
  double noise_beside_water();
  void write(const SidebandOutput& out, Status status) const;

  SidebandSetup setup_;
  WaterFrame frame_{setup_.length, setup_.dwell_s, setup_.water_half_width_hz, setup_.search};
  std::optional<Modulus> modulus_;
  std::optional<RingingFilter> filter_;
  std::optional<DownfieldLines> downfield_;
  std::optional<ReferenceModel> reference_;
  std::optional<Lin> lin_;
  std::optional<Lin2013> lin2013_;
  std::optional<Li2018> li2018_;
  std::optional<WaterPlan> water_plan_;
  Signals signals_{setup_.length, kSignalCount};
  std::vector<Complex> repaired_fid_ = zeros<Complex>(setup_.length);
  std::vector<double> excess_ = zeros(setup_.length), modelled_ = zeros(setup_.length);
  std::vector<double> ringing_ = zeros(setup_.length), noise_shape_ = zeros(setup_.length);
  double scale_ = 1, noise_sd_ = 0;
  int repaired_ = 0;
  bool has_envelope_ = false;  // whether that is the last water
};

}  // namespace nwsmrs
