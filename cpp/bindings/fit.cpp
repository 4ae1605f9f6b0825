#include "fit/fit.h"

#include "batch.h"
#include "fit/series.h"

namespace nwsmrs::bindings {
namespace {

using Vector = std::vector<double>;

FitSetup make_setup(const Dense<Complex>& basis, double dwell_s, double mhz, std::vector<int> group,
                    Vector expected, int signed_signals,
                    const std::vector<std::array<double, 4>>& groups,
                    const std::vector<std::pair<Vector, Vector>>& priors,
                    std::pair<double, double> band_hz, double max_shift_hz,
                    std::pair<double, double> baseline_per_ppm) {
  FitSetup setup;
  setup.length = Batch(basis, 2).length();
  setup.dwell_s = dwell_s;
  setup.hz_per_ppm = mhz;
  setup.basis.assign(basis.data(), basis.data() + basis.size());
  setup.group = std::move(group);
  setup.expected = std::move(expected);
  for (const auto& g : groups) setup.groups.push_back({g[0], g[1], g[2], g[3]});
  for (const auto& [row, scale] : priors) setup.priors.push_back({row, scale});
  setup.signed_signals = signed_signals;
  setup.band = to_band(band_hz);
  setup.max_shift_hz = max_shift_hz;
  std::tie(setup.stiffest_per_ppm, setup.softest_per_ppm) = baseline_per_ppm;
  return setup.checked();
}

struct Worker {
  explicit Worker(const FitSetup& setup) : plan(setup) {}
  FitPlan plan;
  std::vector<Complex> lineshape;
};

py::tuple fit(const FitSetup& setup, const py::array& fid,
              const std::optional<py::array>& lineshape,
              const std::optional<Dense<double>>& noise_shape, int threads) {
  const Batch batch(fid);
  const long n = batch.length();
  require(n == setup.length, "fid does not have the length of the basis");
  std::optional<Batch> shapes;
  if (lineshape) shapes.emplace(*lineshape);
  require(!shapes || (shapes->count() == batch.count() && shapes->length() == n),
          "lineshape must have the shape of fid");
  require(!noise_shape || noise_shape->size() == fid.size(),
          "noise_shape must have the shape of fid");
  const double* noise_shapes = noise_shape ? noise_shape->data() : nullptr;

  const Layout layout(setup);
  const Rows<double> parameters(batch, {layout.size()}), noise(batch), baseline(batch);
  const Rows<double> covariance(batch, {layout.signals, layout.signals});
  const Rows<Complex> envelope(batch, {n});
  const auto status = run_batch(
      batch, threads, [&] { return std::make_shared<Worker>(setup); },
      [&](Worker& worker, const Complex* x, long i) {
        return worker.plan.execute(
            x, shapes ? shapes->read(i, worker.lineshape) : nullptr,
            noise_shapes ? noise_shapes + i * n : nullptr,
            {parameters[i], covariance[i], envelope[i], noise[i], baseline[i]});
      });
  return py::make_tuple(parameters.array, covariance.array, envelope.array, noise.array,
                        baseline.array, status);
}

// Returns the shared parameters, their covariance and the status.
py::tuple fit_series(const FitSetup& setup, const Dense<Complex>& fids,
                     const std::optional<Dense<Complex>>& lineshape,
                     const Dense<double>& noise_shapes, Vector b_values, std::vector<int> decay_of,
                     Vector lowest_adc,
                     const std::vector<std::tuple<int, int, double, double>>& priors,
                     double baseline_per_ppm, Vector shared, Vector own) {
  const auto count = static_cast<py::ssize_t>(b_values.size());
  SeriesSetup series{
      std::move(b_values), std::move(decay_of), std::move(lowest_adc), {}, baseline_per_ppm};
  for (const auto& [first, second, mean, sd] : priors)
    series.priors.push_back({first, second, mean, sd});
  SeriesFit plan(setup, series);
  const int size = plan.shared_count();
  require(fids.size() == count * setup.length && noise_shapes.size() == fids.size() &&
              (!lineshape || lineshape->size() == setup.length) && std::ssize(shared) == size &&
              std::ssize(own) == count * Layout::kShared,
          "the series has the wrong size");
  py::array_t<double> covariance({size, size});
  double* covariances = covariance.mutable_data();
  const Complex* shape = lineshape ? lineshape->data() : nullptr;
  Status status;
  {
    const py::gil_scoped_release released;
    status = plan.execute(fids.data(), shape, noise_shapes.data(), shared.data(), own.data(),
                          covariances);
  }
  return py::make_tuple(shared, covariance, static_cast<int>(status));
}

}  // namespace

void bind_fit(py::module_& module) {
  py::class_<FitSetup>(module, "FitSetup").def(py::init(&make_setup));
  module.def("fit", fit);
  module.def("fit_series", fit_series);
}

}  // namespace nwsmrs::bindings
