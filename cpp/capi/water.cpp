#include "hankel/water.h"

#include "boundary.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

struct nwsmrs_water_plan {
  explicit nwsmrs_water_plan(const nwsmrs_water_options& options)
      : length(options.length),
        core(narrow(length), options.dwell_s,
             to_band(options.band_hz, {-kDefaultWaterHalfWidthHz, kDefaultWaterHalfWidthHz},
                     "band_hz must run from low to high"),
             or_default(narrow(options.rank), kDefaultRank)) {}

  size_t length;
  WaterPlan core;
};

nwsmrs_status nwsmrs_water_create(const nwsmrs_water_options* options, nwsmrs_water_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_water_execute(nwsmrs_water_plan* plan, const nwsmrs_complex* fid,
                                   size_t length, nwsmrs_water_result* result) {
  return guarded([&] {
    check_call(plan, fid, length);
    const auto out = read(result, "result");
    require(out.clean != nullptr, "result.clean is null");
    return plan->core.execute(native(fid), native(out.clean));
  });
}

void nwsmrs_water_destroy(nwsmrs_water_plan* plan) { delete plan; }
