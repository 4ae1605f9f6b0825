// The second step of Li et al. 2018 as published (Eq. 1, 2 and 5): the metabolites are found late
// in the FID, and what they leave is fitted as a complex signal.
#pragma once

#include "sidebands/reference.h"

namespace nwsmrs {

class Li2018 {
 public:
  // The reference's signals are those of Eq. 3, with the navigator's damping.
  Li2018(int length, double dwell_s, double water_half_width_hz, const Reference& reference);

  // Both are in the water's frame, and so are the sidebands.
  Status find(ConstSplit fid, ConstSplit water);
  ConstSplit sidebands() const { return work_.read(kModel); }

 private:
  enum { kTarget, kModel, kWorkCount };

  double fit_filters(ConstSplit water);
  void find_steps();

  int length_, count_, taps_, linear_ = count_ * taps_;
  bool narrow_;
  LateLines late_;
  // Per sample: the navigator's damping, and what the voxel adds to it.
  std::vector<double> damping_, added_ = zeros(count_), earlier_ = added_, steps_ = added_;
  Signals shapes_{length_, count_}, columns_{length_, linear_ + count_}, work_{length_, kWorkCount};
  ComplexMatrix gram_{linear_, linear_}, solution_{linear_, 1};
  ComplexMatrix overlaps_{linear_, count_}, curvature_{count_, count_};
  RealMatrix normal_{count_, count_};
};

}  // namespace nwsmrs
