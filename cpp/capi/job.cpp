#include <cstdio>

#include "boundary.h"
#include "voxel/checks.h"
#include "voxel/voxel.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

struct nwsmrs_recipe {
  explicit nwsmrs_recipe(std::string_view bytes) : core(read_recipe(Fields::of_file(bytes))) {
    for (const std::string& name : core.fitting.names) row_names.push_back(name.c_str());
    if (core.fitting.water != WaterSource::none) row_names.push_back("water");
  }

  Recipe core;
  std::vector<const char*> row_names;
};

namespace {

std::string contents(const char* path) {
  require(path != nullptr, "path is null");
  const auto close = [](FILE* file) { std::fclose(file); };
  const std::unique_ptr<FILE, decltype(close)> file(std::fopen(path, "rb"), close);
  require(file != nullptr, "the recipe cannot be opened");
  std::string bytes;
  char block[1 << 14];
  while (const size_t count = std::fread(block, 1, sizeof block, file.get())) {
    bytes.append(block, count);
    require(bytes.size() <= kLargestRecipeBytes, "the recipe is larger than 512 MiB");
    if (!bytes.starts_with(kRecipeMagic)) break;
  }
  return bytes;
}

template <class Bytes>
nwsmrs_status make_recipe(nwsmrs_recipe** recipe, const Bytes& bytes) {
  return guarded([&] {
    require(recipe != nullptr, "recipe is null");
    *recipe = nullptr;
    *recipe = new nwsmrs_recipe(bytes());
    return Status::ok;
  });
}

const Recipe& recipe_of(const nwsmrs_job_options& options) {
  require(options.recipe != nullptr, "recipe is null");
  require(options.coils <= kMaxCoils, "coils must be 1 to 256");
  return options.recipe->core;
}

}  // namespace

struct nwsmrs_job_plan {
  explicit nwsmrs_job_plan(const nwsmrs_job_options& options)
      : setup(recipe_of(options).combining),
        length(setup.sampling.points),
        own{.transients = or_default(narrow(options.transients), 1),
            .coils = or_default(narrow(options.coils), 1),
            .length = setup.sampling.length},
        water{.transients = or_default(narrow(options.water_transients),
                                       int{setup.water == WaterSource::scan}),
              .coils = own.coils,
              .length = setup.of_water.length},
        core(recipe_of(options), own, water),
        doubts(recipe_of(options).doubts),
        rows(recipe_of(options).fitting.row_count()) {}

  nwsmrs_voxel judge(const Figures& figures, nwsmrs_flag* flags, size_t capacity) const;

  Combining setup;
  size_t length;
  Shape own, water;
  VoxelPlan core;
  std::vector<Doubt> doubts;
  std::vector<Row> rows;
};

nwsmrs_voxel nwsmrs_job_plan::judge(const Figures& f, nwsmrs_flag* flags, size_t capacity) const {
  const bool done = f.status == Status::ok;
  const auto shown = [&](double figure) { return done ? figure : kNan; };
  nwsmrs_voxel voxel{.status = static_cast<nwsmrs_status>(f.status),
                     .reliable = done,
                     .flag_count = 0,
                     .snr = shown(f.snr),
                     .linewidth_hz = shown(f.linewidth_hz),
                     .water_linewidth_hz = shown(f.water_linewidth_hz),
                     .misfit = shown(f.misfit),
                     .water_offset_hz = shown(f.water_offset_hz),
                     .transients = shown(f.transients),
                     .rejected_transients = shown(f.rejected_transients)};
  for (const bool severe : {true, false}) {
    const auto add = [&](const char* code, const char* format, auto value) {
      voxel.reliable &= !severe;
      if (voxel.flag_count++ >= capacity) return;
      nwsmrs_flag& flag = flags[voxel.flag_count - 1];
      flag.severe = severe;
      std::snprintf(flag.code, sizeof flag.code, "%s", code);
      std::snprintf(flag.message, sizeof flag.message, format, value);
    };
    for (const Doubt& doubt : doubts) {
      if (doubt.severe == severe) add(doubt.code.c_str(), "%s", doubt.message.c_str());
    }
    for (const Check& check : checks()) {
      if (done &&
          check.judge(f, setup.sampling.mhz) == (severe ? Verdict::unreliable : Verdict::warning))
        add(check.code, check.message, f.*check.figure);
    }
  }
  return voxel;
}

