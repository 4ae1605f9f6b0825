#include "sidebands/sidebands.h"

#include <set>

#include "batch.h"

namespace nwsmrs::bindings {
namespace {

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
  const Rows<double> frequency(batch);
  const Rows<int> repaired(batch);
  const auto status = run_batch(
      batch, threads, [&] { return cached_plan<SidebandPlan>(n, setup); },
      [&](SidebandPlan& plan, const Complex* x, long i) {
        const Status result = plan.execute(
            x, {clean[i], ringing[i], phase[i], water[i], metabolites[i], noise_shape[i]});
        *frequency[i] = result == Status::ok ? plan.water_frequency_hz() : kNan;
        *repaired[i] = plan.repaired_samples();
        return result;
      });
  using namespace py::literals;
  return py::dict("clean"_a = clean.array, "water"_a = water.array,
                  "metabolites"_a = metabolites.array, "ringing"_a = ringing.array,
                  "water_phase"_a = phase.array, "noise_shape"_a = noise_shape.array,
                  "frequency"_a = frequency.array, "repaired"_a = repaired.array,
                  "status"_a = status);
}

}  // namespace

void bind_sidebands(py::module_& module) {
  py::class_<SidebandSetup>(module, "SidebandSetup")
      .def(py::init([](int length, double dwell_s, int method, double half_width_hz,
                       std::pair<double, double> search_hz) {
        return SidebandSetup{length, dwell_s, static_cast<SidebandMethod>(method), half_width_hz,
                             to_band(search_hz)};
      }));
  module.def("separate", separate);
}

}  // namespace nwsmrs::bindings
