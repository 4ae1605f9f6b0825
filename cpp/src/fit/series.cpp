#include "fit/series.h"

#include <utility>

#include "linalg/cholesky.h"
#include "voigt/decay.h"

namespace nwsmrs {
namespace {

const SeriesSetup& checked(const SeriesSetup& series, const FitSetup& fit) {
  const int adcs = static_cast<int>(series.lowest_adc.size());
  require(series.b_values.size() >= 2, "bvals must hold at least two values");
  require(series.decay_of.size() == series.b_values.size() * (fit.signals() - fit.signed_signals),
          "each signal needs an ADC");
  for (const int d : series.decay_of) require(d >= 0 && d < adcs, "a signal's ADC does not exist");
  for (const DecayPrior& p : series.priors) {
    require(p.first >= 0 && p.first < adcs && p.second < adcs && p.sd > 0,
            "an ADC's prior is wrong");
  }
  for (const double sd : series.shape_sds) require(sd > 0, "a lineshape's prior is wrong");
  return series;
}

// A negative Gaussian width makes the model grow, which is harmless where the lineshape has ended.
double least_gauss2(const Complex* lineshape, const FitSetup& setup) {
  constexpr double kMostFolds = 10, kOverflowFolds = 200;  // by its end, and by the FID's
  int end = setup.length;
  while (end > 1 && lineshape[end - 1] == 0.0) --end;
  return -std::min(kMostFolds / square(end * setup.dwell_s),
                   kOverflowFolds / square(setup.length * setup.dwell_s)) /
         kGaussRate;
}

}  // namespace

// In Layout the signed signals and the shared values lie side by side: they are a part's own.
SeriesFit::SeriesFit(const FitSetup& fit, const SeriesSetup& series)
    : series_(checked(series, fit)), model_(fit) {
  for (size_t j = 0; j < series.b_values.size(); ++j) {
    parts_.push_back({Spectrum{fit.length}, own_count_, shared_count_});
  }
}

// The parameters of spectrum j; fading_ is their derivative by the shared ones of the same index.
void SeriesFit::expand(int j, const double* shared, const double* own) {
  const int* decay_of = series_.decay_of.data() + j * decaying_;
  const double to_own_scale = parts_[j].spectrum.scale / scale_;
  for (int i = 0; i < layout_.size(); ++i) {
    const double adc = i < decaying_ ? shared[layout_.size() + decay_of[i]] : 0;
    fading_[i] = i < decaying_ ? to_own_scale * std::exp(-series_.b_values[j] * adc) : 1;
    expanded_[i] = fading_[i] * shared[i];
  }
  std::copy_n(own, own_count_, expanded_.begin() + decaying_);
  std::fill_n(fading_.begin() + decaying_, own_count_, 0.0);
  expanded_[layout_.lorentz()] += shared[layout_.lorentz()];
  fading_[layout_.lorentz()] = 1;
}

double SeriesFit::shape_prior_cost(const double* own, Part* equations) const {
  double total = 0;
  const int indices[] = {layout_.lorentz(), layout_.gauss2(), layout_.skew()};
  for (int k = 0; k < 3; ++k) {
    const int i = indices[k] - decaying_;
    const double off = own[i] - series_.shape_means[k], sd = series_.shape_sds[k];
    total += square(off / sd);
    if (equations == nullptr) continue;
    equations->gradient[i] -= off / square(sd);
    equations->curvature(i, i) += 1 / square(sd);
  }
  return total;
}

double SeriesFit::decay_prior_cost(const double* shared, NormalEquations* equations) const {
  double total = 0;
  for (const DecayPrior& prior : series_.priors) {
    const int i = layout_.size() + prior.first, j = layout_.size() + prior.second;
    const double off = shared[i] - (prior.second < 0 ? 0 : shared[j]) - prior.mean;
    const double precision = 1 / square(prior.sd);
    total += precision * square(off);
    if (equations == nullptr) continue;
    equations->gradient[i] -= precision * off;
    equations->curvature(i, i) += precision;
    if (prior.second < 0) continue;
    equations->gradient[j] += precision * off;
    equations->curvature(j, j) += precision;
    equations->curvature(i, j) -= precision;
    equations->curvature(j, i) -= precision;
  }
  return total;
}

double SeriesFit::linearise(const double* shared) {
  const int size = layout_.size();
  joint_.reset(shared_count_);
  for (size_t j = 0; j < parts_.size(); ++j) {
    Part& part = parts_[j];
    expand(static_cast<int>(j), shared, part.values.data());
    model_.linearise(part.spectrum, expanded_.data(), single_);
    joint_.cost += single_.cost;
    const int* decay_of = series_.decay_of.data() + j * decaying_;
    // The chain rule: a vector over this spectrum's parameters, as one over the shared ones.
    const auto to_shared = [&](const double* values) {
      std::fill(column_.begin() + size, column_.end(), 0.0);
      for (int i = 0; i < size; ++i) column_[i] = values[i] * fading_[i];
      for (int k = 0; k < decaying_; ++k) {
        column_[size + decay_of[k]] -= values[k] * series_.b_values[j] * expanded_[k];
      }
      return column_.data();
    };
    axpy(joint_.gradient.data(), to_shared(single_.gradient.data()), 1.0, shared_count_);
    for (int i = 0; i < size; ++i) {
      const double* column = to_shared(single_.curvature.column(i));
      axpy(joint_.curvature.column(i), column, fading_[i], shared_count_);
      if (i < decaying_) {
        axpy(joint_.curvature.column(size + decay_of[i]), column,
             -series_.b_values[j] * expanded_[i], shared_count_);
      } else if (const int own = i - decaying_; own < own_count_) {
        for (int s = 0; s < shared_count_; ++s) part.coupling(own, s) = column[s];
        std::copy_n(single_.curvature.column(i) + decaying_, own_count_,
                    part.curvature.column(own));
        part.gradient[own] = single_.gradient[i];
      }
    }
    joint_.cost += shape_prior_cost(part.values.data(), &part);
  }
  priors_.add(shared, joint_);
  return joint_.cost += decay_prior_cost(shared, &joint_);
}

// The Schur complement of all own parameters, into the solver's equations.
void SeriesFit::eliminate(double damping) {
  NormalEquations& reduced = solver_.equations;
  reduced.curvature.assign(joint_.curvature);
  reduced.gradient = joint_.gradient;
  for (Part& part : parts_) {
    factor_.assign(part.curvature);
    for (int i = 0; i < own_count_; ++i) {
      const bool held =
          part.gradient[i] < 0 ? part.values[i] <= part.lower[i] : part.values[i] >= part.upper[i];
      factor_(i, i) *= held ? 0 : 1 + damping;
    }
    cholesky(factor_);
    for (int s = 0; s <= shared_count_; ++s) {
      const double* column = s < shared_count_ ? part.coupling.column(s) : part.gradient.data();
      std::copy_n(column, own_count_, part.solved.column(s));
      cholesky_solve(factor_, part.solved.column(s));
    }
    for (int i = 0; i < own_count_; ++i) {
      for (int s = 0; s < shared_count_; ++s) column_[s] = part.coupling(i, s);
      for (int s = 0; s < shared_count_; ++s) {
        axpy(reduced.curvature.column(s), column_.data(), -part.solved(i, s), shared_count_);
      }
      axpy(reduced.gradient.data(), column_.data(), -part.solved(i, shared_count_), shared_count_);
    }
  }
}

// Returns the cost at the trial parameters.
double SeriesFit::try_step(double damping, const double* shared, double& promised) {
  eliminate(damping);
  promised = solver_.step(solver_.equations, damping, shared, trial_.data());
  double cost = priors_.cost(trial_.data()) + decay_prior_cost(trial_.data(), nullptr);
  for (size_t j = 0; j < parts_.size(); ++j) {
    Part& part = parts_[j];
    promised += dot(part.gradient.data(), part.solved.column(shared_count_), own_count_);
    for (int i = 0; i < own_count_; ++i) {
      double step = part.solved(i, shared_count_);
      for (int s = 0; s < shared_count_; ++s) step -= part.solved(i, s) * (trial_[s] - shared[s]);
      part.trial[i] = std::clamp(part.values[i] + step, part.lower[i], part.upper[i]);
    }
    expand(static_cast<int>(j), trial_.data(), part.trial.data());
    cost +=
        model_.cost(part.spectrum, expanded_.data()) + shape_prior_cost(part.trial.data(), nullptr);
  }
  return cost;
}

bool SeriesFit::minimise(double* shared) {
  constexpr int kMostIterations = 200;    // bounds the time of a fit that only creeps
  constexpr double kAfterFailure = 1e-4;  // less would hardly change a step
  constexpr double kGoodShare = 0.3, kPoorDivisor = 0.5;  // a step under that share is poor
  constexpr double kMostPromise = 4;  // times the gain; bounds can keep a promise from coming true
  constexpr double kTolerance = 0.1, kTolerancePerPart = 0.01;  // noise variances; 1 is a whole sd
  double damping = kFirstDamping;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const double cost = linearise(shared);
    if (!std::isfinite(cost)) return false;
    for (;; damping = std::max(kDampingFactor * damping, kAfterFailure)) {
      if (damping > kMostDamping) return true;
      double promised;
      const double gained = cost - try_step(damping, shared, promised);
      if (!(gained > 0)) continue;
      std::copy(trial_.begin(), trial_.end(), shared);
      for (Part& part : parts_) part.values = part.trial;
      const double expected = std::max(gained, std::min(promised, kMostPromise * gained));
      if (expected < kTolerance + kTolerancePerPart * parts_.size()) return true;
      damping /= gained > kGoodShare * promised ? kDampingFactor : kPoorDivisor;
      damping = std::max(damping, kLeastDamping);
      break;
    }
  }
  return false;
}

