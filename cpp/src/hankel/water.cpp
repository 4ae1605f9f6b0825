#include "hankel/water.h"

namespace nwsmrs {

constexpr int kSpareSteps = 11;   // beyond the rank, so that the last vectors can converge
constexpr int kQuietSteps = 5;    // after the noise is reached, for the weakest lines to converge
constexpr int kFewestSteps = 20;  // with fewer, the water's poles absorb faint metabolites
constexpr int kShortestWindow = 512;  // samples; fewer would save little and resolve less
constexpr int kFewParts = 16;       // a tail of one such part of the window is too short to matter
constexpr double kNoiseSds = 2;     // what stays below counts as noise
constexpr double kAboveRest = 1.5;  // times the level of the matrix's rest, likewise

WaterPlan::WaterPlan(int length, double dwell_s, Band band, int rank)
    : length_(checked_length(length)),
      dwell_s_(checked_dwell(dwell_s)),
      band_(band),
      rank_(std::min(checked_range(rank, 1, kMaxRank, "rank must be 1 to 256"), length / 2 - 1)),
      subspace_(length, rank_ + kSpareSteps) {
  require(band.low_hz < band.high_hz, "band must run from a lower to a higher frequency");
}

// A tail of noise says nothing about the poles, so it is dropped, a power of two at a time.
int WaterPlan::informative_length(ConstSplit x, double noise_sd) const {
  int length = length_;
  for (int shorter = fft_length(length_) / 2; shorter >= kShortestWindow; shorter /= 2) {
    const int dropped = length - shorter;
    const bool few = dropped * kFewParts <= shorter;
    if (!few && energy(x, shorter, length) > square(kNoiseSds * noise_sd) * 2 * dropped) break;
    length = shorter;
  }
  return length;
}

Status WaterPlan::model(ConstSplit x) {
  const double noise_sd = tail_noise(x, length_);
  const int window = informative_length(x, noise_sd);
  subspace_.start(x, window);
  const double noise_beta = kNoiseSds * noise_sd * std::sqrt(window / 2.0);
  for (int quiet = 0;
       (quiet < kQuietSteps || subspace_.steps() < kFewestSteps) && subspace_.step();) {
    // Where the signal outlasts the FID, the tail overstates the noise; the matrix's rest does not.
    const double level = std::min(noise_beta, kAboveRest * subspace_.level_of_rest());
    quiet = subspace_.last_beta() < level ? quiet + 1 : 0;
  }
  if (subspace_.steps() > 0 && !subspace_.solve(rank_)) return Status::not_converged;
  // An unconverged Ritz vector would bring a false pole that disturbs the true ones.
  const int rank = subspace_.converged(std::min(rank_, subspace_.order() - 1), kRitzTolerance);
  if (!poles_.find(subspace_, x, rank, PoleMethod::hsvd)) return Status::not_converged;
  if (window * (kFewParts + 1) < length_ * kFewParts) poles_.forbid_growth();
  return poles_.fit_amplitudes(x) ? Status::ok : Status::not_converged;
}

void WaterPlan::add_water(double sign, Split y) const {
  for (int k = 0; k < poles_.count(); ++k) {
    const bool is_water = band_.holds(poles_.frequency_hz(k, dwell_s_), dwell_s_);
    if (is_water) poles_.add_line(k, sign * poles_.amplitude(k), y);
  }
  clear(y, length_, padded(length_));
}

Status WaterPlan::execute(const Complex* fid, Complex* clean) {
  double scale;
  Status status = load_scaled(fid, length_, signal_[0], scale);
  if (status == Status::no_signal) {
    std::fill_n(clean, length_, Complex{});
    return Status::ok;
  }
  if (status == Status::ok) status = model(signal_.read());
  if (status != Status::ok) {
    std::fill_n(clean, length_, kComplexNan);
    return status;
  }
  add_water(-1, signal_[0]);
  const double unscale = 1 / scale;
  for (int i = 0; i < length_; ++i) clean[i] = at(signal_.read(), i) * unscale;
  return Status::ok;
}

}  // namespace nwsmrs
