"""The FIDs that the benchmarks share."""

from pathlib import Path

import numpy as np
import pytest

import nwsmrs

DWELL_S, MHZ = 5e-4, 123.2
VOIGT_DWELL_S = 1e-3


def brain(count, length=2048, dwell=DWELL_S, **options):
    """Unsuppressed FIDs of varied frequency and width, and the same without their water."""
    random, t = np.random.default_rng(1), np.arange(length) * dwell
    fids, waters = np.empty((2, count, length), complex)
    for seed in range(count):
        offset, linewidth = random.uniform((-8, 3), (8, 10))
        simulated = nwsmrs.simulate.svs_scan(
            **{"ringing": (), "offset": offset, "linewidth": linewidth, **options},
            length=length,
            dwell=dwell,
            seed=seed,
        )
        fids[seed] = simulated.scan.fid.ravel()
        waters[seed] = simulated.water * np.exp(2j * np.pi * options.get("offset", offset) * t)
    return fids, fids - waters


def voigt_lines(count, length=512, noise=0.02):
    random, t = np.random.default_rng(1), np.arange(length) * VOIGT_DWELL_S
    hz, phase, lorentz, gauss = random.uniform((-20, -3, 2, 3), (20, 3, 6, 8), (count, 4)).T[
        ..., None
    ]
    decay = np.pi * lorentz * t + (np.pi * gauss * t) ** 2 / (4 * np.log(2))
    lines = np.exp(1j * phase + 2j * np.pi * hz * t - np.minimum(decay, 200))
    return lines + random.normal(0, noise, (count, 2 * length)).view(complex)


def pencils(count, order):
    return np.random.default_rng(1).normal(size=(2, count, order, 2 * order)).view(complex)


def fit_job(count, length):
    """A model, and water-free FIDs for it."""
    dwell = 1e-3 if length <= 512 else DWELL_S
    basis = nwsmrs.simulate_basis("press", mhz=MHZ, dwell=dwell, length=length, te=0.03)
    fids, clean = brain(count, length, dwell, offset=0)
    return nwsmrs.SpectrumModel(basis), clean, fids, dwell


def data_folder():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real scans in ../shared/data are absent")
    return folder


def real_scan(name):
    return nwsmrs.load_scan(data_folder() / name / "unsuppressed.nii.gz")


def in_metabolite_range(fids, dwell=DWELL_S, mhz=MHZ):
    """The norm of the spectrum from 0.5 to 4.1 ppm."""
    ppm = 4.65 + np.fft.fftfreq(fids.shape[-1], dwell) / mhz
    return np.linalg.norm(np.fft.fft(fids)[..., (ppm > 0.5) & (ppm < 4.1)], axis=-1)
