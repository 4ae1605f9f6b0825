// A Voigt decay is the exponential of a quadratic in time.
#pragma once

#include "base/signal.h"

namespace nwsmrs {

// start * exp(rate * n - curvature * n^2), with n counting samples.
struct VoigtDecay {
  Complex start = 1, rate = 0;
  double curvature = 0;

  VoigtRecurrence recurrence() const {
    return {.start = pair(start),
            .ratio = pair(std::exp(rate - curvature)),
            .shrink = std::exp(-2 * curvature)};
  }

  // The samples before the decay is negligible; going further would only make slow subnormals.
  int reach(int length, double folds = kNegligibleFolds) const {
    const double decay = -rate.real();
    if ((decay + curvature * length) * length <= folds) return length;
    const double root = std::sqrt(std::max(square(decay) + 4 * curvature * folds, 0.0));
    return static_cast<int>(std::min<double>(length, 2 * folds / (decay + root) + 1));
  }

  // Fills `length` samples and their padding.
  void write(Split out, int length) const {
    const int live = padded(reach(length));
    kernels().voigt(out, live, recurrence());
    clear(out, std::min(live, length), padded(length));
  }
};

// exp(-kGaussRate * (G t)^2) has a spectrum of full width G at half height.
constexpr double kGaussRate = kPi * kPi / (4 * std::numbers::ln2);

}  // namespace nwsmrs
