#include "sidebands/sidebands.h"

#include <set>

#include "batch.h"
#include "sidebands/learn.h"

namespace nwsmrs::bindings {
namespace {

void write_lines(const Lin* lin, double scale, int capacity, Complex* out) {
  std::fill_n(out, 4 * capacity, kComplexNan);
  for (int k = 0; lin && k < lin->line_count(); ++k) {
    const LinLine& line = lin->lines()[k];
    for (const Complex value :
         {line.rate, line.amplitude / scale, line.alpha, line.corrected / scale})
      *out++ = value;
  }
}

// Returns each carrier's rate per sample, and its filter.
py::tuple learn(const Dense<double>& excesses, const Dense<double>& weight, double noise_sd,
                double dwell_s, double half_width_hz, int components, int order) {
  require(excesses.ndim() == 2 && excesses.shape(0) > 0 && excesses.shape(1) == weight.size(),
          "excesses have the wrong shape");
  const LearnSetup setup{static_cast<int>(weight.size()), dwell_s, half_width_hz, components,
                         order};
  const int count = static_cast<int>(excesses.shape(0));
  std::vector<Carrier> carriers;
  {
    const py::gil_scoped_release released;
    carriers = learn_carriers(setup, excesses.data(), count, weight.data(), noise_sd, order);
  }
  std::vector<Complex> rates;
  std::vector<std::vector<Complex>> filters;
  for (const Carrier& carrier : carriers) {
    rates.push_back(carrier.rate);
    filters.emplace_back(carrier.filter.begin(), carrier.filter.begin() + 2 * order + 1);
  }
  return py::make_tuple(rates, filters);
}

// Only the named per-sample outputs are made.
py::dict separate(const py::array& fid, const SidebandSetup& setup,
                  const std::set<std::string>& wanted, int threads) {
  const Batch batch(fid);
  const int n = batch.length();
  require(n == setup.length, "fid does not have the plan's length");
  const Rows<Complex> clean(batch, {n}, wanted.count("clean"));
  const Rows<Complex> water(batch, {n}, wanted.count("water"));
  const Rows<Complex> metabolites(batch, {n}, wanted.count("metabolites"));
  const Rows<double> ringing(batch, {n}, wanted.count("ringing"));
  const Rows<double> phase(batch, {n}, wanted.count("water_phase"));
  const Rows<double> noise_shape(batch, {n}, wanted.count("noise_shape"));
  const int capacity = Lin::capacity(n);
  const Rows<Complex> lines(batch, {capacity, 4}, wanted.count("lines"));
  const Rows<double> frequency(batch), noise(batch);
  const Rows<int> repaired(batch);
  const auto status = run_batch(
      batch, threads, [&] { return cached_plan<SidebandPlan>(n, setup); },
      [&](SidebandPlan& plan, const Complex* x, long i) {
        const Status result = plan.execute(
            x, {clean[i], ringing[i], phase[i], water[i], metabolites[i], noise_shape[i]});
        *frequency[i] = result == Status::ok ? plan.water_frequency_hz() : kNan;
        *repaired[i] = plan.repaired_samples();
        const Lin* lin = result == Status::ok ? plan.lin() : nullptr;
        *noise[i] = lin ? lin->noise_sd() / plan.scale() : plan.noise_sd();
        if (lines[i]) write_lines(lin, plan.scale(), capacity, lines[i]);
        return result;
      });
  using namespace py::literals;
  return py::dict("clean"_a = clean.array, "water"_a = water.array,
                  "metabolites"_a = metabolites.array, "ringing"_a = ringing.array,
                  "water_phase"_a = phase.array, "noise_shape"_a = noise_shape.array,
                  "frequency"_a = frequency.array, "repaired"_a = repaired.array,
                  "lines"_a = lines.array, "noise"_a = noise.array, "status"_a = status);
}

}  // namespace

void bind_sidebands(py::module_& module) {
  py::class_<SidebandSetup>(module, "SidebandSetup")
      .def(py::init([](int length, double dwell_s, int method, double half_width_hz,
                       std::pair<double, double> search_hz) {
        return SidebandSetup{length, dwell_s, static_cast<SidebandMethod>(method), half_width_hz,
                             to_band(search_hz)};
      }))
      .def("set_lin", [](SidebandSetup& setup, double delta,
                         bool paper_rule) { setup.lin = {delta, paper_rule}; })
      .def("set_reference", [](SidebandSetup& setup, const Dense<Complex>& signals,
                               std::vector<double> damping_per_s, int order, int truncation) {
        setup.reference = {{signals.data(), signals.data() + signals.size()},
                           std::move(damping_per_s),
                           order,
                           truncation};
      });
  module.def("learn_carriers", learn);
  module.def("separate", separate);
}

}  // namespace nwsmrs::bindings
