// Compiled once per instruction set; the build defines NWSMRS_TABLE, NWSMRS_NAME and NWSMRS_LANES.
#include "base/vector/decay_loops.h"
#include "base/vector/dense_loops.h"
#include "base/vector/fft_loops.h"
#include "base/vector/group_loops.h"
#include "base/vector/matrix_loops.h"
#include "base/vector/schur_loops.h"
#include "base/vector/short_loops.h"
#include "base/vector/signal_loops.h"
#include "base/vector/single_loops.h"
#include "base/vector/takagi_loops.h"

namespace nwsmrs {

extern const Kernels NWSMRS_TABLE;
const Kernels NWSMRS_TABLE = {
    .name = NWSMRS_NAME,
    .fft = transform<true>,
    .ifft = transform<false>,
    .correlate = correlate,
    .multiply = multiply,
    .multiply_conj = multiply_conj,
    .add_product_conj = add_product_conj,
    .gram = gram,
    .accumulate = accumulate,
    .power_sum = power_sum,
    .add_powers = add_powers,
    .voigt = voigt,
    .voigt_moments = voigt_moments,
    .strongest = strongest,
    .split = split,
    .multiply_quadratic = multiply_quadratic,
    .narrow = narrow,
    .widen = widen,
    .single_multiply = single_multiply,
    .single_voigt = single_voigt,
    .add_group = add_group,
    .project_group = project_group,
    .time_moments = time_moments,
    .band_gram = band_gram,
    .widen_square = widen_square,
    .dense = Dense<double>::table(),
    .single_dense = Dense<float>::table(),
    .real_dot = real_dot,
    .scale = scale,
    .real_axpy = real_axpy,
    .real_rotate = real_rotate,
    .dot = dot,
    .axpy = axpy,
    .rotate = rotate,
    .matrix_product = matrix_product,
    .qr_sweep = qr_sweep,
    .takagi = takagi,
    .schur = &kSchurLoops,
};

}  // namespace nwsmrs
