// What every entry point needs: exceptions turned into statuses, and structs of any version.
#pragma once

#include <algorithm>
#include <cstring>
#include <string>

#include "base/types.h"
#include "nwsmrs.h"

namespace nwsmrs::capi {

// Call in a catch block. Keeps the message for nwsmrs_last_error.
nwsmrs_status current_failure() noexcept;

#if defined(__MINGW32__) && defined(__x86_64__)
// MinGW's sin and exp use the x87 unit, whose precision on Windows differs from thread to thread.
class FullPrecision {
 public:
  FullPrecision() {
    __asm__ volatile("fnstcw %0; fldcw %1" : "=m"(callers_) : "m"(kFull) : "memory");
  }
  ~FullPrecision() { __asm__ volatile("fldcw %0" : : "m"(callers_) : "memory"); }

 private:
  static constexpr unsigned short kFull = 0x37f;
  unsigned short callers_;
};
#else
struct FullPrecision {};
#endif

template <class Work>
nwsmrs_status guarded(const Work& work) noexcept {
  [[maybe_unused]] const FullPrecision precision{};
  try {
    return static_cast<nwsmrs_status>(work());
  } catch (...) {
    return current_failure();
  }
}

// Copies a caller's struct into a zeroed one of `known` bytes, or throws.
void read_sized(const void* from, void* to, size_t first, size_t known, const char* name);

// The size of each struct in the release that brought it. A struct that grows must state its
// first size here, so that older callers are still accepted, and must not end in padding.
template <class T>
constexpr size_t kFirstSize = sizeof(T);

// Fields that the caller's header lacks are zero.
template <class T>
T read(const T* from, const char* name) {
  T own{};
  read_sized(from, &own, kFirstSize<T>, sizeof own, name);
  return own;
}

// Writes no further than the caller's struct reaches.
template <class T>
void write(const T& own, T* to) {
  std::memcpy(to, &own, std::min(own.size, sizeof own));
}

template <class Plan, class Options>
nwsmrs_status create(const Options* options, Plan** plan) noexcept {
  return guarded([&] {
    require(plan != nullptr, "plan is null");
    *plan = nullptr;
    // Choosing the instruction set may fail, which an execution should never be the first to see.
    kernels();
    *plan = new Plan(read(options, "options"));
    return Status::ok;
  });
}

template <class Plan>
void check_call(const Plan* plan, const void* data, size_t length) {
  require(plan != nullptr, "plan is null");
  require(data != nullptr, "the input is null");
  require(length == plan->length, "length is not the plan's");
}

// Checks a call, has `work` fill a copy of the caller's result, and writes that back.
template <class Plan, class Result, class Work>
nwsmrs_status execute(Plan* plan, const void* data, size_t length, Result* result, Work work) {
  return guarded([&] {
    check_call(plan, data, length);
    Result out = read(result, "result");
    const Status status = work(out);
    write(out, result);
    return status;
  });
}

// Saturates, so that the kernels' own checks refuse a count that an int cannot hold.
inline int narrow(size_t count) { return static_cast<int>(std::min<size_t>(count, 1 << 30)); }

template <class T>
T or_default(T value, T fallback) {
  return value == 0 ? fallback : value;
}

inline nwsmrs_range or_default(nwsmrs_range range, nwsmrs_range fallback) {
  return range.low == 0 && range.high == 0 ? fallback : range;
}

inline Band to_band(nwsmrs_range range, Band fallback, const char* message) {
  const auto [low, high] = or_default(range, {fallback.low_hz, fallback.high_hz});
  require(low < high, message);
  return {low, high};
}

inline Complex* native(nwsmrs_complex* z) { return reinterpret_cast<Complex*>(z); }
inline const Complex* native(const nwsmrs_complex* z) {
  return reinterpret_cast<const Complex*>(z);
}

}  // namespace nwsmrs::capi
