#include "batch.h"
#include "transients/average.h"

namespace nwsmrs::bindings {
namespace {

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
      [&](AveragePlan& plan, const Complex* x, long i) {
        return plan.execute(x, mean[i], {.shift_hz = shift[i], .phase_rad = phase[i]});
      });
  return py::make_tuple(shift.array, phase.array);
}

}  // namespace

void bind_transients(py::module_& module) { module.def("offsets", offsets); }

}  // namespace nwsmrs::bindings
