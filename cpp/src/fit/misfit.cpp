#include "fit/misfit.h"

namespace nwsmrs {

MisfitFinder::MisfitFinder(const FitSetup& setup)
    : bins_(count_bins(setup)),
      dwell_s_(setup.dwell_s),
      stride_(1.0 * fft_length(setup.length) / size_),
      bursts_(setup.length) {
  constexpr double kGrowth = 1.25;  // from span to span; the variance is nearly even within one
  const int end = static_cast<int>(setup.length * (1 - 1.0 / kSpoiledEnd) / stride_);
  for (int from = 1, to; from < end; from = to) {
    to = std::min(static_cast<int>(kGrowth * from) + 1, end);
    const int sample = static_cast<int>(stride_ * (from + to - 1) / 2);
    spans_.push_back({.from = from,
                      .to = to,
                      .sample = sample,
                      .early = 1 / square(weighted_time_s(sample, dwell_s_))});
  }
}

Unmodelled MisfitFinder::find(ConstSplit residual, const double* weight, const double* noise_shape,
                              const double* beats, double least_baseline_s,
                              double most_baseline_s) {
  const Split x = samples_[0];
  copy_padded({residual.im, residual.re}, bins_, x, size_);  // swapped, it transforms backwards
  fft_.forward(x, size_);
  double noise = kTiny, total = 0;
  for (Span& span : spans_) {
    double sum = 0, weights = 0, weighted_beats = 0;
    for (int j = span.from; j < span.to; ++j) {
      const int i = static_cast<int>(j * stride_);
      sum += power(at(x, places_[j]));
      weights += square(weight[i]);
      weighted_beats += square(weight[i]) * beats[i];
    }
    noise += sum;
    total += span.to - span.from;
    span.noise = noise_shape[span.sample];
    span.beats = weighted_beats / weights;
    span.power = sum / weights;
  }
  noise /= total;
  // Each part of the variance is scaled by how much power lies where it counts.
  constexpr int kRounds = 15;
  double misfit = noise * square(most_baseline_s);
  double baseline = noise * square(square(most_baseline_s));
  for (int round = 0; round < kRounds; ++round) {
    double seen[3] = {}, expected[3] = {kTiny, kTiny, kTiny};
    for (const Span& span : spans_) {
      const double parts[] = {noise * span.noise, misfit * span.early * span.beats,
                              baseline * square(span.early) * span.beats};
      const double inverse = 1 / (parts[0] + parts[1] + parts[2] + kTiny);
      for (int k = 0; k < 3; ++k) {
        const double share = (span.to - span.from) * parts[k] * inverse;
        seen[k] += share * span.power * inverse;
        expected[k] += share;
      }
    }
    noise = noise * seen[0] / expected[0] + kTiny;
    misfit *= seen[1] / expected[1];
    baseline =
        std::clamp(baseline * seen[2] / expected[2], noise * square(square(least_baseline_s)),
                   noise * square(square(most_baseline_s)));
  }
  const Unmodelled found{.baseline_s = std::sqrt(std::sqrt(baseline / noise)),
                         .misfit_s = std::sqrt(misfit / noise)};
  find_bursts(found, noise);
  return found;
}

void MisfitFinder::find_bursts(Unmodelled found, double noise) {
  constexpr double kTrustedNumbers = 2;  // what `found` counts for, beside a span's own numbers
  int i = 0, from = 0;
  double last = 1;
  for (const Span& span : spans_) {
    const double numbers = (span.to - span.from) * 2.0 * bins_ / size_;
    const double seen =
        span.power / (noise * (span.noise + span.beats * found.variance(span.early)));
    const double ratio =
        std::max((kTrustedNumbers + numbers * seen) / (kTrustedNumbers + numbers), 1.0);
    const double slope = (ratio - last) / std::max(span.sample - from, 1);
    for (; i < span.sample; ++i) bursts_[i] = last + slope * (i - from);
    last = ratio;
    from = i;
  }
  std::fill(bursts_.begin() + i, bursts_.end(), last);
}

}  // namespace nwsmrs
