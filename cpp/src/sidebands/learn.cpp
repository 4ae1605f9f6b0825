#include "sidebands/learn.h"

namespace nwsmrs {
namespace {

constexpr int kMostAutomaticCarriers = 40;

class CarrierSearch {
 public:
  explicit CarrierSearch(const LearnSetup& setup)
      : setup_(setup),
        transform_(2 * fft_length(setup.length)),
        fft_(transform_),
        bins_(fft_.bins(transform_)),
        searched_(transform_),
        spectrum_(transform_) {
    // Sidebands beyond 8 ppm from the water cannot reach the metabolites, and get poles last.
    for (int i = 0; i < transform_; ++i) {
      const double widths = bins_[i] / (transform_ * setup.dwell_s * setup.water_half_width_hz);
      searched_[i] = widths < 0.6 ? 0 : widths < 20 ? 1 : 0.05;
    }
  }

  // The rate of the damped carrier that best matches the residual.
  Complex best_rate(const double* residual, const double* weight) {
    Complex best;
    double most = -1;
    for (double damping_per_s = 4; damping_per_s < 2000; damping_per_s *= 2.5) {
      const double decay = std::min(damping_per_s * setup_.dwell_s, 1.5);
      double norm = 1e-300;
      clear(spectrum_[0], 0, transform_);
      for (int i = 0; i < std::min<double>(setup_.length, 30 / decay); ++i) {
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
  int transform_;
  Fft fft_;
  std::vector<int> bins_;
  std::vector<double> searched_;
  Signals spectrum_;
};

}  // namespace

std::vector<Carrier> learn_carriers(const LearnSetup& setup, const double* excesses, int count,
                                    const double* weight, double noise_sd, int& order) {
  const int length = setup.length;
  WaterFrame frame(length, setup.dwell_s, setup.water_half_width_hz, {});
  const size_t most =
      setup.components ? setup.components : std::clamp(length / 16, 1, kMostAutomaticCarriers);
  CarrierFit fit(length, static_cast<int>(most), setup.order == kAutomaticOrder ? 2 : setup.order,
                 0);
  CarrierSearch search(setup);
  std::vector<double> residual(length);
  for (long signal = 0; signal < count; ++signal) {
    fit.load(excesses + signal * length, weight, noise_sd, frame);
    fit.fit(0, 0);
    const double whole = fit.cost();
    while (fit.carriers.size() < most) {
      const std::vector<Carrier> before = fit.carriers;
      const double cost = fit.cost();
      fit.residual(residual.data());
      fit.carriers.push_back({search.best_rate(residual.data(), weight)});
      fit.fit(signal == 0 ? 4 : 2, 0);
      const double needed = std::max(5 * fit.penalty(), (signal == 0 ? 2e-4 : 1e-2) * whole);
      if (setup.components || cost - fit.cost() > needed) continue;
      fit.carriers = before;
      break;
    }
    if (signal == 0) fit.fit(20, 0);
  }
  // A filter learnt on one signal fits only that one, and a voxel cannot undo it. So it must be
  // needed: the plain carriers must leave a thousandth of the ringing.
  fit.load(excesses, weight, noise_sd, frame);
  fit.fit(0, 0);
  const double whole = dot(excesses, excesses, length) / (2 * square(noise_sd));
  if (setup.order != kAutomaticOrder || (count == 1 && fit.cost() - length > 1e-3 * whole))
    fit.fit(0, setup.order);
  order = fit.order();
  return fit.carriers;
}

}  // namespace nwsmrs
