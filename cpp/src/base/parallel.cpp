#include "base/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace nwsmrs {

void parallel_for(Index count, int threads, const std::function<Task()>& make_task,
                  const std::function<void()>& poll) {
  using Clock = std::chrono::steady_clock;
  constexpr auto kPollInterval = std::chrono::milliseconds(100);  // Ctrl-C feels prompt
  const Index workers = std::clamp<Index>(threads, 1, std::max(count, Index{1}));
  constexpr Index kChunksEach = 64, kMostItems = 8;  // small chunks share work evenly
  const Index chunk = std::clamp(count / (kChunksEach * workers), Index{1}, kMostItems);
  std::atomic<Index> next{0};
  std::exception_ptr failure;
  std::mutex failure_lock;

  const auto work = [&](bool polls) {
    try {
      const Task task = make_task();
      auto last_poll = Clock::now();
      for (Index first; (first = next.fetch_add(chunk)) < count;) {
        for (Index item = first; item < std::min(first + chunk, count); ++item) task(item);
        if (polls && Clock::now() - last_poll > kPollInterval) {
          poll();
          last_poll = Clock::now();
        }
      }
    } catch (...) {
      next = count;
      const std::lock_guard guard(failure_lock);
      if (!failure) failure = std::current_exception();
    }
  };

  std::vector<std::thread> pool;
  pool.reserve(workers - 1);
  try {
    for (Index i = 1; i < workers; ++i) pool.emplace_back(work, false);
  } catch (const std::system_error&) {
    // The system grants no more threads; those that run share the work.
  }
  work(static_cast<bool>(poll));
  for (std::thread& thread : pool) thread.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace nwsmrs
