"""Which voxels to process."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals, typical
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.scan import Scan
from nwsmrs.io.grid import Grid
from nwsmrs.kernels.reference import MOST_TEACHERS
from nwsmrs.pipeline.placing import apart_mm, block_around, is_on_grid
from nwsmrs.pipeline.spread import PointSpread, shares_seen

_SAMPLES_AT_ONCE, _SAMPLED_SAMPLES = 1 << 21, 1 << 24
# Shares of the typical signal.
_STRONG, _DARK_MASK, _ENOUGH_WATER, _DARKEST_BRAIN, _ANY_SIGNAL = 0.5, 0.3, 0.1, 0.02, 0.002
_OF_MOST = 0.3  # of the median voxel that has any water
_OVER_NOISE = 10  # times the darkest tenth: about 4.6 standard deviations, if that is air
_FEW_STRONG = 0.1  # of the voxels with water; so few may all be CSF
_OF_K_SPACE, _FEWEST_OF_K_SPACE = 0.15, 64  # a head has more of its energy in the centre of k-space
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


def _finite(strength: Reals) -> Reals:
    if not (finite := strength[np.isfinite(strength)]).any():
        raise InputError("no voxel holds a signal")
    return finite


def _least_water(strength: Reals) -> float:
    """A tenth of the typical, or less where most voxels are far darker than a few, such as CSF."""
    strong = typical_strength(finite := _finite(strength))
    floor = max(_DARKEST_BRAIN * strong, _OVER_NOISE * float(np.quantile(finite, 0.1)))
    usual = np.median(finite[finite > floor]) if floor < strong else strong
    return min(max(_OF_MOST * float(usual), floor), _ENOUGH_WATER * strong)


def scattered(voxels: Integers, most: int) -> Integers:
    """At most so many, in an order that shares no period with the grid."""
    return np.sort(np.random.default_rng(0).choice(voxels, min(most, len(voxels)), replace=False))


def affordable_sample(grid: Grid, voxels: Integers, fewest: int, most: int) -> Integers:
    """As many of the `voxels` as can be held with all their coils and transients."""
    affordable = _SAMPLED_SAMPLES // (np.prod(grid.shape) * grid.scan.length)
    return scattered(voxels, int(np.clip(affordable, fewest, most)))


def _tell_of_strength(grid: Grid, strength: Reals, given: Booleans | None, log: Log) -> None:
    finite, size = _finite(strength), np.array(grid.scan.grid)
    middle = strength[np.ravel_multi_index(tuple(size // 2), grid.scan.grid, order="F")]
    is_peak = (middle / finite.max()) ** 2 > _OF_K_SPACE * ((finite / finite.max()) ** 2).sum()
    if grid.voxels >= _FEWEST_OF_K_SPACE and is_peak:
        log.note(
            "Much of the signal lies in the middle voxel. If the grid is k-space, its header must set kSpace."
        )
    if (
        given is not None
        and (share := typical(strength[given]) / typical_strength(finite)) < _DARK_MASK
    ):
        log.flag(
            "dark_mask",
            f"The masked voxels have only {share:.0%} of the water of the grid's strong ones. If they "
            "lie outside the excited box, their values are wrong: see the status map without --mask.",
        )


def strong_voxels(grid: Grid, given: Booleans | None) -> tuple[Reals, Integers]:
    """The water's strength in each voxel, and a sample of the strong ones to decide by."""
    strength = signal_strength(grid, of_water=True)
    own = strength if given is None else np.where(given, strength, 0)
    is_wet = np.isfinite(own) & (own > _least_water(own))
    strong = is_wet & (own > _STRONG * typical_strength(_finite(own)))
    if strong.sum() < _FEW_STRONG * is_wet.sum():
        strong = is_wet & (own >= np.median(own[is_wet]))
    return strength, affordable_sample(grid, np.flatnonzero(strong), 1, MOST_TEACHERS)


def mask_for(
    grid: Grid, given: Booleans | None, water_strength: Reals | None, log: Log
) -> Booleans:
    """Broken voxels are included, to get their status."""
    if water_strength is not None:
        _tell_of_strength(grid, water_strength, given, log)
    if given is not None:
        return given
    if water_strength is not None:
        log.note("The mask is the voxels that have enough water.")
        return ~(water_strength <= _least_water(water_strength))
    log.note(
        "The grid is water-suppressed and has no --water or --mask, "
        "so all voxels with any signal were fitted."
    )
    strength = signal_strength(grid, of_water=False)
    _tell_of_strength(grid, strength, None, log)
    return ~(strength <= _ANY_SIGNAL * typical_strength(_finite(strength)))
