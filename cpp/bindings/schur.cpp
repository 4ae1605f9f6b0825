#include "batch.h"
#include "schur/sgsd.h"

namespace nwsmrs::bindings {
namespace {

// The two matrices of each pencil are stacked on the third axis from the end.
py::tuple qz(const py::array& pencils, int threads) {
  const Batch batch(pencils, 3);
  const int n = batch.length();
  require(batch.extent(2) == 2 && batch.extent(1) == n, "a and b must be square");
  const Rows<Complex> a(batch, {n, n}), b(batch, {n, n}), q(batch, {n, n}), z(batch, {n, n});
  const auto status = run_batch(
      batch, threads, [&] { return cached_plan<QzPlan>(n * n, n); },
      [&](QzPlan& plan, const Complex* x, long i) {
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
      [&](Sgsd& plan, const Complex* x, long i) {
        const Status result = plan.execute(x, q[i], z[i], triangles[i], *residual[i]);
        *sweeps[i] = plan.sweeps();
        return result;
      });
  return py::dict("q"_a = q.array, "z"_a = z.array, "triangles"_a = triangles.array,
                  "residual"_a = residual.array, "sweeps"_a = sweeps.array, "status"_a = status);
}

}  // namespace

void bind_schur(py::module_& module) {
  module.def("qz", qz);
  module.def("sgsd", sgsd);
}

}  // namespace nwsmrs::bindings
