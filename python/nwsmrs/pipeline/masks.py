"""Which voxels to process, and other images on the same grid."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.scan import Scan
from nwsmrs.io import nifti
from nwsmrs.io.grid import Grid
from nwsmrs.kernels.reference import MOST_TEACHERS

_SAMPLES_AT_ONCE, _SAMPLED_SAMPLES = 1 << 21, 1 << 24
# Shares of the typical signal.
_STRONG, _ENOUGH_WATER, _ANY_SIGNAL = 0.5, 0.1, 0.002


def check_position(name: str, shape: tuple[int, ...], affine: Reals, scan: Scan) -> None:
    if shape != scan.grid:
        raise InputError(f"{name}: its shape is {shape}, but that of {scan.name} is {scan.grid}")
    corners = np.array([[*corner, 1] for corner in np.ndindex(2, 2, 2)]) * [*scan.grid, 1]
    apart_mm = np.linalg.norm(corners @ (affine - scan.affine).T, axis=1).max()
    if not apart_mm <= 0.1 * np.linalg.norm(scan.affine[:3, :3], axis=0).min():
        raise InputError(
            f"{name}: its position differs by {apart_mm:.1f} mm from that of {scan.name}"
        )


def on_grid(source: Any, what: str, scan: Scan) -> Reals:
    """A NIfTI image or an array, as one value per voxel."""
    if isinstance(source, str | Path):
        image, name = nifti.open_image(Path(source)), str(source)
        shape = (*image.shape, 1, 1)[:3] if np.prod(image.shape[3:]) == 1 else image.shape
        check_position(name, shape, nifti.affine_mm(image), scan)
        with nifti.reading(Path(source)):
            source = np.asarray(image.dataobj).real.reshape(shape)
    values = np.asarray(source, float)
    shape = (*values.shape, 1) if values.ndim == 2 else values.shape
    check_position(what, shape, scan.affine, scan)
    return np.nan_to_num(values.ravel(order="F"))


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


def mask_from(strength: Reals, share: float) -> Booleans:
    """Voxels above a share of the strong ones. Broken ones are included, to get their status."""
    finite = strength[np.isfinite(strength)]
    if not finite.any():
        raise InputError("no voxel holds a signal")
    # The level is that of the voxels which hold the energy, however few they are.
    ordered = np.sort(np.minimum(finite, 10 * np.quantile(finite[finite > 0], 0.995)))
    energy = (ordered / ordered[-1]) ** 2
    level = ordered[np.searchsorted(np.cumsum(energy), energy.sum() / 2)]
    return ~(strength <= share * level)


def spread(voxels: Integers, most: int) -> Integers:
    """At most so many, in an order that shares no period with the grid."""
    return np.sort(np.random.default_rng(0).choice(voxels, min(most, len(voxels)), replace=False))


def strong_voxels(grid: Grid, given: Booleans | None) -> tuple[Reals, Integers]:
    """The water's strength in each voxel, and a sample of the strong ones to decide by."""
    strength = signal_strength(grid, of_water=True)
    if given is not None:
        strength[~given] = 0
    affordable = _SAMPLED_SAMPLES // (np.prod(grid.shape) * grid.scan.length)
    strong = np.flatnonzero(mask_from(strength, _STRONG) & np.isfinite(strength))
    return strength, spread(strong, int(np.clip(affordable, 1, MOST_TEACHERS)))


def default_mask(grid: Grid, water_strength: Reals | None, log: Log) -> Booleans:
    if water_strength is not None:
        log.note("The mask is the voxels with over a tenth of the typical water signal.")
        return mask_from(water_strength, _ENOUGH_WATER)
    log.note(
        "The grid is water-suppressed and has no --water or --mask, "
        "so all voxels with any signal were fitted."
    )
    return mask_from(signal_strength(grid, of_water=False), _ANY_SIGNAL)


def tissue_maps(tissue: Any, scan: Scan) -> Reals | None:
    """Three fractions for each voxel, or None if `tissue` is no maps."""
    if tissue is None or all(isinstance(part, numbers.Real) for part in tissue):
        return None
    if len(tissue) != 3:
        raise ValueError("tissue must be three maps: GM, WM and CSF")
    maps = np.array([on_grid(part, "tissue", scan) for part in tissue])
    if maps.min() < -1e-3:
        raise InputError("the tissue maps hold negative fractions")
    total = maps.sum(axis=0)
    # Voxels with next to no brain in them get no concentration.
    has_brain = maps[:2].sum(axis=0) > 0.05 * np.maximum(total, 0.1 * total.max())
    return maps / np.where(has_brain, total, np.nan)
