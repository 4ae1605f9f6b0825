#include "schur/sgsd.h"

#include "boundary.h"

using namespace nwsmrs;
using namespace nwsmrs::capi;

namespace {

int order_of(const nwsmrs_sgsd_options& options) {
  require(options.order >= 1 && options.order <= 128, "order must be 1 to 128");
  return narrow(options.order);
}

}  // namespace

struct nwsmrs_sgsd_plan {
  explicit nwsmrs_sgsd_plan(const nwsmrs_sgsd_options& options)
      : core(order_of(options), narrow(options.count)),
        length(options.count * options.order * options.order),
        unwanted(length) {}

  Sgsd core;
  size_t length;
  std::vector<Complex> unwanted;  // takes the arrays that the caller leaves out
};

nwsmrs_status nwsmrs_sgsd_create(const nwsmrs_sgsd_options* options, nwsmrs_sgsd_plan** plan) {
  return create(options, plan);
}

nwsmrs_status nwsmrs_sgsd_execute(nwsmrs_sgsd_plan* plan, const nwsmrs_complex* matrices,
                                  size_t length, nwsmrs_sgsd_result* result) {
  return execute(plan, matrices, length, result, [&](auto& out) {
    const auto place = [&](nwsmrs_complex* to) { return to ? native(to) : plan->unwanted.data(); };
    const Status status = plan->core.execute(native(matrices), place(out.q), place(out.z),
                                             place(out.triangles), out.residual);
    out.sweeps = plan->core.sweeps();
    return status;
  });
}

void nwsmrs_sgsd_destroy(nwsmrs_sgsd_plan* plan) { delete plan; }
