// One unsuppressed FID in; its ringing, its water and its metabolites out.
#pragma once

#include <optional>
#include <vector>

#include "sidebands/modulus.h"

namespace nwsmrs {

enum class SidebandMethod : int { none = 0, modulus = 1, automatic = 2 };

struct SidebandSetup {
  int length = 0;
  double dwell_s = 0;
  SidebandMethod method = SidebandMethod::automatic;
  double water_half_width_hz = 50;
  Band search;  // where the water may lie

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
  int repaired_samples() const { return repaired_; }

 private:
  enum { kInput, kClean, kWater, kCarrier, kSignalCount };

  Status separate(const Complex* fid);
  Status correct_phase(double noise_sd);
  Status model_water();
  double noise_beside_water();
  void write(const SidebandOutput& out, Status status) const;

  SidebandSetup setup_;
  WaterFrame frame_;
  std::optional<Modulus> modulus_;
  std::optional<WaterPlan> water_plan_;
  Signals signals_;
  std::vector<Complex> repaired_fid_;
  std::vector<double> ringing_, noise_shape_;
  double scale_ = 1;
  int repaired_ = 0;
};

}  // namespace nwsmrs
