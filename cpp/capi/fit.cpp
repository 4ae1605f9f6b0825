#include "fit/fit.h"

#include <numeric>

#include "boundary.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

namespace {

constexpr size_t kMaxPriors = 1024;
constexpr int kWings = 2;
constexpr double kDefaultWaterPpm = 4.65;
constexpr nwsmrs_range kDefaultRangePpm = {0.2, 4.2};

// The caller's index of each fitted column; the kernel wants the signed ones last.
std::vector<int> column_order(const nwsmrs_fit_options& options) {
  require(options.signal_count >= 1 && options.signal_count <= kMaxSignals - kWings,
          "signal_count must be 1 to 126");
  std::vector<int> order(options.signal_count);
  std::iota(order.begin(), order.end(), 0);
  if (options.is_signed) {
    std::stable_partition(order.begin(), order.end(), [&](int k) { return !options.is_signed[k]; });
  }
  return order;
}

std::vector<double> in_order(const double* values, const std::vector<int>& order,
                             const char* message) {
  std::vector<double> ordered;
  for (const int k : order) ordered.push_back(values[k]);
  require(std::all_of(ordered.begin(), ordered.end(), is_finite), message);
  return ordered;
}

void add_groups(const nwsmrs_fit_options& options, const std::vector<int>& order, FitSetup& setup) {
  if (options.group_count == 0) {
    require(!options.groups && !options.group_of, "groups are given, but group_count is 0");
    const double field = std::max(options.mhz / 128, 1.0);
    setup.groups.push_back({0.004 * options.mhz, 1.1 * field, 0.3 * field});
    setup.group.resize(order.size());
    return;
  }
  require(options.group_count <= order.size(), "group_count must be at most signal_count");
  require(options.groups && options.group_of, "groups or group_of is null");
  for (size_t g = 0; g < options.group_count; ++g) {
    const auto [shift_sd, width_mean, width_sd, gaussian] = options.groups[g];
    require(std::isfinite(shift_sd + width_mean + width_sd + gaussian) && gaussian >= 0,
            "groups must be finite and not negative");
    setup.groups.push_back({shift_sd, width_mean, width_sd, gaussian});
  }
  for (const int k : order) {
    require(static_cast<size_t>(options.group_of[k]) < options.group_count,
            "group_of must hold indices into groups");
    setup.group.push_back(options.group_of[k]);
  }
}

void add_priors(const nwsmrs_fit_options& options, const std::vector<int>& order, FitSetup& setup) {
  require(options.prior_count <= kMaxPriors, "prior_count must be at most 1024");
  for (size_t r = 0; r < options.prior_count; ++r) {
    require(options.prior_rows && options.prior_scales, "prior_rows or prior_scales is null");
    const size_t first = r * order.size();
    setup.priors.push_back(
        {in_order(options.prior_rows + first, order, "prior_rows must be finite"),
         in_order(options.prior_scales + first, order, "prior_scales must be finite")});
  }
}

Band band_of(const nwsmrs_fit_options& options) {
  const double water_ppm = or_default(options.water_ppm, kDefaultWaterPpm);
  require(std::isfinite(water_ppm), "water_ppm must be finite");
  auto [low, high] = or_default(options.range_ppm, kDefaultRangePpm);
  require(low < high, "range_ppm must run from low to high");
  // At a narrow bandwidth the range wraps round, but must stop short of the water's alias.
  low = std::max(low, water_ppm + 0.45 - 1 / (options.dwell_s * options.mhz));
  return {(low - water_ppm) * options.mhz, (high - water_ppm) * options.mhz};
}

// Taking out the water bends the baseline next to it. A broad line of any phase follows that.
void add_water_wings(const nwsmrs_fit_options& options, FitSetup& setup) {
  const double mhz = options.mhz, high_ppm = or_default(options.range_ppm, kDefaultRangePpm).high;
  const double hz =
      (std::max(high_ppm + 0.2, 4.4) - or_default(options.water_ppm, kDefaultWaterPpm)) * mhz;
  for (const Complex turn : {Complex(1, 0), Complex(0, 1)}) {
    for (int i = 0; i < setup.length; ++i) {
      const double t = i * setup.dwell_s;
      const double decay = std::min(square(kPi * 0.5 * mhz * t) / (4 * std::log(2.0)), 100.0);
      setup.basis.push_back(turn * std::exp(Complex(-decay, 2 * kPi * hz * t)));
    }
    setup.group.push_back(static_cast<int>(setup.groups.size()));
    setup.expected.push_back(0);
  }
  setup.groups.push_back({0.005 * mhz, 0.03 * mhz, 0.06 * mhz, 0.3 * mhz});
  setup.signed_signals = kWings;
  for (AmplitudePrior& prior : setup.priors) {
    prior.row.resize(setup.group.size());
    prior.scale.resize(setup.group.size());
  }
}

FitSetup setup_of(const nwsmrs_fit_options& options, const std::vector<int>& order) {
  FitSetup setup;
  setup.length = checked_length(narrow(options.length), 32);
  setup.dwell_s = options.dwell_s;
  setup.hz_per_ppm = options.mhz;
  require(options.basis != nullptr, "basis is null");
  setup.basis.reserve(order.size() * options.length);
  for (const int k : order) {
    const Complex* signal = native(options.basis) + k * options.length;
    require(std::any_of(signal, signal + options.length, [](Complex z) { return z != 0.0; }),
            "basis has an empty signal");
    setup.basis.insert(setup.basis.end(), signal, signal + options.length);
    setup.signed_signals += options.is_signed && options.is_signed[k];
  }
  setup.expected = options.expected ? in_order(options.expected, order, "expected must be finite")
                                    : std::vector<double>(order.size(), 1);
  add_groups(options, order, setup);
  add_priors(options, order, setup);
  setup.band = band_of(options);
  if (!options.is_signed) add_water_wings(options, setup);
  setup.max_shift_hz = or_default(options.max_shift_ppm, 0.35) * options.mhz;
  const nwsmrs_range baseline = or_default(options.baseline_per_ppm, {0.6, 4.5});
  setup.stiffest_per_ppm = baseline.low;
  setup.softest_per_ppm = baseline.high;
  return setup;
}

}  // namespace