Status SeriesFit::execute(const Complex* fids, const Complex* lineshapes,
                          const double* noise_shapes, double* shared, const double* own,
                          double* covariance) {
  const Index length = model_.setup().length;
  const int signed_count = own_count_ - Layout::kShared;
  double narrowest_hz = 0, widest_hz = 0;
  for (size_t j = 0; j < parts_.size(); ++j) {
    Part& part = parts_[j];
    const Complex* lineshape = lineshapes ? lineshapes + j * length : nullptr;
    const Status status = model_.load(part.spectrum, fids + j * length, lineshape,
                                      noise_shapes ? noise_shapes + j * length : nullptr);
    if (status != Status::ok) return status;
    model_.set_baseline(part.spectrum, series_.baseline_per_ppm);
    model_.set_bounds(part.spectrum, solver_.lower.data(), solver_.upper.data(),
                      model_.setup().max_shift_hz);
    // With the water's shape the Gaussian width is near zero, where a bound would turn noise into
    // a bias that grows with b.
    if (lineshape) solver_.lower[layout_.gauss2()] = least_gauss2(lineshape, model_.setup());
    narrowest_hz = std::min(narrowest_hz, part.spectrum.narrowest_hz);
    widest_hz = solver_.upper[layout_.lorentz()];
    solver_.lower[layout_.lorentz()] = -widest_hz;
    solver_.upper[layout_.late2()] = 0;  // its bound would do the same
    for (int i = 0; i < own_count_; ++i) {
      part.lower[i] = std::exchange(solver_.lower[decaying_ + i], 0);
      part.upper[i] = std::exchange(solver_.upper[decaying_ + i], 0);
      const double start = i < signed_count ? 0 : own[j * Layout::kShared + i - signed_count];
      part.values[i] = std::clamp(start, part.lower[i], part.upper[i]);
    }
  }
  solver_.lower[layout_.lorentz()] = narrowest_hz;
  solver_.upper[layout_.lorentz()] = widest_hz;
  std::copy(series_.lowest_adc.begin(), series_.lowest_adc.end(),
            solver_.lower.begin() + layout_.size());
  // Holding many faint signals at zero would rectify noise into one that does not decay.
  std::fill_n(solver_.lower.begin(), decaying_, -kInfinity);
  scale_ = parts_[0].spectrum.scale;
  for (int i = 0; i < shared_count_; ++i) {
    shared[i] =
        std::clamp(shared[i] * (i < decaying_ ? scale_ : 1), solver_.lower[i], solver_.upper[i]);
  }
  priors_.restart(lineshapes != nullptr);
  if (!minimise(shared)) return Status::not_converged;

  eliminate(0);
  const RealMatrix& inverse = solver_.covariance();
  const auto unscale = [&](int i) { return i < decaying_ ? 1 / scale_ : 1; };
  for (int j = 0; j < shared_count_; ++j) {
    shared[j] *= unscale(j);
    for (int i = 0; i < shared_count_; ++i) *covariance++ = inverse(i, j) * unscale(i) * unscale(j);
  }
  return Status::ok;
}

void SeriesFit::describe(int j, const double* shared, double* values, double* gradient,
                         double* curvature) {
  Spectrum& spectrum = parts_[j].spectrum;
  const int size = layout_.size();
  expand(j, shared, parts_[j].values.data());
  for (int k = 0; k < decaying_; ++k) expanded_[k] *= scale_;
  model_.linearise(spectrum, expanded_.data(), single_);
  const auto scale = [&](int i) { return i < layout_.signals ? spectrum.scale : 1; };
  for (int i = 0; i < size; ++i) {
    values[i] = expanded_[i] / scale(i);
    gradient[i] = single_.gradient[i] * scale(i);
    for (int k = 0; k < size; ++k)
      curvature[i * size + k] = single_.curvature(k, i) * scale(i) * scale(k);
  }
}

}  // namespace nwsmrs
