"""The region of an atlas that each voxel of a grid belongs to."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.placing import Block, block_around, moved
from nwsmrs.pipeline.spread import PointSpread, from_cells, is_voxel_for_voxel, seen

MOST_REGIONS = 2048
_LARGEST_LABEL = 1 << 24  # single precision holds every whole number up to this
_MOST_CELLS, _CELLS_AT_ONCE = 1 << 23, 1 << 19
_FEWEST_PARTS, _PARTS_PER_ATLAS_VOXEL = 3, 2
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Atlas:
    regions: Integers
    """The labels that lie within the grid."""
    labels: Integers
    """By x, y and z, the one with the largest share of it; 0 if that has none."""
    shares: Reals
    """That share."""

    def maps(self, voxels: Integers) -> dict[str, Any]:
        whole = {"region": self.labels, "region_share": self.shares}
        return {name: values.ravel("F")[voxels] for name, values in whole.items()}


def _labelled(scan: Scan, source: Any, name: str, log: Log) -> Block:
    block = block_around(scan, source, "atlas", log)
    whole = np.rint(block.values)
    if (abs(block.values - whole) > _ROUNDING).any():
        raise InputError(
            f"{name}the atlas must hold whole numbers, one for each region. It may be a map of "
            "probabilities, or have been resampled by interpolation instead of nearest neighbours"
        )
    if whole.max(initial=0) > _LARGEST_LABEL:
        raise InputError(f"{name}the atlas has labels past {_LARGEST_LABEL}; renumber them")
    return replace(block, values=np.maximum(whole, 0, out=whole))


def _parts(block: Block, grid: tuple[int, ...]) -> Integers:
    """Cells to each side of a voxel: finer than the atlas, if there is room."""
    across = np.linalg.norm(block.from_scan[:3, :3], axis=0)
    wanted = np.maximum(np.rint(_PARTS_PER_ATLAS_VOXEL * across), _FEWEST_PARTS)
    room = min(_MOST_CELLS / math.prod(grid) / wanted.prod(), 1) ** (1 / 3)
    return np.maximum(wanted * room, 1).astype(int)


def _cells(block: Block, grid: tuple[int, ...], parts: Integers) -> Integers:
    cells = np.empty(grid * parts, "i4")
    step = max(_CELLS_AT_ONCE // cells[0].size, 1)
    for first in range(0, len(cells), step):
        own = cells[first : first + step]
        indices = np.indices(own.shape).reshape(3, -1) + np.array([[first], [0], [0]])
        own[:] = block.at(moved(from_cells(parts), indices)).reshape(own.shape)
    return cells


def read_atlas(scan: Scan, source: Any, spread: PointSpread | None, log: Log) -> Atlas | None:
    if source is None:
        return None
    from scipy import ndimage

    name = f"{source}: " if isinstance(source, str | os.PathLike) else ""
    block = _labelled(scan, source, name, log)
    is_resampled = is_voxel_for_voxel(block)
    parts = np.ones(3, int) if is_resampled else _parts(block, scan.grid)
    cells = _cells(block, scan.grid, parts)
    if not len(regions := np.unique(cells[cells > 0])):
        raise InputError(f"{name}the atlas has no region within the grid")
    if len(regions) > MOST_REGIONS:
        raise InputError(
            f"{name}{len(regions)} labels lie within the grid, and the limit is {MOST_REGIONS}. "
            "Is it an anatomical image?"
        )
    if is_resampled:
        return Atlas(regions, cells, np.ones(cells.shape))
    for own in cells:
        own[:] = np.searchsorted(regions, own, side="right")
    labels, largest, rest = np.zeros(scan.grid, "i4"), np.zeros(scan.grid), np.ones(scan.grid)
    for k, box in enumerate(ndimage.find_objects(cells)):
        shares = seen(cells[box] == k + 1, parts, scan.grid, spread, [side.start for side in box])
        rest -= shares
        labels[shares > largest + _ROUNDING] = regions[k]
        np.maximum(largest, shares, out=largest)
    labels[rest > largest + _ROUNDING] = 0
    return Atlas(regions, labels, np.minimum(np.maximum(largest, rest), 1))
