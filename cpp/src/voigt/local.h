// A Voigt line among other signals, fitted to the spectrum within a few widths of it. What is far
// or very broad is baseline there; neighbours and a hump beneath get lines of their own.
#pragma once

#include <array>

#include "voigt/window.h"

namespace nwsmrs {

constexpr double kVaguest = 0.3;  // sd over amplitude; past it, a line is not told from none

class LocalVoigtFit {
 public:
  explicit LocalVoigtFit(int length) : length_(length) {}

  // How far the fit should look to either side of a line, in the units of its `turn`.
  double reach(const VoigtParameters& p) const;
  // Improves a line of x whose frequency is known to within half its width, from the spectrum
  // within `window` of it.
  Status refine(ConstSplit x, double window, VoigtParameters& p, VoigtSpread& spread);
  // How far the line would move under another model that the data cannot rule out.
  const VoigtParameters& doubt() const { return doubt_; }

 private:
  static constexpr int kMostUnknowns = VoigtWindow::first_unknown(VoigtWindow::kMostLines);
  using Unknowns = std::array<double, kMostUnknowns>;

  // A line's start, and the bounds that keep it from trading places with another.
  struct Candidate {
    VoigtParameters start, lower, upper;
  };

  static Candidate candidate(const VoigtParameters& start, double widest);
  Candidate hump() const;
  bool find_neighbour(double least_share, Candidate& found);

  VoigtParameters own() const { return read_line(unknowns_.data(), 0); }
  bool has_room() const;
  void bound(int line, const Candidate& candidate);
  void add(const Candidate& candidate);
  void solve();
  bool try_adding(const Candidate& candidate);
  VoigtSpread spread_of_own();

  int length_;
  VoigtWindow window_{length_};
  BoundedSolver<> solver_{kMostUnknowns};
  Unknowns unknowns_{};
  bool converged_ = false;
  VoigtParameters doubt_{};
};

}  // namespace nwsmrs
