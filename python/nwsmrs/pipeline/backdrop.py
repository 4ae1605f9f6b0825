"""The anatomy under a grid's maps, as plain data. It holds nothing of the face.

A volume could give away more than the three planes of a single voxel. So what is kept is convex,
which no face is, and ends beneath the skin wherever air is seen from the front.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline import anatomy
from nwsmrs.pipeline.masks import scattered
from nwsmrs.pipeline.placing import Block, block_around, bounds, is_placed, moved, sides_mm
from nwsmrs.pipeline.tissue import SURROUNDINGS_MM

_FINEST_MM, _MOST_SAMPLES = 1.0, 5e6
_CELL = 3  # samples along a side of the cells in which brain and air are found
_FACETS, _MOST_SEEDS = 160, 20_000
_SKIN_MM = 2.5  # beyond the width of a cell, by which the air's edge is uncertain
_LONGEST_BRAIN_MM = 205  # maps that are longer were made of the whole head
_STRAY = 0.02  # of what is bright in a stripped image, lies outside the maps' brain
_LEAST_SHOWN = 0.25  # of the reliable voxels
_BRIGHTNESS = (0.55, 1.0, 0.12)  # of GM, WM and CSF, as in a T1-weighted image


@dataclass(frozen=True)
class Surroundings:
    """An image on a fine lattice along the grid's axes. It still holds the face."""

    values: Reals
    """NaN beyond the image."""
    to_scan: Reals
    """From the lattice's indices to the scan's."""
    is_given: bool
    """False if it was painted from the tissue maps."""
    at_brain: Booleans | None = None
    """By cell, if there are tissue maps of the brain alone."""
    brain: Reals | None = None
    """The cells of GM and WM, as columns of the lattice's indices."""


