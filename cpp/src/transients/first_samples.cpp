#include "transients/first_samples.h"

#include <algorithm>
#include <array>

namespace nwsmrs {
namespace {

constexpr int kTerms = 4, kLongestWindow = 96;
using Window = std::array<double, kRepairable + kLongestWindow>;

}  // namespace

int repair_first_samples(Complex* fid, int length, double dwell_s) {
  const int window = static_cast<int>(std::clamp<double>(0.008 / dwell_s, 10, kLongestWindow));
  const int end = kRepairable + window;
  if (end > length) return 0;

  // A parabola in the logarithm, plus the alternating tail that a sharp filter leaves. The terms
  // are made orthonormal over the window, and carried along over the samples before it.
  std::array<Window, kTerms> terms{};
  Window rest{}, predicted{};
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

  // Metabolites and macromolecules, all in phase at the start, add up to about one percent.
  const double scatter = std::sqrt(overlap(rest, rest) / (window - kTerms));
  if (!(scatter < 0.04)) return 0;
  int spoiled = 0;
  for (int i = 0; i < kRepairable; ++i) {
    if (std::abs(rest[i]) > std::max(0.025, 8 * scatter)) spoiled = i + 1;
  }
  for (int i = spoiled - 1; i >= 0; --i) {
    const bool phase_is_lost = rest[i] < -1.5;
    const double phase =
        phase_is_lost ? 2 * std::arg(fid[i + 1]) - std::arg(fid[i + 2]) : std::arg(fid[i]);
    fid[i] = std::exp(predicted[i]) * phasor(phase);
  }
  return spoiled;
}

}  // namespace nwsmrs
