// The signals of a fit with their groups' decays: their sum, and its derivatives' overlaps.
//
// They are held in single precision, which rounds each sample by 1e-7 of its own size. That is far
// below any noise, and lets the basis stay in the cache.
#pragma once

#include <vector>

#include "base/singles.h"
#include "fft/fft.h"
#include "fit/setup.h"
#include "voigt/decay.h"

namespace nwsmrs {

class GroupSums {
 public:
  // For `length` samples that lie so far apart.
  GroupSums(const FitSetup& setup, int length, double dwell_s);

  // `fid` is padded with zeros.
  void set_signal(int signal, ConstSplit fid);
  // What a group adds to the shared decay.
  VoigtDecay decay_of(const double* parameters, int group) const;
  // For the first `samples`, a multiple of kBlock. Parameters are in the order of Layout.
  void sum(const double* parameters, int samples);
  // The overlap of x with each derivative of the last sum, as the shared factor would give it;
  // all but that of late2. That sum must be of all samples.
  void project(ConstSplit x, bool amplitudes_only, double* gradient);

  // Each of these reaches as far as the transform that holds the samples.
  Single signal(int k) const { return signals_[k]; }  // over its unit
  Single decay(int g) const { return decays_[g]; }
  Single of_group(int g) const { return sums_[g]; }  // over size(), as is the total
  Single total() const { return sums_[layout_.groups]; }
  double unit(int k) const { return units_[k]; }
  double size() const { return size_; }
  int group_of(int k) const { return group_of_[k]; }

 private:
  struct Own {
    std::vector<int> signals = {};  // by falling length
    double gaussian_hz;
    double shift_hz = kNan, width_hz = kNan;  // of the decay in hand
    int wanted = 0;                           // the samples that it was asked for
    int decayed = 0, summed = 0;              // past these, the decay and the sum are zero
  };

  void update_decay(const double* parameters, int group, int samples);

  Layout layout_;
  int length_, room_ = fft_length(length_);
  double dwell_s_;
  std::vector<int> group_of_, lengths_ = zeros<int>(layout_.signals);
  std::vector<Own> groups_;
  Singles signals_{room_, layout_.signals}, decays_{room_, layout_.groups},
      sums_{room_, layout_.groups + 1}, residual_{room_, 1};
  std::vector<float> times_ = zeros<float>(padded(length_));  // in samples
  std::vector<double> units_ = zeros(layout_.signals), overlaps_ = units_;
  std::vector<Member> members_ = zeros<Member>(layout_.signals);
  double size_ = 1;
};

}  // namespace nwsmrs
