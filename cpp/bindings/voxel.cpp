// The steps of a voxel, each over a batch whose first axis counts voxels.
#include "voxel/voxel.h"

#include "batch.h"
#include "voxel/checks.h"
#include "voxel/preview.h"

namespace nwsmrs::bindings {
namespace {

// Changed in place.
using AllFigures = py::array_t<Figures, py::array::c_style>;

// Calls `execute(plan, voxel, its figures)` for each voxel.
template <class MakePlan, class Execute>
void for_voxels(AllFigures& all, Index count, int threads, MakePlan make_plan, Execute execute) {
  require(all.size() == count, "there must be figures for each voxel");
  Figures* const figures = all.mutable_data();
  run_released(count, threads, [&]() -> Task {
    return [&, plan = make_plan()](Index i) { execute(*plan, i, figures[i]); };
  });
}

template <class T>
const T* checked_data(const Dense<T>& array, Index count, Index each) {
  require(array.size() == count * each, "an array does not have the recipe's shape");
  return array.data();
}

// Voxels, transients, coils and time are the axes. Only one transient at a time is converted.
struct RawVoxels {
  RawVoxels(const py::array& fids, const py::array& water,
            const std::optional<Dense<Complex>>& noise_scan)
      : own((require(fids.ndim() == 4 && water.ndim() == 4 && water.shape(0) == fids.shape(0),
                     "water must have the voxels of fid"),
             fids),
            2),
        theirs(water, 2),
        noise(noise_scan ? noise_scan->data() : nullptr) {
    require(!noise || (noise_scan->ndim() == 2 && noise_scan->shape(0) == shape(own).coils),
            "noise must be coils by points");
    if (noise) noise_samples = Batch(*noise_scan).length();
  }

  static Shape shape(const Batch& batch) {
    return {.transients = batch.extent(2), .coils = batch.extent(1), .length = batch.length()};
  }
  // Gives one voxel's transients by their number.
  static auto reader(const Batch& batch, Index voxel, std::vector<Complex>& buffer) {
    return [&, voxel](int j) { return batch.read(voxel * batch.extent(2) + j, buffer); };
  }

