#include "fit/setup.h"

#include <algorithm>

#include "fft/fft.h"

namespace nwsmrs {

void FitSetup::add_priors(const std::vector<double>& rows, const std::vector<double>& scales) {
  const size_t count = group.size();
  require(count > 0 && rows.size() == scales.size() && rows.size() % count == 0 &&
              rows.size() <= count * kMaxPriors,
          "there must be at most 1024 priors, with a weight for each signal");
  require(std::ranges::all_of(rows, is_finite) && std::ranges::all_of(scales, is_finite),
          "prior_rows and prior_scales must be finite");
  for (size_t first = 0; first < rows.size(); first += count) {
    priors.push_back({.row = {&rows[first], &rows[first] + count},
                      .scale = {&scales[first], &scales[first] + count}});
  }
}

const FitSetup& FitSetup::checked() const {
  checked_length(length, kShortestFit);
  checked_dwell(dwell_s);
  const size_t count = group.size();
  require(hz_per_ppm > 0 && std::isfinite(hz_per_ppm), "mhz must be positive and finite");
  require(count >= 1 && count <= kMaxSignals, "basis must have 1 to 128 signals");
  require(basis.size() == count * length && expected.size() == count, "basis has the wrong size");
  require(std::all_of(basis.begin(), basis.end(), is_finite), "basis must be finite");
  require(std::ranges::all_of(expected, is_finite), "expected must be finite");
  require(groups.size() <= count, "basis has more groups than signals");
  for (const int g : group) {
    require(g >= 0 && g < static_cast<int>(groups.size()), "a signal's group does not exist");
  }
  for (const Group& g : groups) {
    require(g.shift_sd_hz > 0 && g.width_sd_hz > 0 && g.width_mean_hz >= 0 && g.gaussian_hz >= 0 &&
                std::isfinite(g.shift_sd_hz + g.width_mean_hz + g.width_sd_hz + g.gaussian_hz +
                              g.contrast_hz),
            "groups must be finite and positive");
  }
  for (const AmplitudePrior& prior : priors) {
    require(prior.row.size() == count && prior.scale.size() == count, "a prior has the wrong size");
  }
  require(band.low_hz < band.high_hz && std::max(-band.low_hz, band.high_hz) * dwell_s < 100,
          "ppm_range must run from a lower to a higher value");
  require(std::isfinite(water_hz), "water_ppm must be finite");
  require(max_shift_hz >= 0 && std::isfinite(max_shift_hz), "the largest shift must be finite");
  require(
      stiffest_per_ppm > 0 && stiffest_per_ppm <= softest_per_ppm && softest_per_ppm <= kMostPerPpm,
      "baseline must be between 0 and 100 degrees of freedom per ppm");
  return *this;
}

Index first_bin(const FitSetup& setup) {
  return std::llround(std::ceil(setup.band.low_hz * fft_length(setup.length) * setup.dwell_s));
}

int count_bins(const FitSetup& setup) {
  const int n = fft_length(setup.length);
  const double count = std::floor(setup.band.high_hz * n * setup.dwell_s) - first_bin(setup) + 1;
  return static_cast<int>(std::clamp<double>(count, 0, n));
}

}  // namespace nwsmrs
