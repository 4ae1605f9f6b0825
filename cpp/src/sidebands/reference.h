// The second step of the reference model (Li et al. 2018, Eq. 1, 2 and 5): one voxel's sidebands
// as filtered, damped copies of the reference signals.
#pragma once

#include <optional>
#include <vector>

#include "sidebands/carriers.h"
#include "sidebands/modulus.h"

namespace nwsmrs {

struct Reference {
  std::vector<Complex> signals;       // one after the other, each of the FID's length
  std::vector<double> damping_per_s;  // of each, to judge how far a voxel's may differ
  int order = kAutomaticOrder;
  // The paper finds the metabolites from the signal after so many samples. With 0 they come from
  // the magnitude instead, which has no sidebands to cut off.
  int truncation = 0;

  bool operator==(const Reference&) const = default;
};

class ReferenceModel {
 public:
  ReferenceModel(int length, double dwell_s, const Reference& reference);

  // Writes the ringing times the water's size and the trust.
  Status find(const Modulus& modulus, WaterFrame& frame, double noise_sd, double* ringing);

 private:
  Status subtract_late_metabolites(const Modulus& modulus, double* excess);
  void add_aliased_lines(const Modulus& modulus);

  int length_, order_, truncation_;
  double dwell_s_;
  std::vector<double> damping_per_s_, weight_ = zeros(length_);
  Signals shapes_{length_, static_cast<int>(damping_per_s_.size())}, work_{length_};
  CarrierFit fit_;
  std::optional<WaterPlan> late_plan_;
};

}  // namespace nwsmrs
