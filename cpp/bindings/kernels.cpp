// The kernels that need no set-up but their arguments.
#include "batch.h"
#include "hankel/decompose.h"
#include "hankel/water.h"
#include "schur/sgsd.h"
#include "transients/average.h"
#include "voigt/voigt.h"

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
      [&](DecomposePlan& plan, const Complex* x, Index i) {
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
      [&](WaterPlan& plan, const Complex* x, Index i) { return plan.execute(x, clean[i]); });
  return clean.array;
}

py::tuple fit_voigt(const py::array& fid, double dwell_s, std::pair<double, double> band_hz,
                    int threads) {
  const Batch batch(fid);
  const int length = batch.length();
  const Rows<VoigtLine> lines(batch);
  const auto status = run_batch(
      batch, threads,
      [&] { return cached_plan<VoigtPlan>(length, length, dwell_s, to_band(band_hz)); },
      [&](VoigtPlan& plan, const Complex* x, Index i) { return plan.execute(x, *lines[i] = {}); });
  return py::make_tuple(lines.array, status);
}

// The shift and phase of each transient; they and time are the last two axes.
py::tuple offsets(const py::array& transients, double dwell_s, std::pair<double, double> band_hz,
                  double max_shift_hz) {
  const Batch batch(transients, 2);
  const int length = batch.length(), count = batch.extent(1);
  const Rows<Complex> mean(batch, {length});
  const Rows<double> shift(batch, {count}), phase(batch, {count});
  run_batch(
      batch, 1,
      [&] {
        return std::make_shared<AveragePlan>(length, dwell_s, count, to_band(band_hz),
                                             max_shift_hz);
      },
      [&](AveragePlan& plan, const Complex* x, Index i) {
        return plan.execute(x, mean[i], {.shift_hz = shift[i], .phase_rad = phase[i]});
      });
  return py::make_tuple(shift.array, phase.array);
}

// The two matrices of each pencil are stacked on the third axis from the end.
py::tuple qz(const py::array& pencils, int threads) {
  const Batch batch(pencils, 3);
  const int n = batch.length();
  require(batch.extent(2) == 2 && batch.extent(1) == n, "a and b must be square");
  const Rows<Complex> a(batch, {n, n}), b(batch, {n, n}), q(batch, {n, n}), z(batch, {n, n});
  const auto status = run_batch(
      batch, threads, [&] { return cached_plan<QzPlan>(n * n, n); },
      [&](QzPlan& plan, const Complex* x, Index i) {
        return plan.execute(x, x + n * n, a[i], b[i], q[i], z[i]);
      });
  return py::make_tuple(a.array, b.array, q.array, z.array, status);
}

py::dict sgsd(const py::array& matrices, int threads) {
  const Batch batch(matrices, 3);
  const int n = batch.length(), count = batch.extent(2);
  require(batch.extent(1) == n, "matrices must be square");
  const Rows<Complex> q(batch, {n, n}), z(batch, {n, n}), triangles(batch, {count, n, n});
  const Rows<double> residual(batch);
  const Rows<int> sweeps(batch);
  const auto status = run_batch(
      batch, threads, [&] { return std::make_shared<Sgsd>(n, count); },
      [&](Sgsd& plan, const Complex* x, Index i) {
        const Status result = plan.execute(x, q[i], z[i], triangles[i], *residual[i]);
        *sweeps[i] = plan.sweeps();
        return result;
      });
  return py::dict("q"_a = q.array, "z"_a = z.array, "triangles"_a = triangles.array,
                  "residual"_a = residual.array, "sweeps"_a = sweeps.array, "status"_a = status);
}

}  // namespace

void bind_kernels(py::module_& module) {
  PYBIND11_NUMPY_DTYPE_EX(VoigtValues, amplitude, "amplitude", frequency_hz, "frequency", phase_rad,
                          "phase", lorentz_hz, "lorentz", gauss_hz, "gauss", width_hz, "width");
  PYBIND11_NUMPY_DTYPE(VoigtLine, value, sd, noise_sd);
  module.def("decompose", decompose).def("remove_water", remove_water);
  module.def("fit_voigt", fit_voigt).def("offsets", offsets);
  module.def("qz", qz).def("sgsd", sgsd);
}

}  // namespace nwsmrs::bindings
