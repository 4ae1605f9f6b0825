// Compiled once per instruction set; the build defines NWSMRS_TABLE, NWSMRS_NAME and NWSMRS_LANES.
#include "base/vector/decay_loops.h"
#include "base/vector/fft_loops.h"
#include "base/vector/short_loops.h"
#include "base/vector/signal_loops.h"

namespace nwsmrs {

extern const Kernels NWSMRS_TABLE;
const Kernels NWSMRS_TABLE = {
    .name = NWSMRS_NAME,
    .fft = transform<true>,
    .ifft = transform<false>,
    .multiply = multiply,
    .multiply_conj = multiply_conj,
    .gram = gram,
    .accumulate = accumulate,
    .power_sum = power_sum,
    .add_powers = add_powers,
    .voigt = voigt,
    .voigt_moments = voigt_moments,
    .strongest = strongest,
    .split = split,
    .real_dot = real_dot,
    .real_axpy = real_axpy,
    .real_rotate = real_rotate,
    .dot = dot,
    .axpy = axpy,
    .rotate = rotate,
};

}  // namespace nwsmrs
