"""What `scipy.ndimage` has too. Importing that takes longer than a small grid's whole fit."""

from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers


def _pairs(image: Any, axis: int) -> tuple[Any, Any]:
    """Views of each voxel and of the next."""
    along = np.moveaxis(image, axis, 0)
    return along[:-1], along[1:]


def _grow(grown: Any, image: Any, axis: int) -> None:
    for out, other in zip(_pairs(grown, axis), _pairs(image, axis)[::-1], strict=True):
        np.maximum(out, other, out=out)


def largest_within(image: Any, reach: int) -> Any:
    """Of the cube around each voxel."""
    image = image.copy()
    for axis, _ in np.ndindex(image.ndim, reach):
        _grow(image, image.copy(), axis)
    return image


def eroded(mask: Booleans) -> Booleans:
    """Without the voxels that share a face with one outside it. The image's edge takes none."""
    outside = ~mask
    for axis in range(mask.ndim):
        _grow(outside, ~mask, axis)
    return ~outside


def patch_sizes(mask: Booleans) -> Integers:
    """For each voxel of the mask, how many are joined to it by their faces; 0 for others."""
    numbers = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
    links = np.hstack([np.reshape(_pairs(numbers, axis), (2, -1)) for axis in range(mask.ndim)])
    links, roots = links[:, (links >= 0).all(axis=0)], np.arange(np.count_nonzero(mask))
    while links.size:
        roots[links.max(axis=0)] = links.min(axis=0)
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        links = roots[links]
        links = links[:, links[0] != links[1]]
    sizes = np.zeros(mask.shape, int)
    sizes[mask] = np.bincount(roots)[roots]
    return sizes
