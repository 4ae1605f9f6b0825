#include "sidebands/denoise.h"

namespace nwsmrs {
namespace {

constexpr double kWindowSeconds = 0.064;  // about the time that ringing lasts
constexpr double kRoundingUp = 1.5;       // about what the next power of two adds
constexpr double kFirstHalfWidths = 2, kLastHalfWidths = 8;  // from the water: the main metabolites

int window_length(int length, double dwell_s) {
  return fft_length(
      static_cast<int>(std::min(kWindowSeconds / dwell_s / kRoundingUp, length / 2.0)));
}

}  // namespace

RingingFilter::RingingFilter(int length, double dwell_s, double water_half_width_hz)
    : window_(window_length(length, dwell_s)), most_frames_(length / hop_ + kOverlap) {
  for (int& bin : bin_at_) bin = std::abs(bin);
  for (int i = 0; i < window_; ++i) taper_[i] = square(std::sin(kPi * (i + 0.5) / window_));
  const double half_width_bins = water_half_width_hz * window_ * dwell_s;
  first_bin_ = static_cast<int>(std::min(kFirstHalfWidths * half_width_bins, bins_ - 1.0));
  last_bin_ = static_cast<int>(std::min(kLastHalfWidths * half_width_bins, bins_ - 1.0));
}

void RingingFilter::analyse(const double* excess, int count, int frames) {
  for (int frame = 0; frame < frames; ++frame) {
    const Split x = spectra_[frame];
    const int start = start_of(frame);
    clear(x, 0, window_);
    for (int i = std::max(-start, 0); i < std::min(window_, count - start); ++i) {
      x.re[i] = taper_[i] * excess[start + i];
    }
    fft_.forward(x, window_);
    double *const raw = &unsmoothed_[1], *const smoothed = power_of(frame);
    for (int i = 0; i < window_; ++i) raw[bin_at_[i]] = power(at(x, i));
    raw[-1] = raw[1], raw[bins_] = raw[bins_ - 1];
    for (int bin = 0; bin < bins_; ++bin)
      smoothed[bin] = (2 * raw[bin] + raw[bin - 1] + raw[bin + 1]) / 4;
  }
}

void RingingFilter::find_gains(int frames, double noise_sd) {
  // The excess has twice the variance of one part of the noise; 3/8 is the taper's mean square.
  const double noise_power = 2 * square(noise_sd) * 0.375 * window_ + kTiny;
  // What is inside the record, of the first frames' squared taper.
  constexpr double kFilled[] = {0.038, 0.5, 0.962, 1};
  constexpr double kSubtracted = 1.6;  // noise floors; more passes less noise, and less ringing
  constexpr double kRevivesFrom = 4, kRevived = 8, kWhole = 30;  // likewise, where the gain opens
  constexpr double kCeilingKept = 0.5;  // per frame, so that one weak frame does not end ringing
  std::fill(ceiling_.begin(), ceiling_.end(), 1.0);
  for (int frame = 0; frame < frames; ++frame) {
    const double per_floor = 1 / (noise_power * kFilled[std::min(frame, 3)]);
    // Neighbours steady the estimate of a weak signal; a strong one must not be smeared.
    const double *own = power_of(frame), *earlier = power_of(frame > 3 ? frame - 1 : frame);
    const double* later = power_of(frame > 2 && frame + 1 < frames ? frame + 1 : frame);
    for (int bin = 0; bin < bins_; ++bin) {
      const double ratio =
          (2 * own[bin] + std::min(earlier[bin], own[bin]) + later[bin]) / 4 * per_floor;
      // Ringing dies away, so where it has ended only clear evidence revives it.
      const double wiener = std::max(1 - kSubtracted / (ratio + kTiny), 0.0);
      const double evidence = smooth_step(ratio, kRevivesFrom, kRevived);
      const double gain = std::min(wiener, std::max(ceiling_[bin], evidence));
      if (frame > 2) ceiling_[bin] = std::max(gain, kCeilingKept * ceiling_[bin]);
      // Residual ringing would be a bias, so well above the floor all of it goes.
      gain_[frame * bins_ + bin] = gain + (1 - gain) * smooth_step(ratio, kRevived, kWhole);
    }
  }
}

void RingingFilter::apply(double* excess, int count, double noise_sd, double* share) {
  const int frames = (count - 1) / hop_ + kOverlap;
  analyse(excess, count, frames);
  find_gains(frames, noise_sd);
  std::fill_n(excess, count, 0.0);
  std::fill_n(share, count, 0.0);
  for (int frame = 0; frame < frames; ++frame) {
    const double* gain = &gain_[frame * bins_];
    if (*std::max_element(gain, gain + bins_) == 0) continue;
    const Split x = spectra_[frame];
    for (int i = 0; i < window_; ++i) put(x, i, at(x, i) * gain[bin_at_[i]]);
    fft_.inverse(x, window_);
    const int band = last_bin_ - first_bin_ + 1, start = start_of(frame);
    const double mean_gain2 = kernels().real_dot(gain + first_bin_, gain + first_bin_, band) / band;
    // Four overlapping tapers, squared, add up to 1.5.
    for (int i = std::max(-start, 0); i < std::min(window_, count - start); ++i) {
      excess[start + i] += taper_[i] * x.re[i] / (1.5 * window_);
      share[start + i] += square(taper_[i]) * mean_gain2 / 1.5;
    }
  }
}

}  // namespace nwsmrs
