// The soft constraints of a linear-combination fit.
#pragma once

#include <vector>

#include "fit/setup.h"
#include "linalg/least_squares.h"

namespace nwsmrs {

// Expects the parameters in the order of Layout.
class Priors {
 public:
  explicit Priors(const FitSetup& setup);

  void restart() { revisions_ = 0; }
  // Also fixes how tight the amplitude priors are until the next call.
  void add(const double* parameters, NormalEquations& equations);
  double cost(const double* parameters) const;

 private:
  static constexpr int kMostRevisions = 12;  // revising for ever could keep a fit from converging

  Layout layout_;
  std::vector<Group> groups_;
  std::vector<AmplitudePrior> amplitude_priors_;
  std::vector<double> precision_ = zeros(amplitude_priors_.size());
  std::vector<double> own_curvature_ = zeros(layout_.signals);
  int revisions_ = 0;
};

}  // namespace nwsmrs
