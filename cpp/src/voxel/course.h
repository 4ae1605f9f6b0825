// How the water and the singlets change from one transient to the next: editing, a metabolite
// cycle that falls out of step, and a voxel that moves.
#pragma once

#include <array>
#include <span>

#include "voxel/recipe.h"
#include "voxel/spectra.h"

namespace nwsmrs {

// Transients count in the order in which they were added.
class Course {
 public:
  Course(const Sampling& sampling, int most);

  void reset() { count_ = 0; }
  // Sidebands would hide the singlets beside unsuppressed water, but its modulus has none.
  void add_modulus(const Complex* fid);
  // `hz` and `phase_rad` are those of the FID's water.
  void add(const Complex* fid, double hz, double phase_rad);

  // Marks the transients whose NAA an editing pulse has saturated. False if none stands out.
  bool find_edited();
  // Marks those of the cycle's second half, given the half that each should be of.
  void find_halves(std::span<const char> expected);
  const std::vector<char>& marks() const { return marks_; }
  // The first transient of a lasting change; their count if there is none.
  int find_move(bool by_singlets);

 private:
  void keep_spectrum();
  double score(PpmRange range, int teachers, bool with_signs);
  double follow(double unmarked, double marked, double noise_sd);
  double mean_score(bool marked) const;
  int find_step(const std::vector<double>& values, double least_change, double noise_sd);

  Sampling sampling_;
  int length_, bins_ = 0, count_ = 0;
  Lines lines_;
  std::vector<double> ppm_, waters_, scores_, scratch_, smooth_;
  std::vector<Complex> fid_, spectra_, sum_;
  std::vector<char> pattern_, marks_, best_;
  std::vector<std::array<char, 2>> flipped_;
};

}  // namespace nwsmrs
