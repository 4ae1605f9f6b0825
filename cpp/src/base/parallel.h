// Threads over independent items. They live for one call, so a fork never inherits a pool.
#pragma once

#include <functional>

#include "base/kernels.h"

namespace nwsmrs {

using Task = std::function<void(Index item)>;

// Runs `count` items on up to `threads` threads, the caller's among them. Each thread calls
// `make_task` once for its own plan. The caller's thread calls `poll` several times a second;
// an exception from any of the three stops the work and is rethrown here.
void parallel_for(Index count, int threads, const std::function<Task()>& make_task,
                  const std::function<void()>& poll = {});

}  // namespace nwsmrs
