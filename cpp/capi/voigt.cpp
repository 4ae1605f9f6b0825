#include "voigt/voigt.h"

#include "boundary.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

struct nwsmrs_voigt_plan {
  explicit nwsmrs_voigt_plan(const nwsmrs_voigt_options& options)
      : length(options.length),
        core(narrow(length), options.dwell_s,
             to_band(options.band_hz, {}, "band_hz must run from low to high")) {}

  size_t length;
  VoigtPlan core;
};

nwsmrs_status nwsmrs_voigt_create(const nwsmrs_voigt_options* options, nwsmrs_voigt_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_voigt_execute(nwsmrs_voigt_plan* plan, const nwsmrs_complex* fid,
                                   size_t length, nwsmrs_voigt_result* result) {
  return execute(plan, fid, length, result, [&](auto& out) {
    VoigtLine line;
    const Status status = plan->core.execute(native(fid), line);
    out.amplitude = {line.value.amplitude, line.sd.amplitude};
    out.frequency_hz = {line.value.frequency_hz, line.sd.frequency_hz};
    out.phase_rad = {line.value.phase_rad, line.sd.phase_rad};
    out.lorentz_hz = {line.value.lorentz_hz, line.sd.lorentz_hz};
    out.gauss_hz = {line.value.gauss_hz, line.sd.gauss_hz};
    out.width_hz = {line.value.width_hz, line.sd.width_hz};
    out.noise_sd = line.noise_sd;
    return status;
  });
}

void nwsmrs_voigt_destroy(nwsmrs_voigt_plan* plan) { delete plan; }
