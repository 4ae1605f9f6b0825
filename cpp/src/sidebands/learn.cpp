#include "sidebands/learn.h"

namespace nwsmrs {
namespace {

constexpr int kMostAutomaticCarriers = 40, kSamplesPerCarrier = 16;  // bound time and overfit
constexpr int kMostAutomaticOrder = 2;  // longer filters fit the navigator alone
constexpr int kFirstSteps = 4, kLaterSteps = 2, kFinalSteps = 20;  // the first signal counts most
constexpr double kPenalties = 5;  // a new carrier must pay for its four parameters, and the search
constexpr double kFirstShare = 2e-4, kLaterShare = 1e-2;  // and explain this much of its signal

class CarrierSearch {
 public:
  explicit CarrierSearch(const LearnSetup& setup) : setup_(setup) {
    // Sidebands beyond 8 ppm from the water cannot reach the metabolites, and get poles last.
    constexpr double kFarWidths = 20, kFarWeight = 0.05;
    constexpr double kNearWidths = 0.6;  // nearer ones belong to the water's frame
    for (int i = 0; i < transform_; ++i) {
      const double widths = bins_[i] / (transform_ * setup.dwell_s * setup.water_half_width_hz);
      searched_[i] = widths < kNearWidths ? 0 : widths < kFarWidths ? 1 : kFarWeight;
    }
  }

  // The rate of the damped carrier that best matches the residual.
  Complex best_rate(const double* residual, const double* weight) {
    Complex best;
    double most = -1;
    constexpr double kSlowestPerS = 4, kFastestPerS = 2000, kRung = 2.5;  // fit() refines it
    constexpr double kFastestFolds = 1.5, kReachFolds = 30;  // per sample; until a carrier is gone
    for (double per_s = kSlowestPerS; per_s < kFastestPerS; per_s *= kRung) {
      const double decay = std::min(per_s * setup_.dwell_s, kFastestFolds);
      double norm = kTiny;
      clear(spectrum_[0], 0, transform_);
      for (int i = 0; i < std::min<double>(setup_.length, kReachFolds / decay); ++i) {
        const double envelope = weight[i] * std::exp(-decay * i);
        spectrum_[0].re[i] = residual[i] * envelope;
        norm += square(envelope);
      }
      fft_.forward(spectrum_[0], transform_);
      const int peak = kernels().strongest(spectrum_.read(), searched_.data(), transform_);
      const double explained = searched_[peak] * power(at(spectrum_.read(), peak)) / norm;
      if (explained <= most) continue;
      most = explained;
      best = {-decay, 2 * kPi * bins_[peak] / transform_};
    }
    return best;
  }

 private:
  LearnSetup setup_;
  int transform_ = 2 * fft_length(setup_.length);
  Fft fft_{transform_};
  std::vector<int> bins_ = fft_.bins(transform_);
  std::vector<double> searched_ = zeros(transform_);
  Signals spectrum_{transform_};
};

}  // namespace

std::vector<Carrier> learn_carriers(const LearnSetup& setup, const double* excesses, int count,
                                    const double* weight, double noise_sd, int& order) {
  const int length = setup.length;
  WaterFrame frame(length, setup.dwell_s, setup.water_half_width_hz, {});
  const size_t most = setup.components
                          ? setup.components
                          : std::clamp(length / kSamplesPerCarrier, 1, kMostAutomaticCarriers);
  CarrierFit fit(length, static_cast<int>(most),
                 setup.order == kAutomaticOrder ? kMostAutomaticOrder : setup.order, 0);
  CarrierSearch search(setup);
  std::vector<double> residual(length);
  for (Index signal = 0; signal < count; ++signal) {
    fit.load(excesses + signal * length, weight, noise_sd, frame);
    fit.fit(0, 0);
    const double whole = fit.cost();
    while (fit.carriers.size() < most) {
      const std::vector<Carrier> before = fit.carriers;
      const double cost = fit.cost();
      fit.residual(residual.data());
      fit.carriers.push_back({.rate = search.best_rate(residual.data(), weight)});
      fit.fit(signal == 0 ? kFirstSteps : kLaterSteps, 0);
      const double needed =
          std::max(kPenalties * fit.penalty(), (signal == 0 ? kFirstShare : kLaterShare) * whole);
      if (setup.components || cost - fit.cost() > needed) continue;
      fit.carriers = before;
      break;
    }
    if (signal == 0) fit.fit(kFinalSteps, 0);
  }
  // A filter learnt on one signal fits only that one, and a voxel cannot undo it.
  constexpr double kLeastLeft = 1e-3;  // so the plain carriers must leave this share of the ringing
  fit.load(excesses, weight, noise_sd, frame);
  fit.fit(0, 0);
  const double whole = dot(excesses, excesses, length) / (2 * square(noise_sd));
  if (setup.order != kAutomaticOrder || (count == 1 && fit.cost() - length > kLeastLeft * whole))
    fit.fit(0, setup.order);
  order = fit.order();
  return fit.carriers;
}

}  // namespace nwsmrs
