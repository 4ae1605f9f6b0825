"""Where an image lies against a scan."""

import os
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.scan import UNLOCALISED_MM, Forms, Scan
from nwsmrs.io.scans import NO_PLACE
from nwsmrs.io.volumes import Frame, Volume, is_regular, usable_frames

CORNERS = np.array(list(product((0, 1), repeat=3))).T
_SAME_GRID = 0.1  # of the voxel's shortest side
_SAME_FRAME_MM = 1


@dataclass(frozen=True)
class Block:
    """The part of an image that lies around a scan."""

    values: Reals
    from_scan: Reals
    """From the scan's indices to those of `values`."""
    scan_affine: Reals
    """From the scan's indices to the frame that the two share."""
    how: str
    """What placed the one against the other."""

    def at(self, points: Reals) -> Reals:
        """The nearest values, or 0 beyond the block. Points are columns of the scan's indices."""
        indices = np.rint(moved(self.from_scan, points)).astype(int)
        inside = ((indices >= 0) & (indices < np.array(self.values.shape)[:, None])).all(axis=0)
        found = np.zeros(points.shape[1], "f4")
        found[inside] = self.values[tuple(indices[:, inside])]
        return found


def moved(affine: Reals, points: Any) -> Reals:
    return affine[:3, :3] @ points + affine[:3, 3:]


def sides_mm(affine: Reals) -> Reals:
    return np.linalg.norm(affine[:3, :3], axis=0)


def bounds(scan: Scan, margin_mm: float = 0) -> Reals:
    """The lowest and the highest index on the faces of the scan, widened by a margin."""
    margin = 0.5 + margin_mm / np.maximum(sides_mm(scan.affine), 1e-3)
    return np.array([-margin, np.array(scan.grid) - 1 + margin])


def _corners(scan: Scan, margin_mm: float = 0) -> Reals:
    low, high = bounds(scan, margin_mm)[..., None]
    return low + (high - low) * CORNERS


def apart_mm(one: Reals, other: Reals, scan: Scan) -> float:
    """By how much two affines differ within the scan."""
    return float(np.linalg.norm(moved(one - other, _corners(scan)), axis=0).max())


def is_on_grid(shape: tuple[int, ...], affine: Reals, scan: Scan) -> bool:
    allowed_mm = _SAME_GRID * sides_mm(scan.affine).min()
    return shape == scan.grid and apart_mm(affine, scan.affine, scan) <= allowed_mm


def is_placed(scan: Scan) -> bool:
    has_size = is_regular(scan.affine) and (sides_mm(scan.affine) < UNLOCALISED_MM).all()
    return bool(has_size) and NO_PLACE not in scan.notes


def _frames_of(scan: Scan) -> list[Frame]:
    return usable_frames(Forms(scan.qform, scan.sform)) if is_placed(scan) else []


def _shared_frame(scan: Scan, volume: Volume, what: str, log: Log) -> tuple[Frame, Frame]:
    """The scan's form and the image's. As in viewers the sform leads, unless the codes object."""
    name, owns, theirs = volume.path.name, _frames_of(scan), volume.frames()
    if not owns:
        raise InputError(
            f"{scan.name}: its header gives the voxel no place, so it cannot be found in {name}"
        )
    if not theirs:
        raise InputError(f"{volume.path}: its header gives it no place (no usable qform or sform)")
    pairs = list(product(owns, theirs))
    own, their = min(
        pairs,
        key=lambda pair: (pair[0].is_template != pair[1].is_template, pair[0].code != pair[1].code),
    )
    if own.is_template != their.is_template:
        log.flag(
            "image_frame",
            f"Of the scan and --{what}, only {'the scan' if own.is_template else 'the image'} is "
            "marked as in a template's space, such as MNI. Give images in the scan's own space.",
            severe=True,
        )
    # How far each pair that could be meant as well would move the scan within the image.
    moves_mm = [
        apart_mm(their.affine @ np.linalg.solve(other.affine, one.affine), own.affine, scan)
        for one, other in pairs
        if one.is_template == other.is_template
    ]
    if (doubt_mm := max(moves_mm, default=0)) > _SAME_FRAME_MM:
        log.flag(
            "image_frame",
            f"The qform and the sform of the scan or of --{what} disagree by {doubt_mm:.0f} mm. "
            f"The scan's {own.name} and the image's {their.name} were used.",
        )
    if scan.grid == (1, 1, 1) and np.array_equal(own.affine, np.diag(np.diag(own.affine))):
        log.flag(
            "image_frame",
            "The voxel lies untilted at the very origin, as converters put one whose place they do "
            "not know. Make sure that it was there.",
        )
    return own, their


def block_around(scan: Scan, source: Any, what: str, log: Log, margin_mm: float = 0) -> Block:
    """Of a NIfTI image on any grid, or of an array on the scan's. `what` is its option."""
    if not isinstance(source, str | os.PathLike):
        if np.asarray(source).dtype.kind not in "bfiu":
            raise ValueError(f"{what} must be given as paths or as arrays of numbers")
        values = np.nan_to_num(np.asarray(source, float), posinf=0, neginf=0)
        values = values[..., None] if values.ndim == 2 else values
        if values.shape != scan.grid:
            raise InputError(
                f"{what}: its shape is {values.shape}, but that of {scan.name} is {scan.grid}"
            )
        return Block(values, np.eye(4), scan.affine, "the scan's own grid")
    volume = Volume(Path(source))
    if is_on_grid(volume.shape, volume.affine, scan):
        values = volume.read(np.zeros(3, int), np.array(scan.grid))
        return Block(values, np.eye(4), scan.affine, "the scan's own grid")
    own, their = _shared_frame(scan, volume, what, log)
    from_scan = np.linalg.solve(their.affine, own.affine)
    if volume.shape == scan.grid and not _is_reordered(from_scan, scan):
        log.flag(
            "image_frame",
            f"--{what} has the scan's shape, but lies elsewhere, and was resampled. If "
            "it is meant voxel for voxel, save it with the scan's affine.",
        )
    reach = moved(from_scan, _corners(scan, margin_mm))
    low = np.clip(np.floor(reach.min(axis=1)), 0, volume.shape).astype(int)
    high = np.clip(np.ceil(reach.max(axis=1)) + 1, low, volume.shape).astype(int)
    from_scan[:3, 3] -= low
    how = f"the scan's {own.name} and the image's {their.name}"
    return Block(volume.read(low, high), from_scan, own.affine, how)


def _is_reordered(from_scan: Reals, scan: Scan) -> bool:
    """Whether it only flips and swaps the grid's axes."""
    own, theirs = _corners(scan), moved(from_scan, _corners(scan))
    return bool(abs(own[:, :, None] - theirs[:, None]).max(axis=0).min(axis=0).max() < _SAME_GRID)
