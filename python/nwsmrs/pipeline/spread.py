"""What the voxels of a grid see of a finer image, through their point-spread function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.io.kspace import SPACE, Encoding, to_image
from nwsmrs.pipeline.overlap import voxel_means
from nwsmrs.pipeline.placing import Block

_MOST_PARTS_A_SIDE, _MOST_CELLS, _CELLS_AT_ONCE = 8, 1 << 21, 1 << 18
_SAME_LATTICE = 0.01  # of a voxel


@dataclass(frozen=True)
class PointSpread:
    name: str
    weights: Reals
    """Over centred k-space. Along an axis that has only one, the voxels are boxes."""


def is_voxel_for_voxel(block: Block) -> bool:
    """Such an image has been resampled already, though it may be flipped or cropped."""
    whole = np.rint(block.from_scan[:3])
    is_turned = (abs(whole[:, :3]).sum(axis=0) == 1).all()
    return bool(is_turned and abs(block.from_scan[:3] - whole).max() < _SAME_LATTICE)


def from_cells(parts: Integers) -> Reals:
    """From the indices of cells, so many to each side of a voxel, to those of the voxels."""
    affine = np.diag([*1 / parts, 1])
    affine[:3, 3] = (1 / parts - 1) / 2
    return affine


def seen(
    cells: Any,
    parts: Integers,
    grid: tuple[int, ...],
    spread: PointSpread | None,
    corner: Sequence[int] = (0, 0, 0),
) -> Reals:
    """By x, y and z. `cells` are means over such cells from `corner` on, and all others are empty."""
    axes = tuple(axis for axis in SPACE if spread and spread.weights.shape[axis] > 1)
    for axis in sorted(SPACE, key=axes.__contains__):
        size, steps = grid[axis], corner[axis] + np.arange(cells.shape[axis])
        if axis in axes:
            k = (np.arange(size)[:, None] - size // 2) / size
            places = (steps + 0.5) / parts[axis] - 0.5 - size // 2
            # The sinc undoes the blur that taking a cell's mean has added.
            matrix = np.exp(-2j * np.pi * k * places) / np.sinc(k / parts[axis])
        else:
            matrix = np.arange(size)[:, None] == steps // parts[axis]
        cells = np.moveaxis(np.tensordot(matrix / parts[axis], cells, (1, axis)), 0, axis)
    return to_image(cells * spread.weights, Encoding(axes)).real if spread else cells


def shares_seen(
    blocks: Sequence[Block], grid: tuple[int, ...], spread: PointSpread | None
) -> tuple[Reals, Reals]:
    """Like `voxel_means`. With negative lobes, a share may pass 0 or 1 beside an edge."""
    if spread is None or all(map(is_voxel_for_voxel, blocks)):
        return voxel_means(blocks, grid)
    is_encoded = np.array(spread.weights.shape) > 1
    affordable = int((_MOST_CELLS / math.prod(grid)) ** (1 / is_encoded.sum()))
    parts = np.where(is_encoded, np.clip(affordable, 1, _MOST_PARTS_A_SIDE), 1)
    finer = tuple((parts * grid).tolist())
    means, covered = np.empty((len(blocks), *finer), "f4"), np.empty(finer, "f4")
    step = max(_CELLS_AT_ONCE // math.prod(finer[1:]), 1)
    for first in range(0, finer[0], step):
        slab, to_voxels = (
            covered[first : first + step],
            from_cells(parts) @ (np.eye(4) + first * np.eye(4, k=3)),
        )
        moved = [replace(own, from_scan=own.from_scan @ to_voxels) for own in blocks]
        found, inside = voxel_means(moved, slab.shape)
        means[:, first : first + step] = found.reshape(-1, *slab.shape, order="F")
        slab[:] = inside.reshape(slab.shape, order="F")

    def of_voxels(cells: Reals, through: PointSpread | None) -> Reals:
        return seen(cells, parts, grid, through).ravel("F")

    return np.array([of_voxels(own, spread) for own in means]), of_voxels(covered, None)
