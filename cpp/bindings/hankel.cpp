#include "batch.h"
#include "hankel/decompose.h"
#include "hankel/water.h"

namespace nwsmrs::bindings {
namespace {

py::dict decompose(const py::array& fid, double dwell_s, int rank, int method, int threads) {
  const Batch batch(fid);
  const int length = batch.length(), capacity = DecomposePlan::capacity(length, rank);
  const Rows<double> frequency(batch, {capacity}), damping(batch, {capacity}), noise(batch);
  const Rows<Complex> amplitude(batch, {capacity});
  const Rows<int> count(batch);
  const auto status = run_batch(
      batch, threads,
      [&] {
        return cached_plan<DecomposePlan>(length, length, dwell_s, rank,
                                          static_cast<PoleMethod>(method));
      },
      [&](DecomposePlan& plan, const Complex* x, long i) {
        return plan.execute(x, {.frequency_hz = frequency[i],
                                .damping_per_s = damping[i],
                                .amplitude = amplitude[i],
                                .count = count[i],
                                .noise_sd = noise[i]});
      });
  return py::dict("frequency"_a = frequency.array, "damping"_a = damping.array,
                  "amplitude"_a = amplitude.array, "count"_a = count.array, "noise"_a = noise.array,
                  "status"_a = status);
}

py::object remove_water(const py::array& fid, double dwell_s, std::pair<double, double> band_hz,
                        int rank, int threads) {
  const Batch batch(fid);
  const int length = batch.length();
  const Rows<Complex> clean(batch, {length});
  run_batch(
      batch, threads,
      [&] { return cached_plan<WaterPlan>(length, length, dwell_s, to_band(band_hz), rank); },
      [&](WaterPlan& plan, const Complex* x, long i) { return plan.execute(x, clean[i]); });
  return clean.array;
}

}  // namespace

void bind_hankel(py::module_& module) {
  module.def("decompose", decompose);
  module.def("remove_water", remove_water);
}

}  // namespace nwsmrs::bindings
