// A test is a function made by TEST. A failed check is printed, and the test goes on.
#pragma once

#include <string>

#include "base/types.h"

namespace nwsmrs::testing {

bool enrol(const char* name, void (*test)());
bool check(bool passed, const char* text, const char* file, int line);
// Fails for NaN too.
bool check_near(Complex found, Complex wanted, double tolerance, const char* text, const char* file,
                int line);

// Printed with each failure, to tell the rounds of a loop apart.
extern std::string context;

}  // namespace nwsmrs::testing

#define TEST(name)                                                                   \
  void name();                                                                       \
  [[maybe_unused]] const bool name##_enrolled = nwsmrs::testing::enrol(#name, name); \
  void name()
#define CHECK(...) nwsmrs::testing::check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
#define CHECK_NEAR(found, wanted, tolerance) \
  nwsmrs::testing::check_near(found, wanted, tolerance, #found, __FILE__, __LINE__)
