// Replaces operator new, for this program and the library alike.
#include <cstddef>
#include <cstdlib>
#include <new>

#include "check.h"
#include "jobs.h"
#include "schur/qz.h"
#include "transients/average.h"
#include "transients/coils.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

long allocations = 0, live = 0;
long failing = -1;  // the allocation that throws

void* allocate(size_t bytes, size_t alignment) {
  void* memory;
  if (allocations++ == failing || posix_memalign(&memory, alignment, bytes + !bytes) != 0) {
    throw std::bad_alloc();
  }
  ++live;
  return memory;
}

void release(void* memory) {
  live -= memory != nullptr;
  std::free(memory);
}

template <class Work>
long count_allocations(const Work& work) {
  const long before = allocations;
  work();
  return allocations - before;
}

// The first is good; the others take the paths that give up.
std::vector<Fid> inputs(size_t length) {
  Random random(1);
  return {with_noise(unsuppressed(length), 0.1, random), with_noise(Fid(length), 1, random),
          sum_of(kSinglets, length), Fid(length), Fid(length, kComplexNan)};
}

}  // namespace

void* operator new(size_t bytes) { return allocate(bytes, alignof(std::max_align_t)); }
void* operator new[](size_t bytes) { return operator new(bytes); }
void* operator new(size_t bytes, std::align_val_t to) { return allocate(bytes, size_t(to)); }
void operator delete(void* memory) noexcept { release(memory); }
void operator delete(void* memory, size_t) noexcept { release(memory); }
void operator delete(void* memory, std::align_val_t) noexcept { release(memory); }
void operator delete(void* memory, size_t, std::align_val_t) noexcept { release(memory); }
void operator delete[](void* memory) noexcept { release(memory); }
void operator delete[](void* memory, size_t) noexcept { release(memory); }

TEST(no_plan_of_the_c_library_allocates) {
  for (const size_t order : {7, 16}) {
    const std::vector<Fid> fids = inputs(4 * order * order);
    for (const auto& job : every_job(order)) {
      context = job->name;
      for (const Fid& fid : fids) {
        nwsmrs_status status = NWSMRS_OK;
        CHECK(count_allocations([&] { status = job->run(fid); }) == 0);
        CHECK(&fid == &fids[0] ? status == NWSMRS_OK : status >= 0);
      }
    }
  }
}

TEST(no_other_plan_allocates) {
  constexpr int kOrder = 16, kLength = kOrder * kOrder, kCount = 4;
  Random random(2);
  QzPlan qz(kOrder);
  AveragePlan average(kLength, kDwellS, kCount, {}, 20);
  CoilCombiner coils(kLength, kCount);
  for (const Fid& fid : inputs(kLength)) {
    Fid stack, a(kLength), b(kLength), q(kLength), z(kLength);
    for (int i = 0; i < kCount * kLength; ++i) stack.push_back(fid[i % kLength]);
    stack = with_noise(stack, 0.1, random);
    CHECK(count_allocations([&] {
            qz.execute(&stack[0], &stack[kLength], a.data(), b.data(), q.data(), z.data());
            average.execute(stack.data(), a.data(), {});
            coils.reset();
            coils.add(stack.data());
            if (coils.solve() == Status::ok) coils.combine(stack.data(), a.data());
          }) == 0);
  }
}

// This also proves that the library's allocations are seen here.
TEST(running_out_of_memory_is_a_status_and_leaks_nothing) {
  const auto options = options_for<nwsmrs_sidebands_options>(64);
  nwsmrs_sidebands_plan* plan = nullptr;
  const long before = live;
  const long needed = count_allocations([&] { nwsmrs_sidebands_create(&options, &plan); });
  nwsmrs_sidebands_destroy(plan);
  CHECK(needed > 10);
  for (long k = 0; k < needed; ++k) {
    failing = allocations + k;
    CHECK(nwsmrs_sidebands_create(&options, &plan) == NWSMRS_OUT_OF_MEMORY);
    CHECK(plan == nullptr && live == before);
  }
  failing = -1;
}
