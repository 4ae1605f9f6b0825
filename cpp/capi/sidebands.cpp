#include "sidebands/sidebands.h"

#include "boundary.h"
#include "sidebands/shifts.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

template <>
constexpr size_t capi::kFirstSize<nwsmrs_sidebands_options> =
    offsetof(nwsmrs_sidebands_options, truncation);

namespace {

SidebandMethod method_of(int32_t code) {
  using enum SidebandMethod;
  constexpr SidebandMethod kByCode[] = {automatic, modulus,    qz,      sgsd,  reference,
                                        none,      serrai2002, lin2013, li2018};
  require(code >= 0 && code < std::ssize(kByCode), "method is unknown");
  return kByCode[code];
}

Reference reference_of(const nwsmrs_sidebands_options& options) {
  const size_t count = options.reference_count;
  require(count <= kMaxCarriers, "reference_count must be at most 64");
  require(count > 0 || (options.method != NWSMRS_SIDEBANDS_REFERENCE &&
                        options.method != NWSMRS_SIDEBANDS_LI2018),
          "this method needs reference_signals");
  if (count == 0) return {};
  const Complex* signals = native(options.reference_signals);
  const double* damping = options.reference_damping_per_s;
  require(signals && damping, "reference_signals or reference_damping_per_s is null");
  require(std::all_of(signals, signals + count * options.length, is_finite) &&
              std::all_of(damping, damping + count, is_finite),
          "reference_signals and reference_damping_per_s must be finite");
  return {.signals = {signals, signals + count * options.length},
          .damping_per_s = {damping, damping + count},
          .truncation = options.truncation};
}

SidebandSetup setup_of(const nwsmrs_sidebands_options& options) {
  SidebandSetup setup;
  setup.length = checked_length(narrow(options.length), 16);
  setup.dwell_s = options.dwell_s;
  setup.method = method_of(options.method);
  require(options.mhz >= 0 && std::isfinite(options.mhz), "mhz must be positive and finite");
  if (options.mhz > 0) setup.water_half_width_hz = kWaterHalfWidthPpm * options.mhz;
  setup.search = to_band(options.search_hz, {}, "search_hz must run from low to high");
  setup.lin.delta = or_default(options.delta, setup.lin.delta);
  setup.lin.paper_rule = options.paper_rule != 0;
  setup.lin.qz_alone = options.qz_alone != 0;
  setup.reference = reference_of(options);
  return setup;
}

}  // namespace

struct nwsmrs_sidebands_plan {
  explicit nwsmrs_sidebands_plan(const nwsmrs_sidebands_options& options)
      : length(options.length), core(setup_of(options)) {}

  size_t length;
  SidebandPlan core;
};

nwsmrs_status nwsmrs_sidebands_create(const nwsmrs_sidebands_options* options,
                                      nwsmrs_sidebands_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_sidebands_execute(nwsmrs_sidebands_plan* plan, const nwsmrs_complex* fid,
                                       size_t length, nwsmrs_sidebands_result* result) {
  return execute(plan, fid, length, result, [&](auto& out) {
    const Status status = plan->core.execute(native(fid), {.clean = native(out.clean),
                                                           .ringing_rad = out.ringing_rad,
                                                           .water_phase_rad = out.water_phase_rad,
                                                           .water = native(out.water),
                                                           .metabolites = native(out.metabolites),
                                                           .noise_shape = out.noise_shape});
    out.water_frequency_hz = status == Status::ok ? plan->core.water_frequency_hz() : kNan;
    return status;
  });
}

void nwsmrs_sidebands_destroy(nwsmrs_sidebands_plan* plan) { delete plan; }
