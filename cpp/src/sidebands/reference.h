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

  // Of the signals, which are checked to have this length.
  int count(int length) const;
  bool operator==(const Reference&) const = default;
};

// The paper's metabolites, after QUEST: lines found late, continued back to the start.
class LateLines {
 public:
  LateLines(int length, double dwell_s, int truncation);

  // Metabolites lie upfield, unless they alias to `both_sides`.
  Status find(ConstSplit x, bool both_sides);
  ConstSplit lines() const { return work_.read(); }

 private:
  int length_, truncation_;
  WaterPlan plan_;
  Signals work_{length_};
};

class ReferenceModel {
 public:
  ReferenceModel(int length, double dwell_s, const Reference& reference);

  // Writes the ringing times the water's size and the trust.
  Status find(const Modulus& modulus, WaterFrame& frame, double noise_sd, double* ringing);

 private:
  Status subtract_late_metabolites(const Modulus& modulus, double* excess);
  void add_aliased_lines(const Modulus& modulus);

  int length_, order_;
  double dwell_s_;
  std::vector<double> damping_per_s_, weight_ = zeros(length_);
  Signals shapes_{length_, static_cast<int>(damping_per_s_.size())}, work_{length_};
  CarrierFit fit_;
  std::optional<LateLines> late_;
};

}  // namespace nwsmrs
