#include <cstdlib>
#include <stdexcept>
#include <string>

#include "base/kernels.h"

namespace nwsmrs {

extern const Kernels kernels_baseline;
#ifdef NWSMRS_X86
extern const Kernels kernels_avx2;
extern const Kernels kernels_avx512;
#endif

const Kernels* runnable_table(int index) {
  if (index == 0) return &kernels_baseline;
#ifdef NWSMRS_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return nullptr;
  if (index == 1) return &kernels_avx2;
  if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    return &kernels_avx512;
  }
#endif
  return nullptr;
}

namespace {

const Kernels& choose() {
  const char* named = std::getenv("NWSMRS_ISA");
  const std::string wanted = named ? named : "";
  for (int i = 0; const Kernels* table = runnable_table(i); ++i) {
    if (wanted.empty() ? !runnable_table(i + 1) : wanted == table->name) return *table;
  }
  throw std::invalid_argument("NWSMRS_ISA names an instruction set that this CPU cannot run: " +
                              wanted);
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& chosen = choose();
  return chosen;
}

}  // namespace nwsmrs
