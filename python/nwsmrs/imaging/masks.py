"""Which voxels to process, and other images on the same grid."""

from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._arrays import Booleans, Reals
from nwsmrs._errors import InputError
from nwsmrs._scan import Scan
from nwsmrs.imaging.grid import Grid
from nwsmrs.io import nifti
from nwsmrs.preprocess.kind import Axis

_SAMPLES_AT_ONCE = 1 << 21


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
    check_position(
        what, (*values.shape, 1) if values.ndim == 2 else values.shape, scan.affine, scan
    )
    return np.nan_to_num(values.ravel(order="F"))


def signal_strength(grid: Grid, axis: Axis, *, of_water: bool) -> Reals:
    """Per voxel. The water's is found from its first milliseconds, in which lipid averages out."""
    length = int(np.clip(round(1.1 / (axis.mhz * axis.dwell)), 4, grid.scan.length // 4))
    window = np.hanning(length + 2)[1:-1] * np.exp(
        -2j * np.pi * axis.water_hz * axis.dwell * np.arange(length)
    )
    step = max(_SAMPLES_AT_ONCE // (length * int(np.prod(grid.shape))), 1)
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, grid.voxels, step):
            fids = grid.read(np.arange(first, min(first + step, grid.voxels)), length).astype(
                complex
            )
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
    level = ordered[
        np.searchsorted(
            np.cumsum((ordered / ordered[-1]) ** 2), np.sum((ordered / ordered[-1]) ** 2) / 2
        )
    ]
    return ~(strength <= share * level)
