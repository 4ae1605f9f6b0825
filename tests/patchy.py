"""Simulated grids of a real FID, whose singlets are raised or lowered voxel by voxel."""

from dataclasses import replace

import numpy as np

import nwsmrs
from boxed import real_fid

_LINES_PPM = {"tNAA": (1.95, 2.08), "tCr": (2.97, 3.09), "tCho": (3.15, 3.26)}


def patchy_grid(folder, gains, *, noise=0.4, hamming=False, seed=0):
    """`gains` are maps by singlet. `noise` is in tenths of the metabolites' first samples."""
    scan, dry = real_fid(folder / "suppressed.nii.gz")
    dry = nwsmrs.remove_water(dry, scan.dwell)[:512]
    poles = nwsmrs.decompose(dry, scan.dwell, rank=25)
    rates, t = 2j * np.pi * poles.frequency - poles.damping, np.arange(len(dry)) * scan.dwell
    ppm, size = 4.65 + poles.frequency / scan.mhz, next(iter(gains.values())).shape
    fid = np.tile(dry, (*size, 1))
    for name, gain in gains.items():
        own = (ppm > _LINES_PPM[name][0]) & (ppm < _LINES_PPM[name][1]) & (poles.damping < 40)
        fid += (gain[..., None] - 1) * (poles.amplitude[own] @ np.exp(np.outer(rates[own], t)))
    added = np.random.default_rng(seed).standard_normal((*size, 2 * len(dry))).view(complex)
    for axis in (0, 1) if hamming else ():
        added = (0.54 * added + 0.23 * (np.roll(added, 1, axis) + np.roll(added, -1, axis))) / 0.63
    fid += noise * abs(dry[:4]).mean() / 10 * added
    return replace(scan, fid=fid, axes=(), affine=np.diag([10.0, 10, 10, 1]))
