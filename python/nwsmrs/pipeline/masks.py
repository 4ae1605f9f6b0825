"""Which voxels to process."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.scan import Scan
from nwsmrs.io.grid import Grid
from nwsmrs.kernels.reference import MOST_TEACHERS
from nwsmrs.pipeline.placing import apart_mm, block_around, is_on_grid
from nwsmrs.pipeline.spread import PointSpread, shares_seen

_SAMPLES_AT_ONCE, _SAMPLED_SAMPLES = 1 << 21, 1 << 24
# Shares of the typical signal.
_STRONG, _ENOUGH_WATER, _ANY_SIGNAL = 0.5, 0.1, 0.002
_HALF = 0.495  # so that a voxel which is cut exactly in two is in, whatever the rounding


def check_same_grid(water: Scan, scan: Scan) -> None:
    if water.grid != scan.grid:
        raise InputError(
            f"{water.name}: its shape is {water.grid}, but that of {scan.name} is {scan.grid}"
        )
    if not is_on_grid(water.grid, water.affine, scan):
        off_mm = apart_mm(water.affine, scan.affine, scan)
        raise InputError(
            f"{water.name}: its position differs by {off_mm:.1f} mm from that of {scan.name}"
        )


def given_mask(source: Any, scan: Scan, spread: PointSpread | None, log: Log) -> Booleans | None:
    """The voxels of which half or more lies where an image or an array is above zero."""
    if source is None:
        return None
    block = block_around(scan, source, "mask", log)
    inside = replace(block, values=(block.values > 0).astype("f4"))
    (shares,), covered = shares_seen([inside], scan.grid, spread)
    if not (mask := shares >= _HALF).any():
        name = f"{source}: " if isinstance(source, str | os.PathLike) else ""
        cause = "is empty" if covered.any() else "lies outside the grid"
        cause = "fills half of no voxel" if shares.any() else cause
        raise InputError(f"{name}the mask {cause}")
    return mask


def signal_strength(grid: Grid, *, of_water: bool) -> Reals:
    """Per voxel. The water's is found from its first milliseconds, in which lipid averages out."""
    axis = grid.scan
    length = int(np.clip(round(1.1 / (axis.mhz * axis.dwell)), 4, grid.scan.length // 4))
    on_resonance = np.exp(-2j * np.pi * axis.water_hz * axis.dwell * np.arange(length))
    window = np.hanning(length + 2)[1:-1] * on_resonance
    step = max(_SAMPLES_AT_ONCE // (length * int(np.prod(grid.shape))), 1)
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, grid.voxels, step):
            voxels = np.arange(first, min(first + step, grid.voxels))
            fids = grid.read(voxels, length).astype(complex)
            power = abs((fids * window).sum(-1)) ** 2 if of_water else (abs(fids) ** 2).sum(-1)
            parts.append(np.sqrt(power.sum(axis=(1, 2))))
    return np.concatenate(parts)


def typical_strength(finite: Reals) -> float:
    """That of the voxels which hold the energy, however few they are."""
    ordered = np.sort(np.minimum(finite, 10 * np.quantile(finite[finite > 0], 0.995)))
    energy = (ordered / ordered[-1]) ** 2
    return float(ordered[np.searchsorted(np.cumsum(energy), energy.sum() / 2)])


def mask_from(strength: Reals, share: float) -> Booleans:
    """Voxels above a share of the strong ones. Broken ones are included, to get their status."""
    finite = strength[np.isfinite(strength)]
    if not finite.any():
        raise InputError("no voxel holds a signal")
    return ~(strength <= share * typical_strength(finite))


def scattered(voxels: Integers, most: int) -> Integers:
    """At most so many, in an order that shares no period with the grid."""
    return np.sort(np.random.default_rng(0).choice(voxels, min(most, len(voxels)), replace=False))


def strong_voxels(grid: Grid, given: Booleans | None) -> tuple[Reals, Integers]:
    """The water's strength in each voxel, and a sample of the strong ones to decide by."""
    strength = signal_strength(grid, of_water=True)
    if given is not None:
        strength[~given] = 0
    affordable = _SAMPLED_SAMPLES // (np.prod(grid.shape) * grid.scan.length)
    strong = np.flatnonzero(mask_from(strength, _STRONG) & np.isfinite(strength))
    return strength, scattered(strong, int(np.clip(affordable, 1, MOST_TEACHERS)))


def default_mask(grid: Grid, water_strength: Reals | None, log: Log) -> Booleans:
    if water_strength is not None:
        log.note("The mask is the voxels with over a tenth of the typical water signal.")
        return mask_from(water_strength, _ENOUGH_WATER)
    log.note(
        "The grid is water-suppressed and has no --water or --mask, "
        "so all voxels with any signal were fitted."
    )
    return mask_from(signal_strength(grid, of_water=False), _ANY_SIGNAL)
