#include "voxel/fields.h"

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>

namespace nwsmrs {
namespace {

static_assert(std::endian::native == std::endian::little);

std::string_view take(std::string_view& rest, size_t count) {
  require(count <= rest.size(), "the recipe is cut off");
  const std::string_view taken = rest.substr(0, count);
  rest.remove_prefix(count);
  return taken;
}

uint32_t take_number(std::string_view& rest) {
  uint32_t value;
  std::memcpy(&value, take(rest, sizeof value).data(), sizeof value);
  return value;
}

}  // namespace

unsigned crc32(std::string_view bytes) {
  constexpr uint32_t kPolynomial = 0xEDB88320;
  std::array<uint32_t, 256> table;
  for (uint32_t i = 0; i < table.size(); ++i) {
    table[i] = i;
    for (int bit = 0; bit < 8; ++bit) table[i] = (table[i] >> 1) ^ (table[i] & 1 ? kPolynomial : 0);
  }
  uint32_t sum = ~0u;
  for (const char byte : bytes) sum = table[static_cast<uint8_t>(sum ^ byte)] ^ (sum >> 8);
  return ~sum;
}

Fields Fields::of_file(std::string_view rest) {
  require(rest.starts_with(kRecipeMagic), "not a recipe; make one with `nwsmrs recipe`");
  take(rest, kRecipeMagic.size());
  const uint32_t format = take_number(rest);
  require(format <= kRecipeFormat, "the recipe has a newer format; it needs a newer library");
  const uint32_t size = take_number(rest), checksum = take_number(rest);
  require(size <= rest.size(), "the recipe is cut off");
  require(format > 0 && size == rest.size() && checksum == crc32(rest),
          "the recipe is damaged: its checksum does not match");
  Entries entries;
  while (!rest.empty()) {
    const std::string name(take(rest, take_number(rest)));
    entries[name] = take(rest, take_number(rest));
    require(entries.size() < 1000, "the recipe has too many fields");
  }
  return Fields(std::move(entries));
}

void Fields::check(bool condition, const std::string& name) const {
  if (!condition) throw std::invalid_argument(prefix_ + name + " is missing or out of range");
}

std::string_view Fields::text(const std::string& name) const {
  check(has(name), name);
  return entries_.at(prefix_ + name);
}

std::vector<std::string> Fields::texts(const std::string& name) const {
  std::vector<std::string> all;
  for (std::string_view rest = text(name); !rest.empty(); take(rest, 1)) {
    all.emplace_back(take(rest, rest.find('\0')));
    check(all.size() < 1000, name);
  }
  return all;
}

template <class T>
std::vector<T> Fields::array(const std::string& name) const {
  const std::string_view bytes = text(name);
  check(bytes.size() % sizeof(T) == 0, name);
  std::vector<T> values(bytes.size() / sizeof(T));
  bytes.copy(reinterpret_cast<char*>(values.data()), bytes.size());
  return values;
}

std::vector<double> Fields::numbers(const std::string& name) const { return array<double>(name); }
std::vector<Complex> Fields::complexes(const std::string& name) const {
  return array<Complex>(name);
}

std::vector<int> Fields::wholes(const std::string& name, int lowest, int highest) const {
  std::vector<int> all;
  for (const double value : numbers(name)) {
    check(value >= lowest && value <= highest && value == std::floor(value), name);
    all.push_back(static_cast<int>(value));
  }
  return all;
}

double Fields::number(const std::string& name) const {
  check(text(name).size() == sizeof(double), name);
  return numbers(name)[0];
}

int Fields::whole(const std::string& name, int lowest, int highest) const {
  number(name);
  return wholes(name, lowest, highest)[0];
}

Band Fields::band(const std::string& name) const {
  const std::vector<double> edges = numbers(name);
  check(edges.size() == 2, name);
  return {edges[0], edges[1]};
}

}  // namespace nwsmrs
