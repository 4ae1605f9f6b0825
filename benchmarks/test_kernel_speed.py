"""Decomposition, the Voigt fit, QZ and the linear-combination fit, each against its peer."""

from functools import partial
from operator import itemgetter

import numpy as np
import pytest
import scipy.linalg

import nwsmrs
from nwsmrs.bench.peers import scipy_decompose, scipy_fit_voigt, scipy_remove_water
from workloads import DWELL_S, VOIGT_DWELL_S, brain, fit_job, pencils, real_scan, voigt_lines


@pytest.mark.parametrize("source", [512, 2048, 16384, "philips-press-te30-mm-3t", "nws-slaser-3t"])
def test_decompose(race, figure, source):
    if isinstance(source, int):
        fids, dwell = brain(4, source)[0], DWELL_S
    else:
        scan = real_scan(source)
        fids, dwell = scan.fid.reshape(1, -1).astype(complex), scan.dwell
    t = np.arange(fids.shape[1])[:, None] * dwell
    theirs = [scipy_decompose(fid, dwell) for fid in fids]
    rebuilt = [np.exp((2j * np.pi * hz - damping) * t) @ size for hz, damping, size in theirs]
    ours = nwsmrs.decompose(fids, dwell).rebuild()
    residual = np.linalg.norm(fids - ours) / np.linalg.norm(fids - rebuilt)
    figure(f"residual {residual:.3f} times SciPy's")
    assert residual < 1.05
    ratio = race(
        lambda: nwsmrs.decompose(fids, dwell, threads=1),
        lambda: [scipy_decompose(fid, dwell) for fid in fids],
        len(fids),
        len(fids),
        rounds=3,
    )
    assert ratio > 3


@pytest.mark.parametrize("noise", [0.001, 0.02, 0.1])
def test_voigt(race, noise):
    fids = voigt_lines(1000, noise=noise)
    few = fids[:20]
    lines = nwsmrs.fit_voigt(few, VOIGT_DWELL_S)
    theirs = np.array([scipy_fit_voigt(fid, VOIGT_DWELL_S) for fid in few])
    assert np.median(abs(lines.amplitude - theirs[:, 0]) / lines.sd.amplitude) < 0.02
    ratio = race(
        lambda: nwsmrs.fit_voigt(fids, VOIGT_DWELL_S, threads=1),
        lambda: [scipy_fit_voigt(fid, VOIGT_DWELL_S) for fid in few],
        len(fids),
        len(few),
    )
    assert ratio > 150


@pytest.mark.parametrize("order", [8, 32, 128])
def test_qz(race, figure, order):
    a, b = pencils(10 if order <= 32 else 1, order)

    def ours():
        return nwsmrs.linalg.qz(a, b, threads=1)

    # LAPACK at its best: in its own layout, with the workspace asked for beforehand.
    zgges = partial(scipy.linalg.lapack.zgges, lambda *_: None)
    columnwise = [tuple(map(np.asfortranarray, pencil)) for pencil in zip(a, b, strict=True)]
    room = int(zgges(*columnwise[0], lwork=-1)[-2][0].real)

    def peer():
        return [zgges(*pencil, lwork=room) for pencil in columnwise]

    def backward_error(aa, bb, q, z):
        return np.linalg.norm(q @ np.array([aa, bb]) @ z.conj().swapaxes(1, 2) - [a, b])

    theirs = [itemgetter(0, 1, 5, 6)(form) for form in peer()]
    error = backward_error(*ours()) / backward_error(*np.swapaxes(theirs, 0, 1))
    figure(f"backward error {error:.2f} times LAPACK's")
    assert error <= 1.1
    assert race(ours, peer, len(a), len(a)) > (3.8 if order == 32 else 2)


@pytest.mark.parametrize(("length", "least"), [(512, 2), (2048, 1)])
def test_fit_over_scipy_water_removal(race, length, least):
    model, clean, fids, dwell = fit_job(12, length)
    batch = np.tile(clean, (4, 1))
    assert not model.fit(clean).status.any()
    ratio = race(
        lambda: model.fit(batch, threads=1),
        lambda: [scipy_remove_water(fid, dwell, shortcuts="all") for fid in fids],
        len(batch),
        len(fids),
    )
    assert ratio > least
