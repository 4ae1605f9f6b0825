#include "fit/fit.h"

#include <array>

#include "batch.h"
#include "fit/series.h"

namespace nwsmrs::bindings {
namespace {

using Vector = std::vector<double>;

struct Worker {
  explicit Worker(const FitSetup& setup) : plan(setup) {}
  FitPlan plan;
  std::vector<Complex> lineshape;
};

py::dict fit(const Fields::Entries& fields, const py::array& fid,
             const std::optional<py::array>& lineshape,
             const std::optional<Dense<double>>& noise_shape, const Dense<double>& rows,
             int threads) {
  const FitSetup setup = read_fit(Fields(fields));
  require(rows.ndim() == 2 && rows.shape(1) == setup.signals(), "rows have the wrong size");
  const Index row_count = rows.shape(0);
  const double* weights = rows.data();
  const Batch batch(fid);
  const Index n = batch.length();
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
  const Rows<double> prior_share(batch, {row_count});
  const Rows<Complex> envelope(batch, {n});
  const auto status = run_batch(
      batch, threads, [&] { return std::make_shared<Worker>(setup); },
      [&](Worker& worker, const Complex* x, Index i) {
        const Status own =
            worker.plan.execute(x, shapes ? shapes->read(i, worker.lineshape) : nullptr,
                                noise_shapes ? noise_shapes + i * n : nullptr,
                                {.parameters = parameters[i],
                                 .covariance = covariance[i],
                                 .envelope = envelope[i],
                                 .noise_sd = noise[i],
                                 .baseline_per_ppm = baseline[i]});
        for (Index r = 0; r < row_count; ++r) {
          prior_share[i][r] = own == Status::ok
                                  ? worker.plan.prior_share_of_last(weights + r * layout.signals)
                                  : kNan;
        }
        return own;
      });
  return py::dict("parameters"_a = parameters.array, "covariance"_a = covariance.array,
                  "prior_share"_a = prior_share.array, "envelope"_a = envelope.array,
                  "noise"_a = noise.array, "baseline_per_ppm"_a = baseline.array,
                  "status"_a = status);
}

// Returns the shared parameters, their covariance, the status, and each spectrum's equations.
py::tuple fit_series(const Fields::Entries& fields, const Dense<Complex>& fids,
                     const std::optional<Dense<Complex>>& lineshapes,
                     const Dense<double>& noise_shapes, Vector b_values, std::vector<int> decay_of,
                     Vector lowest_adc, const std::vector<py::dict>& priors,
                     double baseline_per_ppm, std::array<double, 3> shape_means,
                     std::array<double, 3> shape_sds, Vector shared, const Vector& own) {
  const FitSetup setup = read_fit(Fields(fields));
  const auto count = static_cast<py::ssize_t>(b_values.size());
  SeriesSetup series{.b_values = std::move(b_values),
                     .decay_of = std::move(decay_of),
                     .lowest_adc = std::move(lowest_adc),
                     .priors = {},
                     .baseline_per_ppm = baseline_per_ppm,
                     .shape_means = shape_means,
                     .shape_sds = shape_sds};
  for (const py::dict& prior : priors) {
    series.priors.push_back({.first = prior["first"].cast<int>(),
                             .second = prior["second"].cast<int>(),
                             .mean = prior["mean"].cast<double>(),
                             .sd = prior["sd"].cast<double>()});
  }
  SeriesFit plan(setup, series);
  const int size = plan.shared_count();
  require(fids.size() == count * setup.length && noise_shapes.size() == fids.size() &&
              (!lineshapes || lineshapes->size() == fids.size()) && std::ssize(shared) == size &&
              std::ssize(own) == count * Layout::kShared,
          "the series has the wrong size");
  py::array_t<double> covariance({size, size});
  double* covariances = covariance.mutable_data();
  const py::ssize_t each = Layout(setup).size();
  py::array_t<double> values({count, each}), gradients({count, each}),
      curvatures({count, each, each});
  double *value = values.mutable_data(), *gradient = gradients.mutable_data(),
         *curvature = curvatures.mutable_data();
  const Complex* shapes = lineshapes ? lineshapes->data() : nullptr;
  Status status;
  {
    const py::gil_scoped_release released;
    status = plan.execute(fids.data(), shapes, noise_shapes.data(), shared.data(), own.data(),
                          covariances);
    for (int j = 0; j < count && status == Status::ok; ++j) {
      plan.describe(j, shared.data(), value + j * each, gradient + j * each,
                    curvature + j * each * each);
    }
  }
  return py::make_tuple(shared, covariance, static_cast<int>(status),
                        py::make_tuple(values, gradients, curvatures));
}

}  // namespace

void bind_fit(py::module_& module) {
  module.def("check_fit", [](const Fields::Entries& fields) { read_fit(Fields(fields)); });
  module.def("baseline_share", py::vectorize(baseline_share));
  module.def("fit", fit);
  module.def("fit_series", fit_series);
}

}  // namespace nwsmrs::bindings
