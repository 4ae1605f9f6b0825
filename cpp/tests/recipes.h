// Small recipes for the three test singlets, written apart from the Python that usually does it.
#pragma once

#include <map>

#include "signals.h"
#include "voxel/recipe.h"

namespace nwsmrs::testing {

using RecipeFields = std::map<std::string, std::string>;

template <class T>
std::string bytes_of(const std::vector<T>& values) {
  return {reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)};
}
inline std::string numbers(const std::vector<double>& values) { return bytes_of(values); }

inline RecipeFields singlet_recipe(int points, WaterSource source, int echo_top = 0) {
  using namespace std::string_literals;
  const double length = points - echo_top, water = static_cast<int>(source);
  RecipeFields all;
  const auto add = [&](const std::string& part, const RecipeFields& fields) {
    for (const auto& [name, value] : fields) all[part + name] = value;
  };
  const auto add_numbers = [&](const std::string& part,
                               const std::map<std::string, std::vector<double>>& fields) {
    for (const auto& [name, values] : fields) all[part + name] = numbers(values);
  };
  for (const std::string step : {"combining.", "separating."}) {
    for (const char* scan : {"sampling.", "of_water."}) {
      add_numbers(step + scan, {{"points", {1.0 * points}},
                                {"length", {1.0 * points}},
                                {"dwell_s", {kDwellS}},
                                {"mhz", {kMhz}},
                                {"water_hz", {0}}});
    }
  }
  add_numbers(
      "combining.",
      {{"water", {water}},
       {"align_on_water", {1.0 * (source == WaterSource::own || source == WaterSource::cycle)}},
       {"holds_water_scans", {1.0 * (source == WaterSource::among_transients)}}});
  add_numbers("separating.", {{"water", {water}},
                              {"echo_top", {1.0 * echo_top}},
                              {"negate", {0}},
                              {"water_fades", {0}},
                              {"water_scale", {1}}});
  for (const char* part : {"separating.sidebands.", "separating.of_residue."})
    add_numbers(part, {{"length", {length}},
                       {"dwell_s", {kDwellS}},
                       {"method", {2}},
                       {"water_half_width_hz", {50}},
                       {"search_hz", {-100, 100}},
                       {"delta", {1}},
                       {"paper_rule", {0}}});
  add_numbers("fitting.", {{"main_rows", {0, 1, 2}},
                           {"water", {water}},
                           {"lipid_limit", {1.5}},
                           {"mm_per_ratio", {4e4}},
                           {"water_mm", {4e4}},
                           {"is_phantom", {0}}});
  for (const std::string fit : {"fitting.plain.", "fitting.beside_lipid."}) {
    const std::vector<double> identity = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    add_numbers(fit, {{"kinds", {0, 0, 0}},
                      {"singlet", {1}},
                      {"rows", identity},
                      {"corrected_rows", identity},
                      {"has_value", {1, 1, 1}}});
    add_numbers(fit + "fit.", {{"length", {length}},
                               {"dwell_s", {kDwellS}},
                               {"mhz", {kMhz}},
                               {"group_of", {0, 0, 0}},
                               {"expected", {1, 1, 1}},
                               {"signed_signals", {1}},
                               {"still_signals", {1}},
                               {"prior_rows", {1, -1.5, 0}},
                               {"prior_scales", {0, 5, 0}},
                               {"band_hz", {-540, -60}},
                               {"max_shift_hz", {40}},
                               {"stiffest_per_ppm", {1}},
                               {"softest_per_ppm", {3}}});
    add_numbers(fit + "fit.groups.", {{"shift_sd_hz", {0.5}},
                                      {"width_mean_hz", {1}},
                                      {"width_sd_hz", {0.3}},
                                      {"gaussian_hz", {0}}});
    all[fit + "fit.basis"] = bytes_of(singlet_basis(points - echo_top));
  }
  add("", {{"fitting.names", "NAA\0Cr\0Cho\0"s},
           {"doubt_codes", "odd\0"s},
           {"doubt_messages", "100%s odd.\0"s},
           {"doubt_severe", numbers({0})}});
  return all;
}

inline std::string recipe_file(const RecipeFields& fields, uint32_t format = kRecipeFormat) {
  const auto word = [](size_t value) { return bytes_of<uint32_t>({static_cast<uint32_t>(value)}); };
  std::string body;
  for (const auto& [name, value] : fields)
    body += word(name.size()) + name + word(value.size()) + value;
  return std::string(kRecipeMagic) + word(format) + word(body.size()) + word(crc32(body)) + body;
}

}  // namespace nwsmrs::testing
