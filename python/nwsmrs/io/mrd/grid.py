"""Space in MRD: Cartesian phase encoding, and the patient's coordinates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.io.kspace import SPACE, Encoding, flip_notes, to_image
from nwsmrs.io.mrd.header import STEP_1, STEP_2, Header, is_siemens

# MRD counts to the left, back and head; NIfTI to the right, front and head.
_FLIP = np.array([-1.0, -1.0, 1.0])
DEFAULT_VOXEL_MM = 20.0
_WIDEST_VOXEL_MM = 250  # more than a head; Siemens headers give a single voxel 500
_UNKNOWN_MM = 1e4  # how NIfTI-MRS says that a side is not known
NO_SIZE = "The header gives a field of view, but not the voxel's size."
_MAX_STEPS = 1024


def affine(
    acquisition: Any, grid: Sequence[int], fov_mm: Sequence[float | None], order: Sequence[int]
) -> Reals:
    """`order` says which of read, phase and slice each axis of the grid runs along."""
    directions = np.array([acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir])
    directions, centre = directions * _FLIP, np.array(acquisition.position) * _FLIP
    if not np.isfinite(directions).all() or abs(np.linalg.det(directions)) < 0.1:
        directions = np.eye(3)
    made = np.eye(4)
    for axis, (size, along) in enumerate(zip(grid, order, strict=True)):
        fov = fov_mm[along] or 0
        made[:3, axis] = directions[along] * (fov / size if 0 < fov < 1e5 else DEFAULT_VOXEL_MM)
    made[:3, 3] = np.nan_to_num(centre, posinf=0, neginf=0) - made[:3, :3] @ (np.array(grid) // 2)
    return made


def voxel_affine(header: Header, first: Any) -> tuple[Reals, tuple[str, ...]]:
    """Of a single voxel, with a note if the header hides its size."""
    fov_mm = (header.narrow_x_mm or header.fov_mm[0], *header.fov_mm[1:])
    sides_mm = header.volume_mm or fov_mm
    if any(_WIDEST_VOXEL_MM < (side or 0) < _UNKNOWN_MM for side in sides_mm):
        return affine(first, (1, 1, 1), [_UNKNOWN_MM] * 3, SPACE), (NO_SIZE,)
    return affine(first, (1, 1, 1), sides_mm, SPACE), ()


def placement(scan_affine: Reals, grid: Sequence[int]) -> tuple[dict[str, Any], tuple[float, ...]]:
    """The geometry fields of an acquisition or image, and the field of view in mm."""
    voxel_mm = np.linalg.norm(scan_affine[:3, :3], axis=0)
    directions = scan_affine[:3, :3].T / np.maximum(voxel_mm, 1e-9)[:, None]
    centre = scan_affine[:3] @ [*np.array(grid) // 2, 1]
    names = ("position", "read_dir", "phase_dir", "slice_dir")
    fields = {n: tuple(v * _FLIP) for n, v in zip(names, (centre, *directions), strict=True)}
    return fields, tuple((voxel_mm * grid).tolist())


def _layout(
    header: Header, counters: dict[str, Integers], length: int
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The counters of the grid's axes, and which of read, phase and slice those run along."""
    if header.grid_counters:
        return header.grid_counters, SPACE
    if np.ptp(counters["segment"]):
        return ("segment", STEP_1, STEP_2), SPACE
    # Headers modelled on imaging give x to the readout, and y and z to the two steps.
    x_is_time = header.matrix[0] >= length or (header.matrix[0] == 1 and header.matrix[1] > 1)
    return (STEP_1, STEP_2), (1, 2, 0) if x_is_time else SPACE


def orientation_notes(header: Header, grid: Sequence[int], flip: str | None) -> tuple[str, ...]:
    if flip is None and is_siemens(header.keys.get("Manufacturer", "")):
        return (
            "The grid's orientation is not stated, and a Siemens scan may come out turned by 180 "
            "degrees. Check it with a phantom, and set --grid-flip.",
        )
    return flip_notes(tuple(grid), flip or "")


def _without_oversampling(header: Header, counters: dict[str, Integers]) -> Header:
    """Siemens headers describe x as an oversampled readout, though the segments encode it."""
    size = int(counters["segment"].max()) + 1
    is_described = header.matrix[0] == size and header.oversampling is None
    if header.narrow_x_mm is None or header.grid_counters or size == 1 or is_described:
        return header
    fov_mm = (header.narrow_x_mm, *header.fov_mm[1:])
    return replace(header, matrix=(1, *header.matrix[1:]), fov_mm=fov_mm)


def reconstruct(
    header: Header,
    first: Any,
    counters: dict[str, Integers],
    fids: list[Complexes],
    most_samples: int,
    flip: str,
) -> tuple[Complexes, Reals]:
    """FIDs by x, y, z and coil, and their affine. Points that were not acquired count as zero.

    Along the axes named in `flip`, k-space runs the other way.
    """
    if not header.cartesian:
        raise InputError("only Cartesian phase encoding is supported")
    header = _without_oversampling(header, counters)
    names, order = _layout(header, counters, fids[0].shape[1])
    grid, places = [1, 1, 1], np.zeros((3, len(fids)), int)
    for axis, name in enumerate(names):
        steps, stated = counters[name], header.matrix[order[axis]]
        size = max(int(steps.max()), header.limits.get(name, (0, 0))[0]) + 1
        grid[axis] = size = max(size, stated if size > 1 and stated < fids[0].shape[1] else 1)
        if size > _MAX_STEPS:
            raise InputError(f"{size} phase-encoding steps; the limit is {_MAX_STEPS}")
        # Converters write a centre of zero where they know none.
        centre = header.limits.get(name, (0, 0))[1] % size or size // 2
        places[axis] = (steps - centre + size // 2) % size
    if math.prod(grid) * fids[0].size > most_samples:
        raise InputError(f"a grid of {tuple(grid)} is past the limit of {most_samples} samples")
    kspace, repeats = np.zeros((*grid, *fids[0].shape), np.complex64), np.zeros(grid, np.float32)
    np.add.at(repeats, tuple(places), 1)
    for place, fid in zip(map(tuple, places.T), fids, strict=True):
        kspace[place] += fid / repeats[place]
    return to_image(kspace, Encoding(flip=flip)), affine(first, grid, header.fov_mm, order)