def _lattice(scan: Scan) -> tuple[Reals, tuple[int, ...]]:
    (low, high), sides = bounds(scan, SURROUNDINGS_MM), sides_mm(scan.affine)
    extent_mm = (high - low) * sides
    step_mm = max(_FINEST_MM, (extent_mm.prod() / _MOST_SAMPLES) ** (1 / 3))
    shape = _CELL * np.maximum(extent_mm // (_CELL * step_mm), 1).astype(int)
    to_scan = np.diag([*step_mm / sides, 1])
    to_scan[:3, 3] = (low + high - (shape - 1) * step_mm / sides) / 2
    return to_scan, tuple(shape.tolist())


def _sampled(block: Block, to_scan: Reals, shape: tuple[int, ...]) -> Reals:
    from scipy import ndimage

    if not block.values.size:
        return np.full(shape, np.nan, "f4")
    mapping = block.from_scan @ to_scan
    values = ndimage.affine_transform(block.values, mapping, 0, shape, "f4", 1, "nearest")
    i, j, k = (own.astype("f4") for own in np.indices(shape, sparse=True))
    for (a, b, c, first), size in zip(mapping[:3].tolist(), block.values.shape, strict=True):
        values[abs(a * i + b * j + (c * k + first - (size - 1) / 2)) > size / 2] = np.nan
    return values


def _painted(blocks: Sequence[Block], to_scan: Reals, shape: tuple[int, ...]) -> Reals:
    """Maps on one grid are added first, which saves two resamplings."""
    sums: dict[Any, Block] = {}
    for block, brightness in zip(blocks, _BRIGHTNESS, strict=True):
        np.multiply(block.values, brightness, out=block.values)
        key = block.values.shape, block.from_scan.tobytes()
        if (known := sums.setdefault(key, block)) is not block:
            np.add(known.values, block.values, out=known.values)
    return np.nansum([_sampled(own, to_scan, shape) for own in sums.values()], axis=0)


def _tissue_blocks(scan: Scan, sources: Any) -> list[Block]:
    """Files alone hold more than the grid does. They have been checked, and their doubts told."""
    if not np.iterable(sources) or not all(isinstance(own, str | os.PathLike) for own in sources):
        return []
    if not all(map(os.path.isfile, sources)):  # numbers, as text
        return []
    blocks = [block_around(scan, own, "tissue", Log(), SURROUNDINGS_MM) for own in sources]
    for block in blocks:
        np.divide(block.values, block.values.max(initial=1), out=block.values)
    return blocks


def _centres(cells: Booleans) -> Reals:
    """Of some cells, as columns of the lattice's indices."""
    return _CELL * np.argwhere(cells).T + (_CELL - 1) / 2


def _with_brain(found: Surroundings, shares: Sequence[Reals], scan: Scan) -> Surroundings:
    edges_mm = (scan.affine @ found.to_scan)[:3, :3]
    gm, wm, csf = np.nan_to_num(shares)
    # The cells next to the brain are kept however wide they are, or its rim would be jagged.
    cell_mm = min(_CELL * sides_mm(edges_mm)[0], anatomy.AROUND_BRAIN_MM)
    at_brain = anatomy.is_at_brain(gm, wm, csf, cell_mm)
    brain = _centres(at_brain & (gm + wm > 0.5))
    if brain.size and np.ptp(edges_mm[1] @ brain) > _LONGEST_BRAIN_MM:
        return found
    return replace(found, at_brain=at_brain, brain=brain)


def read_anatomy(scan: Scan, settings: Options, log: Log) -> Surroundings | None:
    """Before the fit, so that a bad file stops the run at once, and no large image is held."""
    source = settings["anatomy"]
    image = None if source is None else anatomy.image_around(scan, source, log)
    if not is_placed(scan):
        if image:
            log.flag("outside_anatomy", "The grid has no place, so the anatomy is not drawn.")
        return None
    to_scan, shape = _lattice(scan)
    values = _sampled(image, to_scan, shape) if image else None
    del image
    if not (blocks := _tissue_blocks(scan, settings["tissue"])):
        return None if values is None else Surroundings(values, to_scan, True)
    of_cells = np.diag([_CELL, _CELL, _CELL, 1.0])
    of_cells[:3, 3] = (_CELL - 1) / 2
    cells = tuple(size // _CELL for size in shape)
    shares = [_sampled(block, to_scan @ of_cells, cells) for block in blocks]
    values = _painted(blocks, to_scan, shape) if values is None else values
    return _with_brain(Surroundings(values, to_scan, source is not None), shares, scan)


def _directions() -> Reals:
    """Spread evenly over the sphere, and the six along the axes."""
    k = np.arange(_FACETS) + 0.5
    z, turn = 1 - 2 * k / _FACETS, np.pi * (1 + 5**0.5) * k
    around = np.sqrt(1 - z**2) * np.array([np.cos(turn), np.sin(turn)])
    return np.vstack([np.c_[around.T, z], np.eye(3), -np.eye(3)])


def _air(image: Surroundings, edges_mm: Reals) -> Reals:
    """The surface of what is dark and has nothing in front of it, in the lattice's indices."""
    from scipy import ndimage

    middle = slice(_CELL // 2, None, _CELL)
    is_known = np.isfinite(image.values[middle, middle, middle])
    means = np.nan_to_num(image.values)
    for axis in range(3):
        means = np.add.reduceat(means, np.arange(0, means.shape[axis], _CELL), axis)
    is_dark = means <= anatomy.AIR * np.quantile(means, 0.999)
    if image.at_brain is not None:
        stray = ~is_dark & ~ndimage.binary_dilation(image.at_brain)
        if not image.is_given or stray.sum() <= _STRAY * (~is_dark).sum():
            return np.zeros((3, 0))  # the image holds the brain alone
    axis = int(abs(edges_mm[1]).argmax())
    flipped = (axis,) if edges_mm[1, axis] > 0 else ()
    air = np.flip(np.logical_and.accumulate(np.flip(is_dark, flipped), axis), flipped) & is_known
    return _centres(air & ~ndimage.binary_erosion(air, border_value=1))


def _within(normals: Reals, limits: Reals, shape: tuple[int, ...]) -> Booleans:
    """Where `normals @ index <= limits`, found as an interval in each column."""
    i, j, k = np.indices(shape, sparse=True)
    low, high = np.full((2, *shape[:2], 1), np.reshape([-np.inf, np.inf], (2, 1, 1, 1)))
    for (a, b, c), limit in zip(normals, limits, strict=True):
        end = (limit - a * i - b * j) / (c or 1e-12)
        low, high = (np.maximum(low, end), high) if c < 0 else (low, np.minimum(high, end))
    return (low <= k) & (k <= high)


def _shown(image: Surroundings, edges_mm: Reals, reliable: Reals) -> Booleans:
    """A hull around the brain of the maps or, without them, around the reliable voxels."""
    seeds = reliable if image.brain is None else image.brain
    if not seeds.size:
        return np.zeros(image.values.shape, bool)
    directions = _directions()
    normals, (x, y, z) = directions @ edges_mm, directions.T
    # That of a single voxel: an ellipsoid which is flatter in front and below.
    flat = anatomy.TOWARDS_FACE_MM / SURROUNDINGS_MM
    flattened = x, np.minimum(y, y * flat), np.maximum(z, z * flat)
    reach_mm = SURROUNDINGS_MM * np.linalg.norm(flattened, axis=0)
    limits = np.array([(own @ seeds).max() for own in normals])
    limits += reach_mm if image.brain is None else anatomy.AROUND_BRAIN_MM
    # Each point of air pushes back the facet that has the least way to go.
    beyond_mm = (normals @ _air(image, edges_mm)).T - limits
    facets = beyond_mm.argmax(axis=1)
    depth_mm = _SKIN_MM + _CELL * sides_mm(edges_mm)[0]
    np.minimum.at(limits, facets, limits[facets] + beyond_mm.max(axis=1) - depth_mm)
    shown = _within(normals, limits, image.values.shape) & np.isfinite(image.values)
    if image.at_brain is not None:
        shown &= image.at_brain.repeat(_CELL, 0).repeat(_CELL, 1).repeat(_CELL, 2)
    return shown


def backdrop(
    scan: Scan, image: Surroundings | None, of_brain: Integers, log: Log
) -> dict[str, Any] | None:
    """Grey levels along the grid's axes, where 0 is blank, and their ends in the scan's indices.

    `of_brain` are the voxels whose spectra are reliable.
    """
    if image is None:
        return None
    places = np.array(np.unravel_index(scattered(of_brain, _MOST_SEEDS), scan.grid, order="F"))
    reliable = moved(np.linalg.inv(image.to_scan), places)
    shown = _shown(image, (scan.affine @ image.to_scan)[:3, :3], reliable)
    at_voxels = tuple(np.clip(np.rint(reliable.T).astype(int), 0, np.array(shown.shape) - 1).T)
    window = image.values[shown]
    if not window.any() or shown[at_voxels].sum() < _LEAST_SHOWN * places.shape[1]:
        if image.is_given:
            cause = "The anatomical image has no brain where the reliable voxels lie"
            if not places.size and image.brain is None:
                cause = (
                    "With no reliable voxel or tissue map, the brain cannot be told from the face"
                )
            log.flag("outside_anatomy", f"{cause}, so the anatomy is not drawn.")
        return None
    used = [np.flatnonzero(shown.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = tuple(slice(own[0], own[-1] + 1) for own in used)
    kept = np.where(shown[box], image.values[box], np.nan)
    return {
        "levels": anatomy.grey_levels(kept, window[:: 1 + len(window) // 100_000]),
        "ends": moved(image.to_scan, [[own.start - 0.5, own.stop - 0.5] for own in box]),
        "is_given": image.is_given,
    }
