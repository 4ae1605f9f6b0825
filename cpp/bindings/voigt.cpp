#include "voigt/voigt.h"

#include "batch.h"

namespace nwsmrs::bindings {
namespace {

// Each row holds the six values, their six standard deviations, and the noise.
py::tuple fit_voigt(const py::array& fid, double dwell_s, std::pair<double, double> band_hz,
                    int threads) {
  const Batch batch(fid);
  const int length = batch.length();
  const Rows<double> fields(batch, {sizeof(VoigtLine) / sizeof(double)});
  const auto status = run_batch(
      batch, threads,
      [&] { return cached_plan<VoigtPlan>(length, length, dwell_s, to_band(band_hz)); },
      [&](VoigtPlan& plan, const Complex* x, long i) {
        VoigtLine line;
        const Status result = plan.execute(x, line);
        std::memcpy(fields[i], &line, sizeof line);
        return result;
      });
  return py::make_tuple(fields.array, status);
}

}  // namespace

void bind_voigt(py::module_& module) { module.def("fit_voigt", fit_voigt); }

}  // namespace nwsmrs::bindings
