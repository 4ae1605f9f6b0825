// Objects that are fed one transient at a time. Callers keep each to one thread at a time.
#include "transients/running.h"

#include "batch.h"

namespace nwsmrs::bindings {
namespace {

constexpr int kAnyLength = 0;

template <class Plan>
struct Fed {
  Plan plan;
  int length, coils;
  std::vector<Complex> buffer{};

  // Calls `use(samples, count per coil)` without the GIL.
  template <class Use>
  auto with(const py::array& fids, int wanted_length, Use use) {
    const Batch batch(fids, 2);
    require(batch.count() == 1 && batch.extent(1) == coils, "the number of coils has changed");
    require(wanted_length == kAnyLength || batch.length() == wanted_length,
            "the number of points has changed");
    const py::gil_scoped_release released;
    return use(batch.read(0, buffer), batch.length());
  }

  void add_noise(const py::array& noise) {
    with(noise, kAnyLength, [&](auto x, int n) { plan.add_noise(x, n); });
  }
};

}  // namespace

void bind_running(py::module_& module) {
  using Average = Fed<RunningAverage>;
  py::class_<Average>(module, "RunningAverage")
      .def(py::init([](int length, int coils, double dwell_s, std::pair<double, double> band_hz,
                       double max_shift_hz) {
        return new Average{{length, coils, dwell_s, to_band(band_hz), max_shift_hz}, length, coils};
      }))
      .def("add_noise", &Average::add_noise)
      .def("add",
           [](Average& self, const py::array& fids) {
             Reading r;
             const Status status =
                 self.with(fids, self.length, [&](auto x, int) { return self.plan.add(x, r); });
             return py::dict("frequency"_a = r.frequency_hz, "linewidth"_a = r.width_hz,
                             "drift"_a = r.drift_hz, "phase"_a = r.phase_rad,
                             "spoiled"_a = r.spoiled, "status"_a = static_cast<int>(status));
           })
      .def("kept", [](const Average& self) { return self.plan.kept(); })
      .def("average", [](const Average& self) {
        py::array_t<Complex> mean(self.length);
        self.plan.average(mean.mutable_data());
        return mean;
      });

  using Sums = Fed<CoilCombiner>;
  py::class_<Sums>(module, "CoilCombiner")
      .def(py::init([](int length, int coils) { return new Sums{{length, coils}, length, coils}; }))
      .def("add_noise", &Sums::add_noise)
      .def("add",
           [](Sums& self, const py::array& fids) {
             self.with(fids, self.length, [&](auto x, int) { self.plan.add(x); });
           })
      .def("solve",
           [](Sums& self) { require(self.plan.solve() == Status::ok, "the coils hold no signal"); })
      .def("combine", [](Sums& self, const py::array& fids) {
        py::array_t<Complex> combined(self.length);
        Complex* out = combined.mutable_data();
        self.with(fids, self.length, [&](auto x, int) { self.plan.combine(x, out); });
        return combined;
      });
}

}  // namespace nwsmrs::bindings
