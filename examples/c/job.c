/* The whole job on one voxel, by a recipe that `nwsmrs recipe` saved.
 *
 *   job RECIPE SAMPLES COILS TRANSIENTS [WATER_SAMPLES WATER_TRANSIENTS]
 *
 * Samples are raw complex64, transients by coils by points. Each row of results.csv is printed as
 * `name mm`. Flags go to standard error. */
#include <nwsmrs.h>
#include <stdio.h>
#include <stdlib.h>

static void fail(const char* subject, const char* cause) {
  fprintf(stderr, "job: %s: %s\n", subject, cause);
  exit(2);
}

static void check(nwsmrs_status status, const char* subject) {
  if (status != NWSMRS_OK)
    fail(subject, status < 0 ? nwsmrs_last_error() : nwsmrs_status_message(status));
}

static void* allocate(size_t count, size_t size) {
  void* memory = calloc(count, size);
  if (!memory) fail("memory", "not enough");
  return memory;
}

static size_t count_of(const char* text, long most) {
  char* end;
  const long count = strtol(text, &end, 10);
  if (*end || count < 1 || count > most) fail(text, "not a number of coils or transients");
  return (size_t)count;
}

static nwsmrs_complex* read_samples(const char* path, size_t count) {
  FILE* file = fopen(path, "rb");
  float parts[2];
  if (!file || fseek(file, 0, SEEK_END)) fail(path, "cannot be read");
  if ((size_t)ftell(file) != count * sizeof parts)
    fail(path, "its size is not that of these coils and transients at the recipe's length");
  rewind(file);
  nwsmrs_complex* samples = allocate(count, sizeof *samples);
  for (size_t i = 0; i < count; ++i) {
    if (fread(parts, sizeof parts, 1, file) != 1) fail(path, "cannot be read");
    samples[i] = (nwsmrs_complex){.re = parts[0], .im = parts[1]};
  }
  fclose(file);
  return samples;
}

int main(int argc, char** argv) {
  if (argc != 5 && argc != 7)
    fail("usage", "job RECIPE SAMPLES COILS TRANSIENTS [WATER_SAMPLES WATER_TRANSIENTS]");

  /* Once per protocol. */
  nwsmrs_recipe* recipe;
  nwsmrs_recipe_info info = {.size = sizeof info};
  check(nwsmrs_recipe_load(argv[1], &recipe), argv[1]);
  check(nwsmrs_recipe_describe(recipe, &info), argv[1]);
  const nwsmrs_job_options options = {
      .size = sizeof options,
      .recipe = recipe,
      .coils = count_of(argv[3], 256),
      .transients = count_of(argv[4], 1L << 20),
      .water_transients = argc == 7 ? count_of(argv[6], 1L << 20) : 0};
  nwsmrs_complex* fids = read_samples(argv[2], options.transients * options.coils * info.length);
  nwsmrs_job_plan* plan;
  check(nwsmrs_job_create(&options, &plan), argv[1]);
  nwsmrs_complex* water =
      argc == 7
          ? read_samples(argv[5], options.water_transients * options.coils * info.water_length)
          : NULL;
  nwsmrs_voxel voxel;
  nwsmrs_job_result result = {.size = sizeof result,
                              .rows = allocate(info.row_count, sizeof *result.rows),
                              .voxels = &voxel,
                              .flags = allocate(info.most_flags, sizeof *result.flags),
                              .flag_capacity = info.most_flags};

  /* Once per scan. */
  const nwsmrs_job_input input = {.size = sizeof input, .fids = fids, .water = water};
  check(nwsmrs_job_execute(plan, &input, info.length, &result), argv[2]);
  for (size_t r = 0; r < info.row_count; ++r) {
    const double mm = result.rows[r].mm;
    mm == mm ? printf("%s %.9g\n", info.row_names[r], mm) : printf("%s nan\n", info.row_names[r]);
  }
  for (size_t k = 0; k < voxel.flag_count; ++k) {
    const nwsmrs_flag* flag = &result.flags[k];
    fprintf(stderr, "%s (%s): %s\n", flag->severe ? "unreliable" : "warning", flag->code,
            flag->message);
  }

  free(result.flags);
  free(result.rows);
  free(water);
  free(fids);
  nwsmrs_job_destroy(plan);
  nwsmrs_recipe_destroy(recipe);
  return EXIT_SUCCESS;
}
