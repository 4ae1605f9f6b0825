// One complex Voigt line fitted in the time domain (Döring et al. 2018, Eq. 3 to 5).
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "fft/fft.h"
#include "hankel/water.h"
#include "voigt/decay.h"

namespace nwsmrs {

struct VoigtValues {
  double amplitude = kNan;
  double frequency_hz = kNan;
  double phase_rad = kNan;
  double lorentz_hz = kNan;  // full widths at half height
  double gauss_hz = kNan;
  double width_hz = kNan;
};

struct VoigtLine {
  VoigtValues value, sd;
  double noise_sd = kNan;  // of the residual, per real or imaginary part
};

class VoigtPlan {
 public:
  // Fits the tallest line within `band`. If others outweigh it, they are taken out first.
  VoigtPlan(int length, double dwell_s, Band band = {});

  Status execute(const Complex* fid, VoigtLine& line);

 private:
  // The line is exp(log_size + i phase + (i turn - lorentz) u - gauss u^2) at u = n / length.
  struct Parameters {
    double log_size, phase, turn, lorentz, gauss;
  };

  // The bins of one transform length, and 1 for those within the band.
  struct Search {
    int transform;
    std::vector<int> bins;
    std::vector<double> inside;
  };

  Search make_search(int transform) const;
  bool guess_dominant(double total_energy, Parameters& p) const;
  int find_peak(const Search& search, int stretched_from);
  bool is_tallest(const Parameters& p, const VoigtMoments& sums);
  Parameters guess_tallest(double total_energy);
  VoigtMoments moments(const Parameters& p) const;
  bool refine(Parameters& p, VoigtMoments& sums, double total_energy, int iterations) const;
  VoigtLine describe(const Parameters& p, const VoigtMoments& sums, double scale) const;

  Status fit(Parameters& p, VoigtMoments& sums, double caution);
  bool is_outweighed(double own_height) const;
  Status isolate();

  int length_, transform_ = fft_length(length_);
  double dwell_s_;
  Band band_;
  Fft fft_{transform_};
  Search whole_ = make_search(transform_), early_;
  std::vector<double> energy_from_;  // of the signal, from each stretch to the end
  Signals signal_{length_}, spectrum_{transform_};
  int searched_ = 0;  // the bins that the last fit left in spectrum_, if it needed any
  // Both are empty if the band is the whole spectrum.
  std::vector<double> everywhere_;
  std::optional<WaterPlan> lines_;
};

}  // namespace nwsmrs
