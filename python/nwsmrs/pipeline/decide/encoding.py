"""Brings grids from k-space to image space, and finds the shape of their voxels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Complexes, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.io import kspace
from nwsmrs.io.grid import Grid
from nwsmrs.io.kspace import SPACE, Encoding, to_image, to_kspace
from nwsmrs.pipeline.decide.unused import unused
from nwsmrs.pipeline.spread import PointSpread

_SURVEYED_SAMPLES = 8
_SHORTEST_AXIS = 4  # a shorter one has no middle to tell from its ends
_CLEARLY_AT_ENDS = -0.1  # the mean cosine of k-space's energy; a head gives about 0.8
_EMPTY, _FILLED = 0.1, 0.25  # of a slice's energy, over another's and over the largest
_SAME_SAMPLING = 0.7  # an ellipse has 0.79 of its rectangle, and much the same voxels
_ROUNDING = 1e-10  # of k-space's mean energy: far under any noise, and over single precision


def _energy(grid: Grid, change: Callable[[Complexes], Complexes], *, late: bool = False) -> Reals:
    """By x, y and z, of a few samples of all FIDs."""
    count, energy = min(_SURVEYED_SAMPLES, grid.scan.length), np.zeros(grid.scan.grid)
    # Halfway there is noise to show what was sampled, and no zero-filling yet.
    first = max(grid.scan.length // 2 - count, 0) * late
    for planes in grid.planes(first, first + count):
        energy += (abs(change(np.nan_to_num(planes, posinf=0, neginf=0).astype(complex))) ** 2).sum(
            -1
        )
    return energy


def _profiles(energy: Reals, axes: tuple[int, ...]) -> list[Reals]:
    own = [axis for axis in axes if energy.shape[axis] >= _SHORTEST_AXIS and energy.any()]
    return [energy.sum(tuple(set(SPACE) - {axis})) / energy.sum() for axis in own]


def _is_split(profile: Reals) -> bool:
    """A head has signal in its middle, and none at the edges of the field of view."""
    ends, half = min(profile[0], profile[-1]), len(profile) // 2
    return bool(ends > _FILLED * profile.max() and profile[half : half + 2].min() < _EMPTY * ends)


def _encoding(grid: Grid, flip: str | None, log: Log) -> Encoding:
    """The standard says neither where the origins lie nor which way k-space runs."""
    found = Encoding(kspace.axes_in_kspace(grid.scan), flip or "")
    cosines = [
        own @ np.cos(2 * np.pi * (np.arange(len(own)) - len(own) // 2) / len(own))
        for own in _profiles(_energy(grid, lambda planes: planes), found.axes)
    ]
    if cosines and np.mean(cosines) < _CLEARLY_AT_ENDS:
        found = replace(found, k_from_corner=True)
        log.note("The centre of k-space was found at its first sample, not in the middle.")
    profiles = _profiles(_energy(grid, partial(to_image, encoding=found)), found.axes)
    is_whole = any(_is_split(np.fft.ifftshift(own)) for own in profiles)
    if any(map(_is_split, profiles)) and not is_whole:
        found = replace(found, image_from_corner=True)
        log.note("The head lay in the image's corners, and was moved by half the field of view.")
    if flip is None:
        log.note(
            "NIfTI-MRS does not say which way k-space runs, so the image may be turned by 180 "
            "degrees. Check left and right with a phantom, and set --grid-flip."
        )
    else:
        for note in kspace.flip_notes(grid.scan.grid, flip):
            log.note(note)
    return found


def _sampled(grid: Grid, axes: tuple[int, ...]) -> Booleans:
    """The points of centred k-space that an image holds: zero-filling and corners may be missing."""
    energy = _energy(grid, partial(to_kspace, axes=axes), late=True)
    energy = energy.sum(tuple(set(SPACE) - set(axes)), keepdims=True)
    return energy >= _ROUNDING * energy.mean()


def _whole_image(samples: Complexes, encoding: Encoding, name: str) -> Complexes:
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: a sample of k-space is not finite, which spoils every voxel")
    return to_image(samples, encoding)


def _compare_resolutions(grid: Grid, water: Grid, log: Log) -> None:
    """Zero-filling shows in an image too, whatever its header says."""
    axes = tuple(axis for axis in SPACE if grid.scan.grid[axis] > 1)
    if axes and water.scan.grid == grid.scan.grid:
        own, theirs = (_sampled(one, axes).mean() for one in (grid, water))
        if min(own, theirs) < _SAME_SAMPLING * max(own, theirs):
            log.flag(
                "water_resolution",
                f"The grid holds {own:.0%} of its k-space and the water {theirs:.0%}, so their voxels "
                "differ in shape. Concentrations are off near edges and CSF; ratios are as usual.",
            )


def _filtered(image: Complexes, window: Reals, axes: tuple[int, ...]) -> Complexes:
    centred = to_kspace(image, axes)
    centred *= window.reshape(*window.shape, *[1] * (image.ndim - 3))
    return to_image(centred, Encoding(axes))


def in_image_space(
    grid: Grid, water: Grid | None, settings: Mapping[str, Any], near: Path | None, log: Log
) -> tuple[Grid, Grid | None, PointSpread | None]:
    """Both grids, with one shape of voxel if that is known."""
    encoded = [own for own in (water, grid) if own and kspace.axes_in_kspace(own.scan)]
    if encoded:
        encoding = _encoding(encoded[0], settings.get("grid_flip"), log)
        unused(settings, ["psf"], "the grid comes in k-space, which says more", log)

        def transformed(own: Grid) -> Grid:
            if not (axes := kspace.axes_in_kspace(own.scan)):
                return own
            change = partial(
                _whole_image, encoding=replace(encoding, axes=axes), name=own.scan.name
            )
            return own.changed(change, kspace.spread_header("sinc", axes), near)

        log.step("Spatial Fourier transform", "of Cartesian k-space")
        grid, water = transformed(grid), water and transformed(water)

    if water:
        _compare_resolutions(grid, water, log)
    name, axes = kspace.stated_spread(grid.scan)
    if settings.get("psf") and not encoded:
        name, axes = settings["psf"], axes or tuple(a for a in SPACE if grid.scan.grid[a] > 1)
    if name != "sinc" or not axes:
        reason = "the grid is not known to be unfiltered; if it is, give --psf sinc"
        unused(settings, ["hamming"], reason, log)
    if name in (None, "box") or not axes:
        return grid, water, None
    sampled = _sampled(grid, axes)
    window = kspace.hamming(sampled)
    if name == "sinc" and settings.get("hamming"):
        name, change = "hamming", partial(_filtered, window=window, axes=axes)
        header = kspace.spread_header(name, axes)
        log.step("Spatial filter", "a Hamming window over k-space")
        grid, water = (
            grid.changed(change, header, near),
            water and water.changed(change, header, near),
        )
    log.decide("point_spread", name, f"{sampled.mean():.0%} of the grid's k-space was sampled")
    return grid, water, PointSpread(name, window if name == "hamming" else sampled * 1.0)
