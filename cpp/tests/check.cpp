#include "check.h"

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

namespace nwsmrs::testing {
namespace {

constexpr int kSkipped = 77, kMostPrinted = 40;

int failures = 0;

auto& tests() {
  static std::vector<std::pair<const char*, void (*)()>> all;
  return all;
}

bool cpu_has(const char* wanted) {
  for (int i = 0; runnable_table(i); ++i) {
    if (std::strcmp(runnable_table(i)->name, wanted) == 0) return true;
  }
  return false;
}

}  // namespace

std::string context;

bool enrol(const char* name, void (*test)()) {
  tests().emplace_back(name, test);
  return true;
}

bool check(bool passed, const char* text, const char* file, int line) {
  if (!passed && ++failures <= kMostPrinted) {
    std::fprintf(stderr, "%s:%d: failed: %s [%s]\n", file, line, text, context.c_str());
  }
  return passed;
}

bool check_near(Complex found, Complex wanted, double tolerance, const char* text, const char* file,
                int line) {
  if (std::abs(found - wanted) <= tolerance) return true;
  char message[512];
  std::snprintf(message, sizeof message, "%s is %.12g%+.12gi, not %.12g%+.12gi within %g", text,
                found.real(), found.imag(), wanted.real(), wanted.imag(), tolerance);
  return check(false, message, file, line);
}

}  // namespace nwsmrs::testing

int main() {
  using namespace nwsmrs::testing;
  const char* isa = std::getenv("NWSMRS_ISA");
  if (isa && *isa) {
    if (!cpu_has(isa)) return kSkipped;
    CHECK(std::strcmp(nwsmrs::kernels().name, isa) == 0);
  }
  for (const auto& [name, test] : tests()) {
    std::fprintf(stderr, "%s\n", name);
    context.clear();
    test();
  }
  std::fprintf(stderr, "%zu tests, %d failed checks\n", tests().size(), failures);
  return failures > 0 || tests().empty();
}
