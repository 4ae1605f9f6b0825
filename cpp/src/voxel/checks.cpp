#include "voxel/checks.h"

namespace nwsmrs {
namespace {

constexpr double kManyRejectedPercent = 20;
constexpr double kMovedPpm = 0.1;  // a scanner drifts by less during one scan
constexpr double kLowSnr = 8, kUselessSnr = 5;
constexpr double kRuinedWidth = 1.5, kCopesWithWidthSnr = 15;  // times a good shim; and its SNR
constexpr double kFoundSigmas = 3, kCertainSigmas = 5;
constexpr double kNoticeableMisfit = 1.3, kGrossMisfit = 8;  // brain scans reach 2.2
constexpr double kPoorPercent = 5, kRuinedPercent = 12;      // unexplained
constexpr double kTallLipid = 1.5;

Verdict graded(bool doubtful, bool ruined = false) {
  return !doubtful ? Verdict::fine : ruined ? Verdict::unreliable : Verdict::warning;
}

// What a good shim reaches grows more slowly than the field: 13 Hz at 3 T, 19 Hz at 7 T.
double good_width_hz(double mhz) { return 13 * std::pow(mhz / 128, 0.45); }

// NaN if none of the three was fitted.
double clearest(const Figures& f) {
  return std::fmax(f.naa_sigmas, std::fmax(f.creatine_sigmas, f.choline_sigmas));
}

Verdict found(double sigmas, const Figures& f) {
  return graded(sigmas <= kFoundSigmas, clearest(f) <= kFoundSigmas);
}

#define CHECK(code, figure, verdict, message)                                          \
  Check {                                                                              \
    code, #figure, &Figures::figure,                                                   \
        [](const Figures& f, [[maybe_unused]] double mhz) { return verdict; }, message \
  }

constexpr Check kChecks[] = {
    CHECK("empty_transients", empty_transients, graded(f.empty_transients > 0),
          "%.0f empty transients were left out."),
    CHECK("incomplete_cycle", lone_transients, graded(f.lone_transients > 0),
          "%.0f transient(s) of incomplete cycles were left out."),
    CHECK("rejected_transients", rejected_percent,
          graded(f.rejected_percent > kManyRejectedPercent),
          "%.0f%% of the transients were rejected as outliers."),
    CHECK("drift", drift_hz, graded(f.drift_hz > kMovedPpm * mhz),
          "The frequency drifted by %.0f Hz; the subject may have moved."),
    CHECK("sidebands_left", sidebands_left, graded(f.sidebands_left > 0, true),
          "The sidebands could not be removed: the water is too weak for the method."),
    CHECK("low_snr", snr, graded(!(f.snr >= kLowSnr), !(f.snr >= kUselessSnr)),
          "The signal-to-noise ratio is only %.1f."),
    CHECK(
        "broad_lines", broadest_hz,
        graded(!(f.broadest_hz <= good_width_hz(mhz)),
               !(f.broadest_hz <= kRuinedWidth * good_width_hz(mhz) && f.snr > kCopesWithWidthSnr)),
        "The lines are %.0f Hz wide; a good shim gives under 13 Hz at 3 T and 19 Hz at 7 T."),
    CHECK("uncertain", snr,
          graded(clearest(f) > kFoundSigmas && clearest(f) < kCertainSigmas, true),
          "Even the main signals are uncertain by over 20%%."),
    CHECK("not_found", naa_sigmas, found(f.naa_sigmas, f), "No clear signal of tNAA was found."),
    CHECK("not_found", creatine_sigmas, found(f.creatine_sigmas, f),
          "No clear signal of tCr was found, so ratios to creatine mean little."),
    CHECK("not_found", choline_sigmas, found(f.choline_sigmas, f),
          "No clear signal of tCho was found."),
    CHECK("poor_fit", misfit,
          graded((f.unexplained_percent > kPoorPercent && f.misfit > kNoticeableMisfit) ||
                     f.misfit > kGrossMisfit,
                 f.unexplained_percent > kRuinedPercent),
          "The model leaves much of the spectrum unexplained: the residual is %.1f times the "
          "noise. Look for artefacts, and check the sequence and the basis."),
    CHECK("lipid", lipid_over_metabolites,
          graded(f.lipid_over_metabolites > kTallLipid || f.lipid_removed > 0),
          "Lipid is taller than the metabolites, and may bias NAA and lactate."),
};

}  // namespace

std::span<const Check> checks() { return kChecks; }

}  // namespace nwsmrs
