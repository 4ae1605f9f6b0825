#include "voxel/recipe.h"

namespace nwsmrs {
namespace {

Sampling read_sampling(const Fields& fields) {
  const int points = fields.whole("points", kShortestScan, kMaxLength);
  const Sampling read{
      .points = points,
      .length = fields.whole("length", kShortestScan, std::min(points, kLongestScan)),
      .dwell_s = checked_dwell(fields.number("dwell_s")),
      .mhz = fields.number("mhz"),
      .water_hz = fields.number("water_hz")};
  const double ppm = 1 / (read.dwell_s * read.mhz);
  fields.check(ppm >= kNarrowestScanPpm && ppm < 1e6, "mhz");
  fields.check(std::abs(read.water_hz) < 1e3 * read.mhz, "water_hz");
  return read;
}

WaterSource read_source(const Fields& fields) {
  return static_cast<WaterSource>(fields.whole("water", 0, static_cast<int>(WaterSource::cycle)));
}

ReportedFit read_reported(const Fields& fields, size_t row_count) {
  ReportedFit read;
  read.fit = read_fit(fields.part("fit"));
  const size_t signals = read.fit.signals();
  fields.check(read.fit.dwell_s * read.fit.hz_per_ppm * kNarrowestScanPpm <= 1, "fit.mhz");
  read.kinds = fields.wholes("kinds", 0, static_cast<int>(SignalKind::baseline));
  read.singlet = fields.whole("singlet", 0, read.fit.signals() - 1);
  read.rows = fields.numbers("rows");
  read.corrected_rows = fields.numbers("corrected_rows");
  read.has_value = fields.wholes("has_value", 0, 1);
  fields.check(read.has_value.size() == row_count, "has_value");
  fields.check(read.kinds.size() == signals, "kinds");
  fields.check(read.rows.size() == row_count * signals, "rows");
  fields.check(read.corrected_rows.size() == read.rows.size(), "corrected_rows");
  return read;
}

bool same_axis(const FitSetup& fit, int length, double dwell_s, double mhz) {
  return fit.length == length && fit.dwell_s == dwell_s && fit.hz_per_ppm == mhz;
}

}  // namespace

SidebandSetup read_sidebands(const Fields& fields) {
  SidebandSetup read;
  read.length = fields.whole("length", 16, kMaxLength);
  read.dwell_s = fields.number("dwell_s");
  read.method = static_cast<SidebandMethod>(fields.whole("method", 0, 100));
  read.water_half_width_hz = fields.number("water_half_width_hz");
  read.search = fields.band("search_hz");
  read.lin = {.delta = fields.number("delta"), .paper_rule = fields.flag("paper_rule")};
  read.lin.qz_alone = fields.has("qz_alone") && fields.flag("qz_alone");
  if (fields.has("refined")) read.lin.refined = fields.flag("refined");
  if (!fields.has("reference_signals")) return read;
  read.reference = {.signals = fields.complexes("reference_signals"),
                    .damping_per_s = fields.numbers("reference_damping_per_s"),
                    .order = fields.whole("order", kAutomaticOrder, kMaxFilterOrder),
                    .truncation = fields.whole("truncation", 0, read.length / 2)};
  const Reference& reference = read.reference;
  fields.check(reference.damping_per_s.size() <= kMaxCarriers &&
                   std::ranges::all_of(reference.damping_per_s, is_finite) &&
                   std::ranges::all_of(reference.signals, is_finite),
               "reference_signals");
  return read;
}

FitSetup read_fit(const Fields& fields) {
  FitSetup read;
  read.length = fields.whole("length", 0, kMaxLength);
  read.dwell_s = fields.number("dwell_s");
  read.hz_per_ppm = fields.number("mhz");
  read.basis = fields.complexes("basis");
  read.group = fields.wholes("group_of", 0, kMaxSignals);
  read.expected = fields.numbers("expected");
  read.signed_signals = fields.whole("signed_signals", 0, read.signals());
  read.still_signals = fields.whole("still_signals", 0, read.signed_signals);
  const Fields groups = fields.part("groups");
  const auto shifts = groups.numbers("shift_sd_hz"), means = groups.numbers("width_mean_hz");
  const auto spreads = groups.numbers("width_sd_hz"), gaussians = groups.numbers("gaussian_hz");
  const auto contrasts =
      groups.has("contrast_hz") ? groups.numbers("contrast_hz") : zeros(shifts.size());
  for (const auto& column : {means, spreads, gaussians, contrasts})
    fields.check(column.size() == shifts.size(), "groups");
  for (size_t g = 0; g < shifts.size(); ++g) {
    read.groups.push_back({.shift_sd_hz = shifts[g],
                           .width_mean_hz = means[g],
                           .width_sd_hz = spreads[g],
                           .gaussian_hz = gaussians[g],
                           .contrast_hz = contrasts[g]});
  }
  read.add_priors(fields.numbers("prior_rows"), fields.numbers("prior_scales"));
  read.band = fields.band("band_hz");
  if (fields.has("water_hz")) read.water_hz = fields.number("water_hz");
  read.max_shift_hz = fields.number("max_shift_hz");
  read.stiffest_per_ppm = fields.number("stiffest_per_ppm");
  read.softest_per_ppm = fields.number("softest_per_ppm");
  read.checked();
  return read;
}

Combining read_combining(const Fields& fields) {
  Combining read{.sampling = read_sampling(fields.part("sampling")),
                 .of_water = read_sampling(fields.part("of_water")),
                 .water = read_source(fields),
                 .align_on_water = fields.flag("align_on_water"),
                 .holds_water_scans = fields.flag("holds_water_scans")};
  if (read.water == WaterSource::scan && fields.has("eddy_transients"))
    read.eddy_transients = fields.whole("eddy_transients", 0, kMaxLength);
  fields.check(read.water == WaterSource::scan || read.of_water.length == read.sampling.length,
               "of_water");
  return read;
}

Separating read_separating(const Fields& fields) {
  Separating read{.sampling = read_sampling(fields.part("sampling")),
                  .of_water = read_sampling(fields.part("of_water")),
                  .water = read_source(fields),
                  .sidebands = read_sidebands(fields.part("sidebands")),
                  .of_residue = {},
                  .water_scale = fields.number("water_scale"),
                  .negate = fields.flag("negate"),
                  .water_fades = fields.flag("water_fades")};
  read.echo_top = fields.whole("echo_top", 0, read.sampling.length / 2);
  const bool own = read.water == WaterSource::own;
  const SidebandSetup& sidebands = read.sidebands;
  fields.check(
      own ? sidebands.length == read.length() && read.of_water.length == read.sampling.length
          : sidebands.length <= read.of_water.length,
      "sidebands.length");
  fields.check(sidebands.dwell_s == read.of_water.dwell_s, "sidebands.dwell_s");
  fields.check(read.water_scale > 0 && read.water_scale < kSafeHigh, "water_scale");
  if (fields.has("of_residue.length")) {
    read.of_residue = read_sidebands(fields.part("of_residue"));
    fields.check(read.of_residue->length == read.length(), "of_residue.length");
  }
  return read;
}

Fitting read_fitting(const Fields& fields) {
  Fitting read;
  read.names = fields.texts("names");
  read.main_rows = fields.wholes("main_rows", -1, static_cast<int>(read.names.size()) - 1);
  fields.check(read.main_rows.size() == 3, "main_rows");
  read.water = read_source(fields);
  read.plain = read_reported(fields.part("plain"), read.names.size());
  const FitSetup& fit = read.plain.fit;
  if (fields.has("beside_lipid.rows")) {
    read.beside_lipid = read_reported(fields.part("beside_lipid"), read.names.size());
    fields.check(same_axis(read.beside_lipid->fit, fit.length, fit.dwell_s, fit.hz_per_ppm),
                 "beside_lipid");
    read.lipid_limit = fields.number("lipid_limit");
  }
  if (fields.has("findings.centre_hz")) {
    const Fields own = fields.part("findings");
    read.findings = {.centre_hz = own.number("centre_hz"),
                     .reach_hz = own.number("reach_hz"),
                     .baseline_per_ppm = own.number("baseline_per_ppm")};
    const Findings& found = read.findings;
    fields.check(std::abs(found.centre_hz) < 10 * fit.hz_per_ppm && found.reach_hz >= 0 &&
                     !(found.baseline_per_ppm <= 0 || found.baseline_per_ppm > kMostPerPpm),
                 "findings");
  }
  read.mm_per_ratio = fields.number("mm_per_ratio");
  read.water_mm = fields.number("water_mm");
  read.is_phantom = fields.flag("is_phantom");
  return read;
}

Recipe read_recipe(const Fields& fields) {
  Recipe read{.combining = read_combining(fields.part("combining")),
              .separating = read_separating(fields.part("separating")),
              .fitting = read_fitting(fields.part("fitting")),
              .doubts = {}};
  const Combining& first = read.combining;
  const Separating& second = read.separating;
  fields.check(first.sampling.length == second.sampling.length &&
                   first.of_water.length == second.of_water.length && first.water == second.water,
               "separating");
  fields.check(
      first.water == read.fitting.water && same_axis(read.fitting.plain.fit, second.length(),
                                                     second.sampling.dwell_s, second.sampling.mhz),
      "fitting");
  const auto codes = fields.texts("doubt_codes"), messages = fields.texts("doubt_messages");
  const auto severe = fields.wholes("doubt_severe", 0, 1);
  fields.check(codes.size() == messages.size() && codes.size() == severe.size(), "doubt_codes");
  for (size_t k = 0; k < codes.size(); ++k)
    read.doubts.push_back({.code = codes[k], .message = messages[k], .severe = severe[k] != 0});
  return read;
}

}  // namespace nwsmrs
