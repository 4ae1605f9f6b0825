// Replaces operator new, for this program and the library alike.
#include <cstddef>
#include <cstdlib>
#include <new>

#include "check.h"
#include "fit/series.h"
#include "jobs.h"
#include "recipes.h"
#include "schur/qz.h"
#include "singlet_setup.h"
#include "transients/average.h"
#include "transients/coils.h"
#include "transients/running.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

long allocations = 0, live = 0;
long failing = -1;  // the allocation that throws

#ifdef _WIN32
void* take(size_t bytes, size_t alignment) { return _aligned_malloc(bytes, alignment); }
void give_back(void* memory) { _aligned_free(memory); }
#else
void* take(size_t bytes, size_t alignment) {
  void* memory;
  return posix_memalign(&memory, alignment, bytes) == 0 ? memory : nullptr;
}
void give_back(void* memory) { std::free(memory); }
#endif

void* allocate(size_t bytes, size_t alignment) {
  void* memory = allocations++ == failing ? nullptr : take(bytes + !bytes, alignment);
  if (!memory) throw std::bad_alloc();
  ++live;
  return memory;
}

void release(void* memory) {
  live -= memory != nullptr;
  give_back(memory);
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

void* operator new(size_t bytes) { return allocate(bytes, __STDCPP_DEFAULT_NEW_ALIGNMENT__); }
void* operator new[](size_t bytes) { return operator new(bytes); }
void* operator new(size_t bytes, std::align_val_t to) { return allocate(bytes, size_t(to)); }
// A sanitizer brings its own of this form, which would not match our delete.
void* operator new(size_t bytes, const std::nothrow_t&) noexcept try {
  return operator new(bytes);
} catch (const std::bad_alloc&) {
  return nullptr;
}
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

TEST(the_whole_job_allocates_nothing) {
  using enum WaterSource;
  constexpr int kLength = 256, kCoils = 2, kTransients = 4;
  Random random(3);
  const Fid lipid = sum_of({{300, -412, 20}}, kLength), singlets = sum_of(kSinglets, kLength);
  const Fid wet = unsuppressed(kLength, 0);
  for (const WaterSource source : {none, own, scan, among_transients, cycle}) {
    Job job(recipe_file(singlet_recipe(kLength, source, 2)), kCoils, kTransients);
    for (const double fat : {0.0, 1.0, kNan}) {
      context =
          "source " + std::to_string(static_cast<int>(source)) + ", fat " + std::to_string(fat);
      Fid fids = with_noise(Fid(job.length), 0.1, random);
      for (size_t i = 0; i < job.length; ++i) {
        const size_t n = i % kLength, j = i / (kLength * kCoils);
        const bool dry = source == none || (source == among_transients && j > 0);
        fids[i] += (dry ? singlets[n] : wet[n]) + (j % 2 ? 0 : fat) * lipid[n];
        if (source == cycle && j % 2) fids[i] -= 2.0 * singlets[n];
      }
      nwsmrs_status status = NWSMRS_OK;
      CHECK(count_allocations([&] { status = job.run(fids); }) == 0);
      CHECK(std::isnan(fat) ? status > 0 : status == NWSMRS_OK);
    }
  }
}

TEST(mending_a_scan_allocates_nothing) {
  Random random(5);
  for (const auto& [length, transients] : {std::pair(64, 2), {100, 3}, {512, 12}}) {
    const Fid wet = unsuppressed(length, 0), naa = sum_of({kSinglets[0]}, length);
    for (const WaterSource source : {WaterSource::own, WaterSource::scan, WaterSource::cycle}) {
      Job job(recipe_file(singlet_recipe(length, source)), 1, transients);
      for (int fault = 0; fault < 24; ++fault) {
        context = "length " + std::to_string(length) + ", fault " + std::to_string(fault);
        Fid fids = with_noise(Fid(job.length), 0.01, random);
        for (int i = 0; i < length * transients; ++i) {
          const int n = i % length, j = i / length;
          fids[i] += wet[n] * (fault == 0 && j > transients / 2 ? 1.4 : 1);
          if (fault == 1 && j % 2) fids[i] -= naa[n];
          if (fault == 2) fids[i] *= std::exp(-20.0 * n / length);
          if (fault > 2 && n == (fault < 14 ? fault - 3 : length + 5 * (13 - fault))) fids[i] *= 3;
        }
        CHECK(count_allocations([&] { job.run(fids); }) == 0);
      }
    }
  }
}

TEST(no_series_fit_allocates) {
  constexpr int kLength = 256;
  Random random(4);
  SeriesFit plan(singlet_setup(kLength), {{0, 1}, std::vector(6, 0), {0}, {{0, -1, 0, 1}}, 1});
  Fid fids;
  for (const double size : {1.0, 0.8}) {
    for (const Complex sample : sum_of(kSinglets, kLength)) fids.push_back(size * sample);
  }
  fids = with_noise(fids, 0.1, random);
  std::vector<double> shared(plan.shared_count(), 1), own(2 * Layout::kShared);
  std::vector<double> covariance(shared.size() * shared.size());
  CHECK(count_allocations([&] {
          CHECK(plan.execute(fids.data(), nullptr, nullptr, shared.data(), own.data(),
                             covariance.data()) == Status::ok);
        }) == 0);
}

TEST(the_running_average_allocates_nothing_per_transient) {
  constexpr int kLength = 256, kCoils = 2;
  for (const Band band : {Band{}, Band{-400, -200}}) {
    RunningAverage running(kLength, kCoils, kDwellS, band, 20);
    const std::vector<Fid> fids = inputs(kCoils * kLength);
    Fid mean(kLength);
    Reading reading;
    CHECK(count_allocations([&] {
            running.add_noise(fids[1].data(), kLength);
            for (size_t i = 0; i < 50; ++i) running.add(fids[i % fids.size()].data(), reading);
            running.average(mean.data());
          }) == 0);
    CHECK(running.kept() > 5 && is_finite(mean[0]));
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
