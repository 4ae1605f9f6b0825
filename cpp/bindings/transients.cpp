#include "batch.h"
#include "transients/average.h"
#include "transients/coils.h"
#include "transients/first_samples.h"

namespace nwsmrs::bindings {
namespace {

// All transients share the weights; coils and time are the last two axes.
py::array_t<Complex> coil_weights(const py::array& transients,
                                  const std::optional<Dense<Complex>>& noise) {
  const Batch batch(transients, 2);
  CoilCombiner combiner(batch.length(), batch.extent(1));
  if (noise) {
    require(noise->ndim() == 2 && noise->shape(0) == batch.extent(1),
            "noise must be coils by points");
    combiner.add_noise(noise->data(), Batch(*noise).length());
  }
  Status status;
  {
    const py::gil_scoped_release released;
    std::vector<Complex> buffer;
    for (long i = 0; i < batch.count(); ++i) combiner.add(batch.read(i, buffer));
    status = combiner.solve();
  }
  require(status == Status::ok, "the coils hold no signal");
  return py::array_t<Complex>(batch.extent(1), combiner.weights());
}

// Transients and time are the last two axes.
py::tuple average(const py::array& transients, double dwell_s, std::pair<double, double> band_hz,
                  double max_shift_hz, int threads) {
  const Batch batch(transients, 2);
  const int length = batch.length(), count = batch.extent(1);
  const Rows<Complex> mean(batch, {length});
  const Rows<double> shift(batch, {count}), phase(batch, {count});
  const Rows<bool> kept(batch, {count});
  const auto status = run_batch(
      batch, threads,
      [&] {
        return std::make_shared<AveragePlan>(length, dwell_s, count, to_band(band_hz),
                                             max_shift_hz);
      },
      [&](AveragePlan& plan, const Complex* x, long i) {
        return plan.execute(x, mean[i], {shift[i], phase[i], kept[i]});
      });
  return py::make_tuple(mean.array, shift.array, phase.array, kept.array, status);
}

py::tuple repair(const Dense<Complex>& fid, double dwell_s) {
  const int length = Batch(fid).length();
  py::array_t<Complex> repaired(length, fid.data());
  const int count = repair_first_samples(repaired.mutable_data(), length, checked_dwell(dwell_s));
  return py::make_tuple(repaired, count);
}

}  // namespace

void bind_transients(py::module_& module) {
  module.def("coil_weights", coil_weights, py::arg("transients"), py::arg("noise") = py::none());
  module.def("average", average);
  module.def("repair_first_samples", repair);
}

}  // namespace nwsmrs::bindings
