#include "voigt/voigt.h"

#include "batch.h"

namespace nwsmrs::bindings {
namespace {

py::tuple fit_voigt(const py::array& fid, double dwell_s, std::pair<double, double> band_hz,
                    int threads) {
  const Batch batch(fid);
  const int length = batch.length();
  const Rows<VoigtLine> lines(batch);
  const auto status = run_batch(
      batch, threads,
      [&] { return cached_plan<VoigtPlan>(length, length, dwell_s, to_band(band_hz)); },
      [&](VoigtPlan& plan, const Complex* x, long i) { return plan.execute(x, *lines[i] = {}); });
  return py::make_tuple(lines.array, status);
}

}  // namespace

void bind_voigt(py::module_& module) {
  PYBIND11_NUMPY_DTYPE_EX(VoigtValues, amplitude, "amplitude", frequency_hz, "frequency", phase_rad,
                          "phase", lorentz_hz, "lorentz", gauss_hz, "gauss", width_hz, "width");
  PYBIND11_NUMPY_DTYPE(VoigtLine, value, sd, noise_sd);
  module.def("fit_voigt", fit_voigt);
}

}  // namespace nwsmrs::bindings
