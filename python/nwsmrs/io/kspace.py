"""Cartesian k-space, along the first three axes of an array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Complexes, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Scan

SPACE = (0, 1, 2)
_SPREAD_KEY = "PointSpreadFunction"
SPREADS = ("box", "sinc", "hamming")


@dataclass(frozen=True)
class Encoding:
    """As a rule, the origin of either space lies at size // 2."""

    axes: tuple[int, ...] = SPACE
    flip: str = ""
    """The axes, by letter, along which k-space runs the other way."""
    k_from_corner: bool = False
    image_from_corner: bool = False


def _along(values: Any, axis: int, ndim: int) -> Any:
    return values.reshape(-1, *[1] * (ndim - axis - 1))


def to_image(kspace: Complexes, encoding: Encoding) -> Complexes:
    """It overwrites `kspace`. Phases move the origins, which saves shifting a large array."""
    from scipy import fft

    before, after = (np.ones([1] * kspace.ndim, complex) for _ in range(2))
    ways: dict[int, list[int]] = {1: [], -1: []}
    for axis in encoding.axes:
        size, sign = kspace.shape[axis], -1 if "xyz"[axis] in encoding.flip else 1
        k_origin = 0 if encoding.k_from_corner else size // 2
        origin, steps = 0 if encoding.image_from_corner else size // 2, np.arange(size)
        unit = -2j * np.pi * sign / size
        before = before * _along(np.exp(unit * steps * origin), axis, kspace.ndim)
        after = after * _along(np.exp(unit * (steps - origin) * k_origin), axis, kspace.ndim)
        ways[sign].append(axis)
    kspace *= before.astype(kspace.dtype)
    image = fft.ifftn(kspace, axes=ways[1], overwrite_x=True)
    image = fft.fftn(image, axes=ways[-1], norm="forward", overwrite_x=True)
    image *= after.astype(image.dtype)
    return image


def to_kspace(image: Complexes, axes: tuple[int, ...] = SPACE) -> Complexes:
    from scipy import fft

    return fft.fftshift(fft.fftn(fft.ifftshift(image, axes), axes=axes), axes)


def hamming(sampled: Booleans) -> Reals:
    """The window over centred k-space, as wide along each axis as what was `sampled`."""
    window = sampled.astype(float)
    for axis, steps in enumerate(np.nonzero(sampled)):
        k = np.arange(sampled.shape[axis]) - sampled.shape[axis] // 2
        reach = max(abs(k[steps]).max(initial=0), 1)
        window *= _along(0.54 + 0.46 * np.cos(np.pi * k / reach), axis, 3)
    return window


def flip_notes(grid: tuple[int, ...], flip: str) -> tuple[str, ...]:
    axes = [axis for axis, size in zip("xyz", grid, strict=True) if size > 1 and axis in flip]
    return (f"The grid was flipped along {' and '.join(axes)}.",) * bool(axes)


def axes_in_kspace(scan: Scan) -> tuple[int, ...]:
    stated = scan.header.get("kSpace") or False
    stated = stated if isinstance(stated, list) else [stated] * 3
    if any(own not in (True, False, None) for own in stated) or (any(stated) and len(stated) != 3):
        raise InputError(f"{scan.name}: kSpace must be true or false for each of x, y and z")
    return tuple(axis for axis, own in enumerate(stated) if own and scan.grid[axis] > 1)


def spread_header(name: str, axes: tuple[int, ...]) -> dict[str, Any]:
    """Of a grid in image space, whose voxels have that shape along the `axes`."""
    value = [name if axis in axes else "box" for axis in SPACE]
    return {
        "kSpace": [False] * 3,
        _SPREAD_KEY: {"Value": value, "Description": "The voxels' shape along x, y and z."},
    }


def stated_spread(scan: Scan) -> tuple[str | None, tuple[int, ...]]:
    """What `spread_header` was given."""
    entry = scan.header.get(_SPREAD_KEY)
    names = entry.get("Value") if isinstance(entry, dict) else None
    if not isinstance(names, list) or len(names) != 3 or any(n not in SPREADS for n in names):
        return None, ()
    axes = tuple(axis for axis in SPACE if names[axis] != "box" and scan.grid[axis] > 1)
    return names[axes[0]] if axes else "box", axes