nwsmrs_status nwsmrs_recipe_load(const char* path, nwsmrs_recipe** recipe) {
  return make_recipe(recipe, [&] { return contents(path); });
}

nwsmrs_status nwsmrs_recipe_read(const void* bytes, size_t count, nwsmrs_recipe** recipe) {
  return make_recipe(recipe, [&] {
    require(bytes != nullptr, "bytes is null");
    return std::string_view(static_cast<const char*>(bytes), count);
  });
}

nwsmrs_status nwsmrs_recipe_describe(const nwsmrs_recipe* recipe, nwsmrs_recipe_info* info) {
  return guarded([&] {
    require(recipe != nullptr, "recipe is null");
    auto out = read(info, "info");
    const Combining& setup = recipe->core.combining;
    out.length = setup.sampling.points;
    out.water_length = setup.water == WaterSource::scan ? setup.of_water.points : 0;
    out.dwell_s = setup.sampling.dwell_s;
    out.mhz = setup.sampling.mhz;
    out.row_count = recipe->row_names.size();
    out.row_names = recipe->row_names.data();
    out.most_flags = recipe->core.doubts.size() + checks().size();
    write(out, info);
    return Status::ok;
  });
}

void nwsmrs_recipe_destroy(nwsmrs_recipe* recipe) { delete recipe; }

nwsmrs_status nwsmrs_job_create(const nwsmrs_job_options* options, nwsmrs_job_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_job_execute(nwsmrs_job_plan* plan, const nwsmrs_job_input* input,
                                 size_t length, nwsmrs_job_result* result) {
  return guarded([&] {
    const auto in = read(input, "input");
    check_call(plan, in.fids, length);
    const auto out = read(result, "result");
    require((in.water != nullptr) == (plan->water.transients > 0),
            in.water ? "this recipe takes no water scan" : "this recipe needs a water scan");
    const int noise_samples = in.noise ? checked_length(narrow(in.noise_length)) : 0;
    const size_t size = length * plan->own.coils * plan->own.transients;
    const size_t water_size =
        size_t{1} * plan->setup.of_water.points * plan->water.coils * plan->water.transients;
    Status first_failure = Status::ok;
    for (size_t v = 0; v < or_default<size_t>(in.voxels, 1); ++v) {
      const Figures figures = plan->core.execute(
          {.fids = native(in.fids) + v * size,
           .water = native(in.water) + v * water_size,
           .noise = native(in.noise),
           .noise_samples = noise_samples},
          plan->rows.data(), out.metabolites ? native(out.metabolites) + v * length : nullptr);
      if (first_failure == Status::ok) first_failure = figures.status;
      for (size_t r = 0; r < plan->rows.size() && out.rows; ++r) {
        const Row& row = plan->rows[r];
        out.rows[v * plan->rows.size() + r] = {.amplitude = row.amplitude,
                                               .amplitude_sd = row.amplitude_sd,
                                               .per_tcr = row.per_tcr,
                                               .mm = row.mm,
                                               .mm_sd = row.mm_sd};
      }
      const size_t capacity = out.flags ? out.flag_capacity : 0;
      const nwsmrs_voxel voxel = plan->judge(figures, out.flags + v * capacity, capacity);
      if (out.voxels) out.voxels[v] = voxel;
    }
    return first_failure;
  });
}

void nwsmrs_job_destroy(nwsmrs_job_plan* plan) { delete plan; }
