// Named values, from a recipe file or from Python. Numbers are little-endian doubles.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/types.h"

namespace nwsmrs {

constexpr unsigned kRecipeFormat = 1;
constexpr std::string_view kRecipeMagic = "nwsmrs recipe\r\n\x1a";
constexpr size_t kLargestRecipeBytes = size_t{1} << 29;  // two full fits of the longest scan

// A view: the bytes must outlive it. A value that is missing or malformed throws.
class Fields {
 public:
  using Entries = std::map<std::string, std::string_view>;

  explicit Fields(Entries entries, std::string prefix = "")
      : entries_(std::move(entries)), prefix_(std::move(prefix)) {}
  // Checks the format, the size and the checksum.
  static Fields of_file(std::string_view bytes);

  Fields part(const std::string& name) const { return Fields(entries_, prefix_ + name + "."); }
  bool has(const std::string& name) const { return entries_.contains(prefix_ + name); }
  std::string_view text(const std::string& name) const;
  // Each ends with a NUL.
  std::vector<std::string> texts(const std::string& name) const;
  std::vector<double> numbers(const std::string& name) const;
  std::vector<Complex> complexes(const std::string& name) const;
  std::vector<int> wholes(const std::string& name, int lowest, int highest) const;
  double number(const std::string& name) const;
  int whole(const std::string& name, int lowest, int highest) const;
  bool flag(const std::string& name) const { return whole(name, 0, 1); }
  Band band(const std::string& name) const;
  void check(bool condition, const std::string& name) const;

 private:
  template <class T>
  std::vector<T> array(const std::string& name) const;

  Entries entries_;
  std::string prefix_;
};

// As in zlib.
unsigned crc32(std::string_view bytes);

}  // namespace nwsmrs