  Batch own, theirs;
  const Complex* noise;
  int noise_samples = 0;
};

py::tuple combine_coils(const py::array& fids, const py::array& water,
                        const std::optional<Dense<Complex>>& noise, AllFigures& figures,
                        int threads) {
  const RawVoxels raw(fids, water, noise);
  const Shape a = raw.shape(raw.own), b = raw.shape(raw.theirs);
  const Rows<Complex> out(raw.own, {a.length}), water_out(raw.theirs, {b.length});
  using Buffered = std::pair<CoilStep, std::vector<Complex>>;
  for_voxels(
      figures, fids.shape(0), threads,
      [&] { return std::make_shared<Buffered>(CoilStep(a, b), 0); },
      [&](Buffered& worker, Index i, Figures& found) {
        worker.first.execute(raw.reader(raw.own, i, worker.second),
                             raw.reader(raw.theirs, i, worker.second), raw.noise, raw.noise_samples,
                             out[i * a.transients], water_out[i * b.transients], found);
      });
  return py::make_tuple(out.array, water_out.array);
}

// Voxels, transients and time are the axes.
py::dict average(const Fields::Entries& fields, const Dense<Complex>& fids,
                 const Dense<Complex>& water, AllFigures& figures, int threads) {
  const Combining setup = read_combining(Fields(fields));
  const Batch batch(fids, 2);
  const int count = batch.extent(1), water_count = Batch(water, 2).extent(1);
  const Index size = Index{count} * setup.sampling.length,
              water_size = Index{water_count} * setup.of_water.length;
  const Complex* own = checked_data(fids, batch.count(), size);
  const Complex* theirs = checked_data(water, batch.count(), water_size);
  const bool apart = setup.water != WaterSource::none && setup.water != WaterSource::own;
  const Rows<Complex> mean(batch, {setup.sampling.length}),
      mean_water(batch, {setup.of_water.length}, apart),
      mean_eddy(batch, {setup.of_water.length}, setup.eddy_transients > 0);
  const Rows<Fate> fates(batch, {count});
  const Rows<double> shift_hz(batch, {count}), phase_rad(batch, {count}), sizes(batch, {count});
  for_voxels(
      figures, batch.count(), threads,
      [&] { return std::make_shared<AverageStep>(setup, count, water_count); },
      [&](AverageStep& step, Index i, Figures& found) {
        step.execute(own + i * size, theirs + i * water_size, mean[i], mean_water[i], mean_eddy[i],
                     fates[i], found);
        std::ranges::transform(step.offsets(), shift_hz[i], &Offset::shift_hz);
        std::ranges::transform(step.offsets(), phase_rad[i], &Offset::phase_rad);
        std::ranges::copy(step.sizes(), sizes[i]);
      });
  return py::dict("fids"_a = mean.array, "water"_a = mean_water.array, "eddy"_a = mean_eddy.array,
                  "fates"_a = fates.array, "shift_hz"_a = shift_hz.array,
                  "phase_rad"_a = phase_rad.array, "sizes"_a = sizes.array);
}

py::dict separate_water(const Fields::Entries& fields, const Dense<Complex>& fids,
                        const std::optional<Dense<Complex>>& water,
                        const std::optional<Dense<Complex>>& eddy, AllFigures& figures,
                        int threads) {
  const Separating setup = read_separating(Fields(fields));
  const Batch batch(fids);
  const Index n = setup.length(), size = setup.sampling.length, water_size = setup.of_water.length;
  require(water || setup.water == WaterSource::none || setup.water == WaterSource::own,
          "water is missing");
  const Complex* own = checked_data(fids, batch.count(), size);
  const Complex* theirs = water ? checked_data(*water, batch.count(), water_size) : nullptr;
  const Complex* eddies = eddy ? checked_data(*eddy, batch.count(), water_size) : nullptr;
  const Rows<Complex> metabolites(batch, {n}), model(batch, {n});
  const Rows<double> noise_shape(batch, {n}), ringing(batch, {n});
  for_voxels(
      figures, batch.count(), threads, [&] { return std::make_shared<SeparateStep>(setup); },
      [&](SeparateStep& step, Index i, Figures& found) {
        step.execute(own + i * size, theirs ? theirs + i * water_size : nullptr,
                     eddies ? eddies + i * water_size : nullptr,
                     {.metabolites = metabolites[i],
                      .water = model[i],
                      .noise_shape = noise_shape[i],
                      .ringing_rad = ringing[i]},
                     found);
      });
  return py::dict("metabolites"_a = metabolites.array, "water"_a = model.array,
                  "noise_shape"_a = noise_shape.array, "ringing"_a = ringing.array);
}

// With `in_detail`, also each signal's FID and their covariance.
py::dict fit_voxels(const Fields::Entries& fields, const Dense<Complex>& fids,
                    const Dense<Complex>& water, const Dense<double>& noise_shape,
                    const Dense<double>& mm_per_ratio, AllFigures& figures, bool in_detail,
                    int threads) {
  const Fitting setup = read_fitting(Fields(fields));
  const Batch batch(fids);
  const Index n = setup.plain.fit.length, count = batch.count(), names = std::ssize(setup.names);
  const Complex *own = checked_data(fids, count, n), *shapes = checked_data(water, count, n);
  const double *variances = checked_data(noise_shape, count, n),
               *factors = checked_data(mm_per_ratio, count, 1);
  const Rows<Row> rows(batch, {setup.row_count()});
  const Rows<Complex> metabolites(batch, {n}), data(batch, {n}), fitted(batch, {n});
  const Rows<Complex> baseline(batch, {n}, in_detail), traces(batch, {names, n}, in_detail);
  const Rows<double> covariance(batch, {names, names}, in_detail);
  for_voxels(
      figures, count, threads, [&] { return std::make_shared<FitStep>(setup); },
      [&](FitStep& step, Index i, Figures& found) {
        std::copy_n(own + i * n, n, metabolites[i]);
        step.execute(metabolites[i], shapes + i * n, variances + i * n, factors[i],
                     {.rows = rows[i],
                      .data = data[i],
                      .fitted = fitted[i],
                      .baseline = baseline[i],
                      .traces = traces[i],
                      .covariance = covariance[i]},
                     found);
      });
  return py::dict("rows"_a = rows.array, "metabolites"_a = metabolites.array, "data"_a = data.array,
                  "fitted"_a = fitted.array, "baseline"_a = baseline.array,
                  "traces"_a = traces.array, "covariance"_a = covariance.array);
}

// Each voxel through all steps, which keeps it in the cache. `preview` has the voxels that are
// `shown`. With `keeps_spectra`, also the cleaned FIDs and their water, or zeros for a failed
// voxel.
py::dict run_voxels(const Fields::Entries& fields, const py::array& fids, const py::array& water,
                    const std::optional<Dense<Complex>>& noise, const Dense<double>& mm_per_ratio,
                    const Dense<bool>& shown, bool keeps_spectra, AllFigures& figures,
                    int threads) {
  using Sample = std::complex<float>;
  const Recipe recipe = read_recipe(Fields(fields));
  const FitSetup& fit = recipe.fitting.plain.fit;
  const RawVoxels raw(fids, water, noise);
  const Shape own = raw.shape(raw.own);
  Shape theirs = raw.shape(raw.theirs);
  if (theirs.transients == 0) theirs.length = recipe.combining.of_water.length;
  require(own.length == recipe.combining.sampling.length &&
              theirs.length == recipe.combining.of_water.length,
          "an array does not have the recipe's shape");
  const Batch voxels(fids, 3);
  const Index count = voxels.count(), points = Preview::points(fit);
  const double* factors = checked_data(mm_per_ratio, count, 1);
  const bool* is_shown = checked_data(shown, count, 1);
  std::vector<Index> shown_before(count + 1);
  for (Index i = 0; i < count; ++i) shown_before[i + 1] = shown_before[i] + is_shown[i];
  py::array_t<unsigned char> preview({shown_before.back(), Index{2}, points});
  unsigned char* const curves = preview.mutable_data();
  const Rows<Row> rows(voxels, {recipe.fitting.row_count()});
  const Rows<Sample> metabolites(voxels, {fit.length}, keeps_spectra),
      waters(voxels, {fit.length}, keeps_spectra);
  struct VoxelWorker {
    VoxelPlan plan;
    Preview preview;
    std::vector<Complex> data, fitted = data, buffer = {};
    VoxelWorker(const Recipe& r, Shape a, Shape b)
        : plan(r, a, b), preview(r.fitting.plain.fit), data(r.fitting.plain.fit.length) {}
  };
  for_voxels(
      figures, count, threads, [&] { return std::make_shared<VoxelWorker>(recipe, own, theirs); },
      [&](VoxelWorker& w, Index i, Figures& found) {
        found =
            w.plan.execute(raw.reader(raw.own, i, w.buffer), raw.reader(raw.theirs, i, w.buffer),
                           raw.noise, raw.noise_samples, factors[i],
                           {.rows = rows[i],
                            .data = is_shown[i] ? w.data.data() : nullptr,
                            .fitted = is_shown[i] ? w.fitted.data() : nullptr});
        if (is_shown[i])
          w.preview.draw(w.data.data(), w.fitted.data(), curves + 2 * points * shown_before[i]);
        if (!keeps_spectra) return;
        const auto kept = [&](Complex z) { return Sample(found.status == Status::ok ? z : 0); };
        std::ranges::transform(w.plan.metabolites(), metabolites[i], kept);
        std::ranges::transform(w.plan.water(), waters[i], kept);
      });
  return py::dict("rows"_a = rows.array, "preview"_a = preview, "metabolites"_a = metabolites.array,
                  "water"_a = waters.array);
}

// Voxels by checks.
py::array_t<Verdict> judge(const AllFigures& figures, double mhz) {
  py::array_t<Verdict> verdicts({figures.size(), std::ssize(checks())});
  Verdict* out = verdicts.mutable_data();
  for (const Figures& own : std::span(figures.data(), figures.size())) {
    for (const Check& check : checks())
      *out++ = own.status == Status::ok ? check.judge(own, mhz) : Verdict::fine;
  }
  return verdicts;
}

}  // namespace

void bind_voxel(py::module_& module) {
#define NWSMRS_FIELD(name) PYBIND11_FIELD_DESCRIPTOR(Figures, name),
  py::detail::npy_format_descriptor<Figures>::register_dtype(
      {NWSMRS_FIGURES(NWSMRS_FIELD) PYBIND11_FIELD_DESCRIPTOR(Figures, status)});
  PYBIND11_NUMPY_DTYPE(Row, amplitude, amplitude_sd, per_tcr, mm, mm_sd, prior_share);
  py::list table;
  for (const Check& check : checks())
    table.append(py::dict("code"_a = check.code, "figure"_a = check.figure_name,
                          "message"_a = check.message));
  module.attr("CHECKS") = table;
  module.def("new_figures", [](Index count) {
    AllFigures all(count);
    std::fill_n(all.mutable_data(), count, Figures{});
    return all;
  });
  module.def("water_threshold", [](const Dense<Complex>& fids) {
    const Batch batch(fids);
    std::vector<double> scratch(batch.count());
    return water_threshold(fids.data(), static_cast<int>(batch.count()), batch.length(),
                           scratch.data());
  });
  module.def("cycle_halves", [](const Dense<Complex>& fids, double dwell_s, double mhz) {
    const Batch batch(fids);
    const int count = static_cast<int>(batch.count()), length = batch.length();
    Course course({.points = length, .length = length, .dwell_s = dwell_s, .mhz = mhz}, count);
    std::vector<char> expected(count);
    for (Index j = 0; j < count; ++j) {
      course.add_modulus(fids.data() + j * length);
      expected[j] = j % 2;
    }
    course.find_halves(expected);
    return std::vector<int>(course.marks().begin(), course.marks().end());
  });
  module.def("tallest", [](const Dense<Complex>& fid, double dwell_s, double mhz,
                           std::pair<double, double> band_hz) {
    const int length = Batch(fid).length();
    const auto lines = cached_plan<Lines>(length, length, dwell_s, mhz);
    lines->look_at(fid.data());
    const auto peak = lines->tallest(to_band(band_hz));
    return std::pair(peak.hz, peak.height);
  });
  module.def("water_over_singlets",
             [](const Dense<Complex>& fid, double dwell_s, double mhz, double water_hz) {
               const int length = Batch(fid).length();
               return cached_plan<Lines>(length, length, dwell_s, mhz)
                   ->water_over_singlets(fid.data(), water_hz);
             });
  module.def("combine_coils", combine_coils).def("average", average);
  module.def("separate_water", separate_water).def("fit_voxels", fit_voxels).def("judge", judge);
  module.def("run_voxels", run_voxels);
}

}  // namespace nwsmrs::bindings
