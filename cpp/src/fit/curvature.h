// The Gram matrix of a fit's derivatives. It only steers the steps and gives the uncertainties, so
// it may be off by a percent. That allows no more samples a second than the fitted range needs, and
// none once the lines are gone.
#pragma once

#include <optional>
#include <vector>

#include "fft/fft.h"
#include "fit/groups.h"
#include "linalg/matrix.h"

namespace nwsmrs {

// What a linearisation does for its curvature.
enum class Effort {
  amplitudes,  // only their block
  rough,       // good for steps
  fine,        // good for uncertainties
  kept,        // the last one serves
};

class Curvature {
 public:
  // `taper` is the weight of each bin of the range, and late2 sets in at sample `tail`. Unless
  // `thinned`, every sample is used.
  Curvature(const FitSetup& setup, const std::vector<double>& taper, int tail, bool thinned);

  void set_signal(int signal, ConstSplit fid);
  // The weighted model is `shared` times `unshared`, which is the total of `groups`.
  void update(ConstSplit shared, ConstSplit unshared, const GroupSums& groups,
              const double* parameters, Effort effort);
  void write(double variance, RealMatrix& out);

 private:
  enum Clock { kTurn, kTime, kTurnedTime, kSquare, kTurnedSquare, kLate, kClocks };

  // The range, on the coarser bins of a shorter transform.
  struct Coarse {
    int length;
    std::vector<int> places = {};
    std::vector<float> weights = {};
  };

  // What the samples that were left out add for gauss2 and late2.
  struct Late {
    double of_whole = 0, of_both = 0, of_late = 0;
  };

  void list_clocks(int tail);
  void list_coarse(const FitSetup& setup, const std::vector<double>& taper);
  const Coarse& load_shared(ConstSplit shared, Effort effort, double& size);
  void list_columns(const GroupSums& sums, int length, double size);
  Late late_samples(ConstSplit unshared, int first);

  Layout layout_;
  std::vector<Group> groups_;
  bool thinned_;
  int length_, transform_ = fft_length(length_), stride_, samples_, longest_ = transform_ / stride_;
  double duration_s_;
  std::optional<GroupSums> thin_;  // of the samples that are kept, unless all are
  Fft fft_{transform_};
  std::vector<std::pair<int, int>> kept_;  // places in the long and in the short spectrum
  Signals whole_{stride_ > 1 ? transform_ : 0}, shared_{longest_};
  std::vector<float> turns_;
  std::vector<Coarse> coarse_;
  // Per sample that is kept. The levers are the squares of kTime, kSquare and kLate, and the
  // product of the last two.
  std::vector<double> powers_ = zeros(samples_), time2_ = powers_, square2_ = powers_,
                      late2_ = powers_, square_late_ = powers_;
  Singles clocks_{longest_, kClocks};
  // The shared factor, and that times each clock and each group's decay.
  Singles narrow_shared_{longest_, 1}, timed_{longest_, kClocks}, decays_{longest_, layout_.groups};
  int rows_ = (layout_.size() + kWidestSingles - 1) / kWidestSingles * kWidestSingles;
  Aligned<float> work_, gram_;
  int count_ = 0;  // of the columns in gram_
  std::vector<Product> columns_ = zeros<Product>(layout_.size());
  // A derivative is its column times its unit.
  std::vector<double> units_ = zeros(layout_.size()), factors_ = units_;
  Late late_;
};

}  // namespace nwsmrs
