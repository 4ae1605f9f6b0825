#include "hankel/decompose.h"

#include "boundary.h"
#include "hankel/water.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

namespace {

static_assert(static_cast<int>(PoleMethod::hsvd) == NWSMRS_DECOMPOSE_HSVD);
static_assert(static_cast<int>(PoleMethod::pencil) == NWSMRS_DECOMPOSE_PENCIL);
static_assert(static_cast<int>(PoleMethod::qz) == NWSMRS_DECOMPOSE_QZ);
static_assert(static_cast<int>(PoleMethod::sgsd) == NWSMRS_DECOMPOSE_SGSD);

int rank_of(const nwsmrs_decompose_options& options) {
  if (options.rank == NWSMRS_AUTOMATIC_RANK) return kAutomaticRank;
  const int most = std::min(kMaxRank, checked_length(narrow(options.length)) / 2);
  require(options.rank >= 0 && options.rank <= most,
          "rank must be at most 256 and half the length");
  return or_default(options.rank, kDefaultRank);
}

template <class T>
void copy_padded(const std::vector<T>& from, T* to, size_t capacity, T padding) {
  if (to) std::fill_n(std::copy(from.begin(), from.end(), to), capacity - from.size(), padding);
}

}  // namespace

struct nwsmrs_decompose_plan {
  explicit nwsmrs_decompose_plan(const nwsmrs_decompose_options& options)
      : length(options.length),
        capacity(DecomposePlan::capacity(narrow(length), rank_of(options))),
        core(narrow(length), options.dwell_s, rank_of(options),
             static_cast<PoleMethod>(options.method)) {}

  size_t length, capacity;
  DecomposePlan core;
  std::vector<double> frequency_hz = zeros(capacity), damping_per_s = zeros(capacity);
  std::vector<Complex> amplitude = zeros<Complex>(capacity);
};

nwsmrs_status nwsmrs_decompose_create(const nwsmrs_decompose_options* options,
                                      nwsmrs_decompose_plan** plan) {
  return create(options, plan);
}

size_t nwsmrs_decompose_capacity(const nwsmrs_decompose_plan* plan) {
  return plan ? plan->capacity : 0;
}

nwsmrs_status nwsmrs_decompose_execute(nwsmrs_decompose_plan* plan, const nwsmrs_complex* fid,
                                       size_t length, nwsmrs_decompose_result* result) {
  return execute(plan, fid, length, result, [&](auto& out) {
    require(out.capacity >= plan->capacity, "result.capacity is below the plan's");
    int count;
    const Status status =
        plan->core.execute(native(fid), {.frequency_hz = plan->frequency_hz.data(),
                                         .damping_per_s = plan->damping_per_s.data(),
                                         .amplitude = plan->amplitude.data(),
                                         .count = &count,
                                         .noise_sd = &out.noise_sd});
    copy_padded(plan->frequency_hz, out.frequency_hz, out.capacity, kNan);
    copy_padded(plan->damping_per_s, out.damping_per_s, out.capacity, kNan);
    copy_padded(plan->amplitude, native(out.amplitude), out.capacity, kComplexNan);
    out.count = count;
    return status;
  });
}

void nwsmrs_decompose_destroy(nwsmrs_decompose_plan* plan) { delete plan; }
