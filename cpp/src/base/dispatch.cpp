#include <array>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <string>

#include "base/kernels.h"

namespace nwsmrs {

extern const Kernels kernels_baseline;
#ifdef NWSMRS_X86
extern const Kernels kernels_avx2;
extern const Kernels kernels_avx512;
#endif

namespace {

struct Runnable {
  std::array<const Kernels*, 3> tables{};
  std::array<const char*, 4> names{};
  int count = 0;

  Runnable() {
    add(kernels_baseline);
#ifdef NWSMRS_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return;
    add(kernels_avx2);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
      add(kernels_avx512);
    }
#endif
  }

  void add(const Kernels& table) {
    names[count] = table.name;
    tables[count++] = &table;
  }
};

const Runnable& runnable() {
  static const Runnable found;
  return found;
}

const Kernels& choose() {
  const Runnable& all = runnable();
  const char* wanted = std::getenv("NWSMRS_ISA");
  if (wanted == nullptr || *wanted == '\0') return *all.tables[all.count - 1];
  for (int i = 0; i < all.count; ++i) {
    if (std::strcmp(wanted, all.names[i]) == 0) return *all.tables[i];
  }
  throw std::invalid_argument(std::string("NWSMRS_ISA names an instruction set that this CPU "
                                          "cannot run: ") +
                              wanted);
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& chosen = choose();
  return chosen;
}

const char* const* supported_instruction_sets() { return runnable().names.data(); }

}  // namespace nwsmrs
