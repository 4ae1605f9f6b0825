"""Which fitted voxels lie outside the volume that was excited.

What they hold has leaked in from elsewhere, and each line from a slightly different place, so even
a clear spectrum there has wrong ratios.
"""

from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.errors import Status
from nwsmrs.pipeline.masks import typical_strength
from nwsmrs.pipeline.morphology import eroded, largest_within, patch_sizes
from nwsmrs.pipeline.rim import displacement_errors
from nwsmrs.pipeline.run import SIGMAS

_CLEAR_SIGMAS, _CERTAIN_SIGMAS = 5, 2
# A coil's sensitivity changes slowly, and the excitation within a voxel or two. So a voxel is held
# against the strongest nearby, and only loosely against the whole grid.
_OF_NEARBY, _NEARBY_VOXELS, _OF_TYPICAL = 0.4, 2, 0.15
_DARK_BRAIN = 0.25  # the quantile of its water
_STRAY = 0.05  # so few voxels, beside the most that are alike, are chance


def _metabolites(names: tuple[str, ...], rows: Any, figures: Any) -> Reals | None:
    """The median of the singlets that the sample has: lipid can mimic one, and a tumour raise one."""
    clear = {name: figures[key] > _CLEAR_SIGMAS for name, key in SIGMAS.items() if name in names}
    most = max((own.sum() for own in clear.values()), default=0)
    shares = []
    for name, own in clear.items():
        if own.sum() > _STRAY * most:
            found = rows[:, names.index(name)]
            least = found["amplitude"] - _CERTAIN_SIGMAS * found["amplitude_sd"]
            shares.append(least / typical_strength(least[own]))
    return np.median(shares, axis=0) if shares else None


def _strong(shares: Reals) -> Booleans:
    nearby = largest_within(shares, _NEARBY_VOXELS)
    return shares > np.maximum(_OF_NEARBY * nearby, _OF_TYPICAL)


def _spanned(strong: Booleans) -> Booleans:
    """With what lies between them along any axis, such as a ventricle or a lesion."""
    sizes = patch_sizes(strong)
    kept = sizes > _STRAY * sizes.max()
    between = [
        np.logical_or.accumulate(kept, axis)
        & np.flip(np.logical_or.accumulate(np.flip(kept, axis), axis), axis)
        for axis in range(kept.ndim)
    ]
    return np.logical_or.reduce(between)


def outside(
    size: tuple[int, ...], voxels: Integers, names: tuple[str, ...], rows: Any, figures: Any
) -> Booleans:
    """For each of the `voxels`. One whose samples are broken keeps that as its status."""
    places = np.unravel_index(voxels, size, order="F")

    def region(shares: Reals) -> Booleans:
        image = np.zeros(size)
        image[places] = np.where(figures["status"] == Status.OK, np.nan_to_num(shares), 0)
        return _spanned(_strong(image))

    metabolites, water = _metabolites(names, rows, figures), figures["water"]
    inside = np.ones(size, bool) if metabolites is None else region(metabolites)
    if (has_water := water > 0).any():
        # At long echo times CSF is many times as bright as the brain, and must not set the level.
        of_brain = water[has_water & inside[places]] if metabolites is not None else []
        level = np.quantile(of_brain, _DARK_BRAIN) if len(of_brain) else None
        wet = region(np.minimum(water / (level or typical_strength(water[has_water])), 1))
        # The water is excited a little apart from the metabolites, so at its rim they must agree.
        inside = wet & (inside | eroded(wet))
    return ~inside[places] & np.isin(
        figures["status"], (Status.OK, Status.NOT_CONVERGED, Status.WEAK_WATER)
    )


def rim_errors(
    size: tuple[int, ...], voxels: Integers, names: tuple[str, ...], rows: Any, inside: Booleans
) -> Reals:
    """For each of the `voxels`, the share by which displaced boxes make NAA wrong."""
    if not {"tNAA", "tCr"} <= set(names):
        return np.zeros(len(voxels))
    naa, places = rows[:, names.index("tNAA")], np.unravel_index(voxels, size, order="F")
    within, images = np.zeros(size, bool), []
    within[places] = inside
    for column in ("mm", "per_tcr"):
        if np.isfinite(naa[column]).any():
            images.append(np.full(size, np.nan))
            images[-1][places] = np.where(inside, naa[column], np.nan)
    return (
        displacement_errors(np.array(images), within)[places] if images else np.zeros(len(voxels))
    )
