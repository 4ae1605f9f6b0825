#include <cstdlib>
#include <stdexcept>
#include <string>

#include "base/kernels.h"

#ifdef NWSMRS_X86
#include <cpuid.h>
#endif

namespace nwsmrs {

extern const Kernels kernels_baseline;
#ifdef NWSMRS_X86
extern const Kernels kernels_avx2;
extern const Kernels kernels_avx512;

namespace {

// How many of AVX2 and AVX-512 both the CPU and the system support. __builtin_cpu_supports would
// need a runtime library that clang-cl does not link.
int count_wide_tables() {
  const auto has = [](unsigned found, unsigned wanted) { return (found & wanted) == wanted; };
  constexpr unsigned kSaves256Bits = 0x06, kSaves512Bits = 0xe6;  // in the register XCR0
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 0;
  if (!has(saved, kSaves256Bits) || !has(b, bit_AVX2)) return 0;
  return has(saved, kSaves512Bits) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL) ? 2 : 1;
}

}  // namespace
#endif

const Kernels* runnable_table(int index) {
  if (index == 0) return &kernels_baseline;
#ifdef NWSMRS_X86
  static const int wide = count_wide_tables();
  if (index <= wide) return index == 1 ? &kernels_avx2 : &kernels_avx512;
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
