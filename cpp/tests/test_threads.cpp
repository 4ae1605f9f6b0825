#include <algorithm>
#include <latch>
#include <thread>

#include "base/parallel.h"
#include "check.h"
#include "jobs.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

constexpr int kThreads = 3;

std::vector<double> run_everything(int seed) {
  Random random(seed);
  const Fid fid = with_noise(unsuppressed(256), 0.1, random);
  std::vector<double> all;
  for (const auto& job : every_job(8)) {
    all.push_back(job->run(fid));
    for (const double number : job->numbers()) all.push_back(number);
  }
  return all;
}

template <class Work>
void on_threads(const Work& work) {
  std::vector<std::thread> threads;
  for (int t = 0; t < kThreads; ++t) threads.emplace_back(work, t);
  for (std::thread& thread : threads) thread.join();
}

}  // namespace

// Comes first, so that the threads also race for the library's first call.
TEST(separate_plans_run_at_once) {
  std::vector<double> found[kThreads];
  std::latch start(kThreads);
  on_threads([&](int t) {
    start.arrive_and_wait();
    found[t] = run_everything(t);
  });
  for (int t = 0; t < kThreads; ++t) CHECK(identical(found[t], run_everything(t)));
  CHECK(!identical(found[0], found[1]));
}

#if defined(__MINGW32__) && defined(__x86_64__)
TEST(the_callers_x87_precision_does_not_matter) {
  Random random(0);
  const Fid fid = with_noise(unsuppressed(256), 0.1, random);
  for (const auto& job : every_job(8)) {
    context = job->name;
    job->run(fid);
    const std::vector<double> wanted = job->numbers();
    const unsigned short as_microsoft_sets_it = 0x27f;
    unsigned short after;
    __asm__ volatile("fldcw %0" : : "m"(as_microsoft_sets_it) : "memory");
    job->run(fid);
    __asm__ volatile("fnstcw %0; fninit" : "=m"(after) : : "memory");
    CHECK(after == as_microsoft_sets_it && identical(job->numbers(), wanted));
  }
}
#endif

TEST(each_thread_has_its_own_last_error) {
  std::string found[kThreads];
  std::latch failed(kThreads);
  on_threads([&](int t) {
    auto options = options_for<nwsmrs_water_options>(64);
    if (t == 1) options.dwell_s = -1;
    if (t == 2) options.rank = 1000;
    const Job job(options);
    failed.arrive_and_wait();
    found[t] = nwsmrs_last_error();
  });
  CHECK(found[0].empty() && found[1].starts_with("dwell") && found[2].starts_with("rank"));
}

TEST(parallel_for_visits_each_item_once_and_hands_on_an_exception) {
  std::vector<int> visits(1000);
  parallel_for(1000, kThreads, [&]() -> Task { return [&](Index i) { ++visits[i]; }; });
  CHECK(std::count(visits.begin(), visits.end(), 1) == 1000);
  std::string message;
  try {
    parallel_for(1000, kThreads,
                 []() -> Task { return [](Index i) { require(i != 500, "bad"); }; });
  } catch (const std::invalid_argument& error) {
    message = error.what();
  }
  CHECK(message == "bad");
}
