#include "transients/first_samples.h"

#include <algorithm>
#include <array>

namespace nwsmrs {
namespace {

constexpr int kTerms = 4, kShortestWindow = 10, kLongestWindow = 96;  // samples that fit them
constexpr double kWindowS = 0.008;  // short enough for a parabola to follow the water
using Window = std::array<double, kRepairable + kLongestWindow>;

// Metabolites and macromolecules, all in phase at the start, add up to about one percent.
constexpr double kLeastError = 0.025, kScatters = 8;  // of the logarithm; a repair must pass both

// A parabola in the magnitude's logarithm, plus the alternating tail that a sharp filter leaves.
// The terms are made orthonormal over the window, and carried along over the samples before it.
struct Trend {
  Trend(const Complex* fid, int window);

  std::array<Window, kTerms> terms{};
  Window rest{}, predicted{};
  double misfit = 0;  // squared, over the window
};

Trend::Trend(const Complex* fid, int window) {
  const int end = kRepairable + window;
  for (int i = 0; i < end; ++i) {
    const double u = static_cast<double>(i) / end;
    terms[0][i] = 1;
    terms[1][i] = u;
    terms[2][i] = u * u;
    terms[3][i] = i < kRepairable ? 0 : (i % 2 ? -1 : 1) / (i + 0.5);
    rest[i] = std::log(std::abs(fid[i]));
  }
  const auto overlap = [&](const Window& a, const Window& b) {
    return kernels().real_dot(a.data() + kRepairable, b.data() + kRepairable, window);
  };
  const auto add = [&](Window& y, const Window& x, double factor) {
    kernels().real_axpy(y.data(), x.data(), factor, end);
  };
  for (int k = 0; k < kTerms; ++k) {
    for (int j = 0; j < k; ++j) add(terms[k], terms[j], -overlap(terms[j], terms[k]));
    add(terms[k], Window(terms[k]), 1 / std::sqrt(overlap(terms[k], terms[k])) - 1);
    const double coefficient = overlap(terms[k], rest);
    add(rest, terms[k], -coefficient);
    add(predicted, terms[k], coefficient);
  }
  misfit = overlap(rest, rest);
}

}  // namespace

bool bridge_early_spike(Complex* fid, int length) {
  constexpr int kWindow = 2 * kEarlySamples;
  constexpr double kMostScatter = 0.006, kRisenPower = 0.5;
  // Behind a filter's delay the FID is still rising.
  if (kRepairable + kWindow > length || power(fid[1]) < kRisenPower * power(fid[kEarlySamples]))
    return false;
  const Trend trend(fid, kWindow);
  int worst = 0;
  double error = 0;  // from the trend of the others
  for (int i = kRepairable; i < kEarlySamples; ++i) {
    double freedom = 1;
    for (const Window& term : trend.terms) freedom -= square(term[i]);
    if (square(trend.rest[i]) / freedom > error * trend.rest[worst])
      worst = i, error = trend.rest[i] / freedom;
  }
  const double gain = error * trend.rest[worst];
  const double variance = (trend.misfit - gain) / (kWindow - kTerms - 1);
  if (!(variance < square(kMostScatter) && std::abs(error) > kLeastError &&
        gain > square(kScatters) * variance))
    return false;
  const Complex step = fid[worst + 2] * std::conj(fid[worst + 1]);
  fid[worst] =
      std::abs(fid[worst]) * std::exp(-error) * phasor(std::arg(fid[worst + 1] * std::conj(step)));
  return true;
}

int repair_first_samples(Complex* fid, int length, double dwell_s) {
  const int window =
      static_cast<int>(std::clamp<double>(kWindowS / dwell_s, kShortestWindow, kLongestWindow));
  if (kRepairable + window > length) return 0;
  const auto [terms, rest, predicted, misfit] = Trend(fid, window);
  constexpr double kMostScatter = 0.04;  // with more, the water does not dominate
  const double scatter = std::sqrt(misfit / (window - kTerms));
  if (!(scatter < kMostScatter)) return 0;
  int spoiled = 0;
  for (int i = 0; i < kRepairable; ++i) {
    if (std::abs(rest[i]) > std::max(kLeastError, kScatters * scatter)) spoiled = i + 1;
  }
  for (int i = spoiled - 1; i >= 0; --i) {
    constexpr double kLostFolds = 1.5;  // a sample so many e-folds too small has no phase to trust
    const bool phase_is_lost = rest[i] < -kLostFolds;
    const double phase =
        phase_is_lost ? 2 * std::arg(fid[i + 1]) - std::arg(fid[i + 2]) : std::arg(fid[i]);
    fid[i] = std::exp(predicted[i]) * phasor(phase);
  }
  return spoiled;
}

}  // namespace nwsmrs
