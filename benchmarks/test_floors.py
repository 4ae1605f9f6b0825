"""Each kernel's time against the least that its arithmetic and its memory traffic would take."""

import math
from functools import partial

import numpy as np
import pytest

import nwsmrs
from timing import least_seconds
from workloads import DWELL_S, VOIGT_DWELL_S, brain, fit_job, pencils, real_scan, voigt_lines


def machine():
    """Operations per second in BLAS's matrix product, and bytes per second in a long copy."""
    square, long = np.ones((768, 768)), np.ones((2, 1 << 23))
    product_s = least_seconds(lambda: square @ square, budget_s=0.5)
    copy_s = least_seconds(lambda: np.copyto(*long), budget_s=0.5)
    return 2 * 768**3 / product_s, long.nbytes / copy_s


def fft(length):
    return 5 * length * math.log2(length)


def hsvd(length, order, steps, rank, *, real=False):
    """Products, recurrences, the shift matrix, its eigenvalues and the amplitudes."""
    step = 2 * fft(order) + 20 * order if real else 4 * fft(order) + 50 * order
    overlap = (2 if real else 8) * order * min(steps**2, rank * (steps + rank))
    return steps * step + overlap + 40 * rank**3 + 8 * rank * length


# Each gives a batch, its function, and one item's operations and bytes. The numbers of steps,
# passes and sweeps are those typical of these signals.
def water():
    return brain(12)[0], partial(nwsmrs.remove_water, dwell=DWELL_S), hsvd(2048, 512, 27, 20), 65536


def water_real():
    scan = real_scan("philips-press-te30-mm-3t")
    fids, operations = abs(scan.fid.reshape(1, -1)) + 0j, hsvd(2048, 1024, 36, 25, real=True)
    return fids, partial(nwsmrs.remove_water, dwell=scan.dwell), operations, 65536


def decompose():
    return brain(4)[0], partial(nwsmrs.decompose, dwell=DWELL_S), hsvd(2048, 1024, 80, 25), 32768


def voigt():
    # Two passes of the moments, and one for the energy.
    return (
        voigt_lines(1000),
        partial(nwsmrs.fit_voigt, dwell=VOIGT_DWELL_S),
        512 * (2 * 45 + 4),
        8192,
    )


def qz():
    # Twice n^2 pairs of rotations, each over 4.3 n pairs of entries.
    def run(both, threads):
        return nwsmrs.linalg.qz(both[:, 0], both[:, 1], threads=threads)

    return pencils(10, 32).swapaxes(0, 1), run, 2 * 32**2 * 4.3 * 32 * 20, 6 * 16 * 32**2


def fit():
    # Five curvatures of 67 columns and three of 39, from 128 samples and 64 bins; nine models with
    # their gradients; ten factorisations. All but the models' transforms are in single precision,
    # and so at half the cost.
    model, clean, _, _ = fit_job(24, 512)
    curvatures = (n * (c * (fft(128) + 6 * 128) + 2 * c * c * 64) for n, c in ((5, 67), (3, 39)))
    singles = sum(curvatures) + 9 * 8 * 39 * 512 + 10 * 67**3 / 3
    return clean, model.fit, singles / 2 + 9 * 2 * fft(512), 2 * 8192


@pytest.mark.parametrize("kernel", [water, water_real, decompose, voigt, qz, fit])
def test_floor(benchmark, figure, kernel):
    batch, function, operations, size = kernel()
    job = partial(function, batch, threads=1)
    benchmark.pedantic(job, rounds=3, warmup_rounds=1)
    us = 1e6 * least_seconds(job, budget_s=0.5) / len(batch)
    per_second, bytes_per_second = machine()
    floors_us = 1e6 * operations / per_second, 1e6 * size / bytes_per_second
    figure(
        f"{us:10.2f} us; {operations / 1e6:.3g} Mflop at {per_second / 1e9:.0f} G/s: "
        f"{floors_us[0]:.3g} us; memory at {bytes_per_second / 1e9:.0f} GB/s: "
        f"{floors_us[1]:.2g} us; {max(floors_us) / us:.0%}"
    )
    assert max(floors_us) < us, "a floor above the time means that the count is wrong"
