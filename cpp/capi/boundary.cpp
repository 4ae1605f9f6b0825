#include "boundary.h"

#include <cstdio>
#include <new>

namespace nwsmrs::capi {
namespace {

static_assert(static_cast<int>(Status::not_finite) == NWSMRS_NOT_FINITE);
static_assert(static_cast<int>(Status::no_signal) == NWSMRS_NO_SIGNAL);
static_assert(static_cast<int>(Status::not_converged) == NWSMRS_NOT_CONVERGED);
static_assert(static_cast<int>(Status::weak_water) == NWSMRS_WEAK_WATER);

// A size beyond this was never set, and reading that far could leave the caller's memory.
constexpr size_t kLargestStruct = 1024;

thread_local char last_error[256];

nwsmrs_status fail(nwsmrs_status status, const char* message) {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

}  // namespace

nwsmrs_status current_failure() noexcept {
  try {
    throw;
  } catch (const std::invalid_argument& error) {
    return fail(NWSMRS_INVALID_ARGUMENT, error.what());
  } catch (const std::bad_alloc&) {
    return fail(NWSMRS_OUT_OF_MEMORY, "the plan does not fit in memory");
  } catch (const std::exception& error) {
    return fail(NWSMRS_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(NWSMRS_INTERNAL_ERROR, "unknown exception");
  }
}

void read_sized(const void* from, void* to, size_t first, size_t known, const char* name) {
  const auto check = [&](bool condition, const char* fault) {
    if (!condition) throw std::invalid_argument(std::string(name) + fault);
  };
  check(from != nullptr, " is null");
  size_t size;
  std::memcpy(&size, from, sizeof size);
  check(size >= first && size <= kLargestStruct, ".size must be the size of the struct");
  const char* bytes = static_cast<const char*>(from);
  const size_t shared = std::min(size, known);
  check(std::all_of(bytes + shared, bytes + size, [](char byte) { return byte == 0; }),
        " sets a field that this version of the library lacks");
  std::memcpy(to, from, shared);
}

}  // namespace nwsmrs::capi

const char* nwsmrs_version(void) { return NWSMRS_VERSION_TEXT; }

const char* nwsmrs_instruction_set(void) {
  try {
    return nwsmrs::kernels().name;
  } catch (...) {
    nwsmrs::capi::current_failure();
    return nullptr;
  }
}

const char* nwsmrs_status_message(nwsmrs_status status) {
  switch (status) {
    case NWSMRS_OK:
      return "ok";
    case NWSMRS_NOT_FINITE:
      return "the data are not finite";
    case NWSMRS_NO_SIGNAL:
      return "the data hold no signal";
    case NWSMRS_NOT_CONVERGED:
      return "the method did not converge";
    case NWSMRS_WEAK_WATER:
      return "the water is too weak";
    case NWSMRS_INVALID_ARGUMENT:
      return "an argument is invalid";
    case NWSMRS_OUT_OF_MEMORY:
      return "out of memory";
    case NWSMRS_INTERNAL_ERROR:
      return "internal error";
    default:
      return "unknown status";
  }
}

const char* nwsmrs_last_error(void) { return nwsmrs::capi::last_error; }
