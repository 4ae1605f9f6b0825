#include "sidebands/sidebands.h"

#include <set>

#include "batch.h"
#include "sidebands/learn.h"

namespace nwsmrs::bindings {
namespace {

void write_lines(std::span<const LinLine> lines, double scale, int capacity, LinLine* out) {
  std::fill_n(out, capacity, LinLine{kComplexNan, kComplexNan, kComplexNan, kComplexNan});
  for (size_t k = 0; k < lines.size(); ++k) {
    out[k] = lines[k];
    out[k].amplitude /= scale;
    out[k].corrected /= scale;
  }
}

// Returns the carriers, and the order of their filters.
py::tuple learn(const Dense<double>& excesses, const Dense<double>& weight, double noise_sd,
                double dwell_s, double half_width_hz, int components, int order) {
  require(excesses.ndim() == 2 && excesses.shape(0) > 0 && excesses.shape(1) == weight.size(),
          "excesses have the wrong shape");
  const LearnSetup setup{.length = static_cast<int>(weight.size()),
                         .dwell_s = dwell_s,
                         .water_half_width_hz = half_width_hz,
                         .components = components,
                         .order = order};
  const int count = static_cast<int>(excesses.shape(0));
  std::vector<Carrier> carriers;
  {
    const py::gil_scoped_release released;
    carriers = learn_carriers(setup, excesses.data(), count, weight.data(), noise_sd, order);
  }
  return py::make_tuple(py::array_t<Carrier>(std::ssize(carriers), carriers.data()), order);
}

// Only the named per-sample outputs are made.
py::dict separate(const py::array& fid, const Fields::Entries& fields,
                  const std::set<std::string>& wanted, int threads) {
  const SidebandSetup setup = read_sidebands(Fields(fields));
  const Batch batch(fid);
  const int n = batch.length();
  require(n == setup.length, "fid does not have the plan's length");
  const Rows<Complex> clean(batch, {n}, wanted.count("clean"));
  const Rows<Complex> water(batch, {n}, wanted.count("water"));
  const Rows<Complex> metabolites(batch, {n}, wanted.count("metabolites"));
  const Rows<double> ringing(batch, {n}, wanted.count("ringing"));
  const Rows<double> phase(batch, {n}, wanted.count("water_phase"));
  const int capacity =
      setup.method == SidebandMethod::lin2013 ? Lin2013::capacity(n) : Lin::capacity(n);
  const Rows<LinLine> lines(batch, {capacity}, wanted.count("lines"));
  const Rows<double> noise(batch);
  const auto status = run_batch(
      batch, threads, [&] { return cached_plan<SidebandPlan>(n, setup); },
      [&](SidebandPlan& plan, const Complex* x, Index i) {
        const Status result = plan.execute(x, {.clean = clean[i],
                                               .ringing_rad = ringing[i],
                                               .water_phase_rad = phase[i],
                                               .water = water[i],
                                               .metabolites = metabolites[i]});
        const bool ok = result == Status::ok;
        *noise[i] = ok ? plan.residual_sd() : plan.noise_sd();
        if (lines[i])
          write_lines(ok ? plan.lines() : std::span<const LinLine>(), plan.scale(), capacity,
                      lines[i]);
        return result;
      });
  return py::dict("clean"_a = clean.array, "water"_a = water.array,
                  "metabolites"_a = metabolites.array, "ringing"_a = ringing.array,
                  "water_phase"_a = phase.array, "lines"_a = lines.array, "noise"_a = noise.array,
                  "status"_a = status);
}

}  // namespace

void bind_sidebands(py::module_& module) {
  PYBIND11_NUMPY_DTYPE(LinLine, rate, amplitude, alpha, corrected);
  PYBIND11_NUMPY_DTYPE(Carrier, rate, filter, damping_sd);
  module.def("learn_carriers", learn);
  module.attr("LIN2013_WINDOW") = Lin2013::kLongestWindow;
  module.def("separate", separate);
}

}  // namespace nwsmrs::bindings
