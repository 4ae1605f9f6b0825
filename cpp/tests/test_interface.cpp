// The promises of nwsmrs.h that are not about numbers.
#include <cstring>

#include "check.h"
#include "jobs.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

bool refused(nwsmrs_status status, const char* cause) {
  context = nwsmrs_last_error();
  return status == NWSMRS_INVALID_ARGUMENT && std::strstr(nwsmrs_last_error(), cause);
}

// A struct as a later header might declare it.
template <class T>
struct Grown {
  T known;
  double added;
};

}  // namespace

// Compiled programs depend on these. A new field goes at the end, and gets a line of its own.
#if UINTPTR_MAX == UINT64_MAX
static_assert(sizeof(nwsmrs_group) == 32 && sizeof(nwsmrs_estimate) == 16);
static_assert(offsetof(nwsmrs_decompose_options, method) == 28);
static_assert(offsetof(nwsmrs_decompose_result, noise_sd) == 48);
static_assert(offsetof(nwsmrs_water_options, rank) == 40);
static_assert(offsetof(nwsmrs_water_result, clean) == 8);
static_assert(offsetof(nwsmrs_voigt_options, band_hz) == 24);
static_assert(offsetof(nwsmrs_voigt_result, noise_sd) == 104);
static_assert(offsetof(nwsmrs_sgsd_options, count) == 16);
static_assert(offsetof(nwsmrs_sgsd_result, residual) == 40);
static_assert(offsetof(nwsmrs_sidebands_options, reference_damping_per_s) == 80);
static_assert(offsetof(nwsmrs_sidebands_options, qz_alone) == 92);
static_assert(offsetof(nwsmrs_sidebands_result, water_frequency_hz) == 56);
static_assert(offsetof(nwsmrs_fit_options, baseline_per_ppm) == 144);
static_assert(offsetof(nwsmrs_fit_input, noise_shape) == 24);
static_assert(offsetof(nwsmrs_fit_result, baseline_per_ppm) == 64);
#endif

TEST(null_pointers_and_wrong_sizes_are_refused_by_name) {
  auto options = options_for<nwsmrs_decompose_options>(64);
  nwsmrs_decompose_plan* plan;
  CHECK(refused(nwsmrs_decompose_create(&options, nullptr), "plan"));
  CHECK(refused(nwsmrs_decompose_create(nullptr, &plan), "options") && plan == nullptr);
  CHECK(nwsmrs_decompose_create(&options, &plan) == NWSMRS_OK);
  const Fid fid = unsuppressed(64);
  const nwsmrs_complex* x = to_c(fid.data());
  auto out = sized<nwsmrs_decompose_result>();
  CHECK(refused(nwsmrs_decompose_execute(plan, x, 64, &out), "capacity"));
  out.capacity = nwsmrs_decompose_capacity(plan);
  CHECK(refused(nwsmrs_decompose_execute(nullptr, x, 64, &out), "plan"));
  CHECK(refused(nwsmrs_decompose_execute(plan, nullptr, 64, &out), "input"));
  CHECK(refused(nwsmrs_decompose_execute(plan, x, 63, &out), "length"));
  CHECK(refused(nwsmrs_decompose_execute(plan, x, 64, nullptr), "result"));
  CHECK(out.count == 0);
  CHECK(nwsmrs_decompose_execute(plan, x, 64, &out) == NWSMRS_OK && out.count > 0);
  nwsmrs_decompose_destroy(plan);
  nwsmrs_decompose_destroy(nullptr);
  for (const size_t size : {size_t{0}, sizeof options - 1, SIZE_MAX}) {
    options.size = size;
    CHECK(refused(nwsmrs_decompose_create(&options, &plan), "options.size"));
  }
}

TEST(a_length_does_not_wrap_round) {
  CHECK(refused(Job(options_for<nwsmrs_water_options>(SIZE_MAX / 2 + 65)).created, "points"));
}

TEST(a_later_header_works_until_it_uses_a_new_field) {
  Grown<nwsmrs_voigt_options> options{options_for<nwsmrs_voigt_options>(64), 1};
  options.known.size = sizeof options;
  nwsmrs_voigt_plan* plan;
  CHECK(refused(nwsmrs_voigt_create(&options.known, &plan), "this version"));
  options.added = 0;
  CHECK(nwsmrs_voigt_create(&options.known, &plan) == NWSMRS_OK);
  Grown<nwsmrs_voigt_result> out{};
  out.known.size = sizeof out;
  CHECK(nwsmrs_voigt_execute(plan, to_c(sum_of({kWater}, 64).data()), 64, &out.known) == NWSMRS_OK);
  CHECK_NEAR(out.known.amplitude.value, kWater.amplitude, 0.1);
  CHECK(out.known.size == sizeof out && out.added == 0);
  nwsmrs_voigt_destroy(plan);
}

TEST(sidebands_may_be_removed_in_place) {
  const auto options = options_for<nwsmrs_sidebands_options>(256);
  nwsmrs_sidebands_plan* plan;
  CHECK(nwsmrs_sidebands_create(&options, &plan) == NWSMRS_OK);
  Fid fid = unsuppressed(256), apart(256);
  for (Fid* clean : {&apart, &fid}) {
    auto out = sized<nwsmrs_sidebands_result>();
    out.clean = reinterpret_cast<nwsmrs_complex*>(clean->data());
    CHECK(nwsmrs_sidebands_execute(plan, to_c(fid.data()), 256, &out) == NWSMRS_OK);
  }
  CHECK(fid == apart);
  nwsmrs_sidebands_destroy(plan);
}

TEST(every_status_has_its_own_message) {
  for (int a = NWSMRS_INTERNAL_ERROR; a <= NWSMRS_WEAK_WATER; ++a) {
    for (int b = a + 1; b <= NWSMRS_WEAK_WATER + 1; ++b) {
      CHECK(std::strcmp(nwsmrs_status_message(a), nwsmrs_status_message(b)) != 0);
    }
  }
}