struct nwsmrs_fit_plan {
  explicit nwsmrs_fit_plan(const nwsmrs_fit_options& options)
      : length(options.length),
        order(column_order(options)),
        core(setup_of(options, order)),
        parameters(core.model().layout().size()),
        columns(core.model().layout().signals),
        covariance(columns * columns) {}

  void write_amplitudes(const nwsmrs_fit_result& out) const;

  size_t length;
  std::vector<int> order;
  FitPlan core;
  std::vector<double> parameters;
  size_t columns;  // the caller's signals, then the wings
  std::vector<double> covariance;
};

void nwsmrs_fit_plan::write_amplitudes(const nwsmrs_fit_result& out) const {
  const size_t count = order.size();
  for (size_t j = 0; j < count; ++j) {
    const double* row = &covariance[j * columns];
    if (out.amplitude) out.amplitude[order[j]] = parameters[j];
    if (out.amplitude_sd) out.amplitude_sd[order[j]] = std::sqrt(std::abs(row[j]));
    if (!out.covariance) continue;
    for (size_t i = 0; i < count; ++i) out.covariance[order[j] * count + order[i]] = row[i];
  }
}

nwsmrs_status nwsmrs_fit_create(const nwsmrs_fit_options* options, nwsmrs_fit_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_fit_execute(nwsmrs_fit_plan* plan, const nwsmrs_fit_input* input,
                                 size_t length, nwsmrs_fit_result* result) {
  return guarded([&] {
    const auto in = read(input, "input");
    check_call(plan, in.fid, length);
    auto out = read(result, "result");
    const Status status = plan->core.execute(native(in.fid), native(in.lineshape), in.noise_shape,
                                             {.parameters = plan->parameters.data(),
                                              .covariance = plan->covariance.data(),
                                              .noise_sd = &out.noise_sd,
                                              .baseline_per_ppm = &out.baseline_per_ppm});
    plan->write_amplitudes(out);
    if (out.fitted && status == Status::ok) {
      plan->core.sum_of_last(static_cast<int>(plan->order.size()), native(out.fitted));
    }
    if (out.fitted && status != Status::ok) std::fill_n(native(out.fitted), length, kComplexNan);
    out.phase_rad = plan->parameters[plan->core.model().layout().phase()];
    out.shift_hz = plan->parameters[plan->core.model().layout().shift()];
    write(out, result);
    return status;
  });
}

void nwsmrs_fit_destroy(nwsmrs_fit_plan* plan) { delete plan; }
