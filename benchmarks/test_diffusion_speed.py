"""Motion compensation against SciPy and NumPy, and the whole job at ten times the paper's size."""

import time
import timeit
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import least_squares

import nwsmrs
from nwsmrs.simulate import diffusion_scan


def scipy_compensation(fids, dwell):
    """With an analytic Jacobian and a good start, and without even the rejection rules."""
    t = np.arange(fids.shape[1]) * dwell
    gauss = (np.pi * t) ** 2 / (4 * np.log(2))
    slopes = np.column_stack(
        [np.ones_like(t), 2j * np.pi * t, 1j * np.ones_like(t), -np.pi * t, -gauss]
    )

    def stacked(values):
        return np.concatenate([values.real, values.imag])

    fits = np.array(
        [
            least_squares(
                lambda p, fid=fid: stacked(np.exp(slopes @ p) - fid),
                [np.log(abs(fid[0])), 0, np.angle(fid[0]), 3, 25],
                lambda p: stacked(slopes * np.exp(slopes @ p)[:, None]),
                method="lm",
            ).x
            for fid in fids
        ]
    )
    size = np.exp(fits[:, 0])
    share = size / np.median(np.sort(size)[-int(np.ceil(0.15 * len(size))) :])
    return share / (share @ share) @ (fids * np.exp(-fits[:, 1:3] @ slopes[:, 1:3].T))


def test_transient_fits_and_weighting(benchmark):
    scan = diffusion_scan(b=[100, 1000], transients=64, cycled=False).scan
    fids = scan.fid[0, 0, 0, 1].astype(complex)

    def ours():
        return nwsmrs.compensate_motion(fids, scan.dwell, method="quantile", threads=1).fid

    theirs = scipy_compensation(fids, scan.dwell)
    assert np.linalg.norm(benchmark(ours) - theirs) < 1e-3 * np.linalg.norm(theirs)
    peer, own = (
        min(timeit.repeat(f, number=1, repeat=7))
        for f in (lambda: scipy_compensation(fids, scan.dwell), ours)
    )
    print(f"\n{1e3 * own:.2f} ms, {peer / own:.0f} times SciPy")


@pytest.mark.parametrize(("b_count", "transients"), [(9, 64), (90, 64), (9, 640)])
def test_growth(benchmark, b_count, transients):
    scan = diffusion_scan(b=np.linspace(100, 5236, b_count), transients=transients).scan
    tracemalloc.start()
    nwsmrs.diffusion(scan, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    benchmark.pedantic(nwsmrs.diffusion, (scan,), {"threads": 1}, rounds=1)
    print(
        f"\n{b_count} b-values x {transients}: {time.process_time() - start:.2f} s of CPU, {peak >> 20} MB"
    )
