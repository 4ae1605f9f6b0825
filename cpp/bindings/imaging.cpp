#include "batch.h"
#include "imaging/voxel.h"

namespace nwsmrs::bindings {
namespace {

ReportedFit reported(const FitSetup& fit, const Dense<double>& rows) {
  return {fit, {rows.data(), rows.data() + rows.size()}};
}

struct VoxelWorker {
  explicit VoxelWorker(const VoxelSetup& setup) : plan(setup) {}
  VoxelPlan plan;
  std::vector<Complex> water;
};

// Voxels, transients, coils and time are the axes.
py::tuple process_voxels(const py::array& fids, const std::optional<py::array>& water,
                         bool unsuppressed, const SidebandSetup& sidebands, const FitSetup& plain,
                         const Dense<double>& rows, const std::optional<FitSetup>& beside_lipid,
                         const Dense<double>& lipid_rows, int threads) {
  const Batch batch(fids, 3);
  std::optional<Batch> waters;
  if (water) waters.emplace(*water, 3);
  require(batch.length() == sidebands.length, "fid does not have the plan's length");
  require(!waters || (waters->count() == batch.count() && waters->length() == batch.length() &&
                      waters->extent(1) == batch.extent(1) && waters->extent(2) > 0),
          "water must have the voxels, coils and length of fid");
  VoxelSetup setup{sidebands,
                   unsuppressed,
                   batch.extent(1),
                   batch.extent(2),
                   waters ? waters->extent(2) : 0,
                   reported(plain, rows),
                   std::nullopt};
  if (beside_lipid) setup.beside_lipid = reported(*beside_lipid, lipid_rows);

  const Rows<float> amplitude(batch, {setup.row_count()}), sd(batch, {setup.row_count()});
  const Rows<float> preview(batch, {2, count_bins(plain)});
  const Rows<double> summaries(batch, {sizeof(VoxelSummary) / sizeof(double)});
  const auto status = run_batch(
      batch, threads, [&] { return std::make_shared<VoxelWorker>(setup); },
      [&](VoxelWorker& worker, const Complex* x, long i) {
        VoxelSummary summary;
        const Status result =
            worker.plan.execute(x, waters ? waters->read(i, worker.water) : nullptr,
                                {amplitude[i], sd[i], preview[i], &summary});
        std::memcpy(summaries[i], &summary, sizeof summary);
        return result;
      });
  return py::make_tuple(amplitude.array, sd.array, summaries.array, preview.array, status);
}

// One FID per voxel, aligned on the whole signal; NaN where that fails.
py::object combine_voxels(const py::array& fids, double dwell_s, double max_shift_hz) {
  const Batch batch(fids, 3);
  const int length = batch.length();
  const Rows<Complex> out(batch, {length});
  run_batch(
      batch, 1,
      [&] {
        return std::make_shared<Combination>(length, dwell_s, batch.extent(1), batch.extent(2),
                                             Band{}, max_shift_hz);
      },
      [&](Combination& plan, const Complex* x, long i) {
        Status status = plan.learn_weights(x);
        if (status == Status::ok) status = plan.execute(x, plan, out[i]);
        if (status != Status::ok) std::fill_n(out[i], length, kComplexNan);
        return status;
      });
  return out.array;
}

}  // namespace

void bind_imaging(py::module_& module) {
  module.def("process_voxels", process_voxels);
  module.def("combine_voxels", combine_voxels);
}

}  // namespace nwsmrs::bindings
