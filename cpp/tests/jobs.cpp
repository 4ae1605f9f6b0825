#include "jobs.h"

#include <algorithm>

#include "recipes.h"

namespace nwsmrs::testing {

template <class Plan, class Options>
Plan* Job::open(nwsmrs_status (*create)(const Options*, Plan**), void (*destroy)(Plan*),
                const Options& options) {
  Plan* plan;
  created = create(&options, &plan);
  plan_ = std::shared_ptr<Plan>(plan, destroy);
  return plan;
}

Job::Job(const nwsmrs_decompose_options& options)
    : name("decompose " + std::to_string(options.method)), length(options.length) {
  auto* plan = open(nwsmrs_decompose_create, nwsmrs_decompose_destroy, options);
  if (!plan) return;
  double* noise_sd = reals(1);
  auto out = sized<nwsmrs_decompose_result>();
  out.capacity = nwsmrs_decompose_capacity(plan);
  out.frequency_hz = reals(out.capacity);
  out.damping_per_s = reals(out.capacity);
  out.amplitude = complexes(out.capacity);
  execute_ = [=](const nwsmrs_complex* x, size_t n) mutable {
    const nwsmrs_status status = nwsmrs_decompose_execute(plan, x, n, &out);
    *noise_sd = out.noise_sd;
    return status;
  };
}

Job::Job(const nwsmrs_water_options& options) : name("water"), length(options.length) {
  auto* plan = open(nwsmrs_water_create, nwsmrs_water_destroy, options);
  if (!plan) return;
  auto out = sized<nwsmrs_water_result>();
  out.clean = complexes(length);
  execute_ = [=](const nwsmrs_complex* x, size_t n) mutable {
    return nwsmrs_water_execute(plan, x, n, &out);
  };
}

Job::Job(const nwsmrs_voigt_options& options) : name("voigt"), length(options.length) {
  auto* plan = open(nwsmrs_voigt_create, nwsmrs_voigt_destroy, options);
  if (!plan) return;
  double *values = reals(6), *deviations = reals(6);
  execute_ = [=](const nwsmrs_complex* x, size_t n) {
    auto out = sized<nwsmrs_voigt_result>();
    const nwsmrs_status status = nwsmrs_voigt_execute(plan, x, n, &out);
    int k = 0;
    for (const nwsmrs_estimate& estimate : {out.amplitude, out.frequency_hz, out.phase_rad,
                                            out.lorentz_hz, out.gauss_hz, out.width_hz}) {
      values[k] = estimate.value;
      deviations[k++] = estimate.sd;
    }
    return status;
  };
}

Job::Job(const nwsmrs_sgsd_options& options)
    : name("sgsd"), length(options.count * options.order * options.order) {
  auto* plan = open(nwsmrs_sgsd_create, nwsmrs_sgsd_destroy, options);
  if (!plan) return;
  auto out = sized<nwsmrs_sgsd_result>();
  out.triangles = complexes(length);
  out.q = complexes(options.order * options.order);
  out.z = complexes(options.order * options.order);
  execute_ = [=](const nwsmrs_complex* x, size_t n) mutable {
    return nwsmrs_sgsd_execute(plan, x, n, &out);
  };
}

Job::Job(const nwsmrs_sidebands_options& options)
    : name("sidebands " + std::to_string(options.method)), length(options.length) {
  auto* plan = open(nwsmrs_sidebands_create, nwsmrs_sidebands_destroy, options);
  if (!plan) return;
  auto out = sized<nwsmrs_sidebands_result>();
  out.metabolites = complexes(length);
  out.clean = complexes(length);
  out.ringing_rad = reals(length);
  out.water_phase_rad = reals(length);
  out.water = complexes(length);
  out.noise_shape = reals(length);
  execute_ = [=](const nwsmrs_complex* x, size_t n) mutable {
    return nwsmrs_sidebands_execute(plan, x, n, &out);
  };
}

Job::Job(const nwsmrs_fit_options& options, const Complex* lineshape, const double* noise_shape)
    : name("fit"), length(options.length) {
  auto* plan = open(nwsmrs_fit_create, nwsmrs_fit_destroy, options);
  if (!plan) return;
  auto out = sized<nwsmrs_fit_result>();
  out.amplitude = reals(options.signal_count);
  out.amplitude_sd = reals(options.signal_count);
  out.covariance = reals(options.signal_count * options.signal_count);
  out.fitted = complexes(length);
  execute_ = [=](const nwsmrs_complex* x, size_t n) mutable {
    auto in = sized<nwsmrs_fit_input>();
    in.fid = x;
    in.lineshape = to_c(lineshape);
    in.noise_shape = noise_shape;
    return nwsmrs_fit_execute(plan, &in, n, &out);
  };
}

Job::Job(const std::string& recipe_file, size_t coils, size_t transients) : name("job"), length(0) {
  nwsmrs_recipe* recipe;
  created = nwsmrs_recipe_read(recipe_file.data(), recipe_file.size(), &recipe);
  if (!recipe) return;
  auto info = sized<nwsmrs_recipe_info>();
  nwsmrs_recipe_describe(recipe, &info);
  auto options = sized<nwsmrs_job_options>();
  options.recipe = recipe;
  options.coils = coils;
  options.transients = transients;
  options.water_transients = info.water_length ? transients : 0;
  auto* plan = open(nwsmrs_job_create, nwsmrs_job_destroy, options);
  nwsmrs_recipe_destroy(recipe);
  if (!plan) return;
  length = std::max(info.length, info.water_length) * std::max<size_t>(coils, 1) *
           std::max<size_t>(transients, 1);
  auto out = sized<nwsmrs_job_result>();
  out.metabolites = complexes(info.length);
  out.rows =
      reinterpret_cast<nwsmrs_row*>(reals(info.row_count * sizeof(nwsmrs_row) / sizeof(double)));
  out.flag_capacity = 2;
  execute_ = [=, flags = std::vector<nwsmrs_flag>(2)](const nwsmrs_complex* x, size_t) mutable {
    auto in = sized<nwsmrs_job_input>();
    in.fids = x;
    in.water = info.water_length ? x : nullptr;
    out.flags = flags.data();
    return nwsmrs_job_execute(plan, &in, info.length, &out);
  };
}

std::vector<double> Job::numbers() const {
  std::vector<double> all;
  for (const auto& buffer : buffers_) all.insert(all.end(), buffer.begin(), buffer.end());
  return all;
}

std::vector<std::unique_ptr<Job>> every_job(size_t order) {
  const size_t length = 4 * order * order;
  std::vector<std::unique_ptr<Job>> jobs;
  const auto add = [&](const auto& options) { jobs.push_back(std::make_unique<Job>(options)); };

  auto decompose = options_for<nwsmrs_decompose_options>(length);
  for (; decompose.method <= NWSMRS_DECOMPOSE_SGSD; ++decompose.method) {
    for (const int rank : {8, int{NWSMRS_AUTOMATIC_RANK}}) {
      decompose.rank = rank;
      add(decompose);
    }
  }
  add(options_for<nwsmrs_water_options>(length));
  auto voigt = options_for<nwsmrs_voigt_options>(length);
  add(voigt);
  voigt.band_hz = {kSinglets[0].frequency_hz - 30, kSinglets[0].frequency_hz + 30};
  add(voigt);

  auto sgsd = sized<nwsmrs_sgsd_options>();
  sgsd.order = order;
  sgsd.count = 4;
  add(sgsd);

  auto sidebands = options_for<nwsmrs_sidebands_options>(length);
  add(sidebands);
  const double damping_per_s = 25;
  const Fid carrier = sum_of({{1, 455, damping_per_s / kPi}}, length);
  sidebands.reference_count = 1;
  sidebands.reference_signals = to_c(carrier.data());
  sidebands.reference_damping_per_s = &damping_per_s;
  for (; sidebands.method <= NWSMRS_SIDEBANDS_NONE; ++sidebands.method) add(sidebands);
  sidebands.truncation = 8;
  for (; sidebands.method <= NWSMRS_SIDEBANDS_LI2018; ++sidebands.method) {
    // The work of full matrices grows with the cube of the length.
    if (sidebands.method != NWSMRS_SIDEBANDS_LIN2013 || length <= 256) add(sidebands);
  }

  auto fit = options_for<nwsmrs_fit_options>(length);
  const Fid basis = singlet_basis(length);
  const double row[] = {1, -1.5, 0}, scale[] = {0, 0.5, 0};
  fit.mhz = kMhz;
  fit.signal_count = 3;
  fit.basis = to_c(basis.data());
  fit.prior_count = 1;
  fit.prior_rows = row;
  fit.prior_scales = scale;
  add(fit);

  if (length >= 4 * kShortestScan) {
    const std::string recipe = recipe_file(singlet_recipe(length, WaterSource::own));
    jobs.push_back(std::make_unique<Job>(recipe, 1, 1));
  }
  return jobs;
}

bool identical(const std::vector<double>& a, const std::vector<double>& b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end(),
                    [](double x, double y) { return x == y || (std::isnan(x) && std::isnan(y)); });
}

}  // namespace nwsmrs::testing
