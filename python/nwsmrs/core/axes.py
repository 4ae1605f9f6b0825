"""The axes of a scan, brought to one order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Scan

COILS = ("DIM_COIL",)
TRANSIENTS = ("DIM_DYN", "DIM_MEAS", "DIM_PHASE_CYCLE")
CYCLE = ("DIM_METCYCLE",)
MAX_CONDITIONS = 2048


@dataclass(frozen=True)
class Arranged:
    """Conditions are whatever must never be averaged together."""

    fids: Complexes
    """Condition, transient, coil, time. The halves of a metabolite cycle alternate."""
    condition_axes: tuple[int, ...]
    """Indices into the scan's `axes`."""
    edit_names: tuple[str, ...] | None
    """If the conditions are those of editing: their names, empty where the header has none."""
    step_tag: str = "DIM_EDIT"
    step_header: dict[str, Any] | None = None
    """The axis to give conditions that have none of their own."""


def axes_tagged(scan: Scan, tags: tuple[str, ...]) -> list[int]:
    return [i for i, tag in enumerate(scan.axes) if tag in tags]


def size_of(scan: Scan, axes: list[int]) -> int:
    return math.prod(scan.fid.shape[3 + axis] for axis in axes)


def _split_interleaved(fids: Complexes, names: list[str]) -> Arranged:
    """Edit conditions that the header lists along the transients; a short one is padded empty."""
    distinct = tuple(dict.fromkeys(names))
    split = np.zeros((len(distinct), max(map(names.count, distinct)), *fids.shape[2:]), fids.dtype)
    for k, name in enumerate(distinct):
        split[k, : names.count(name)] = fids[0, np.array(names) == name]
    return Arranged(split, (), distinct, step_header={"EditCondition": list(distinct)})


def ordered_axes(scan: Scan) -> tuple[list[int], list[int], list[int]]:
    """Those of conditions, of transients and of coils."""
    if size_of(scan, axes_tagged(scan, CYCLE)) > 2:
        raise InputError(f"{scan.name}: DIM_METCYCLE must have two steps")
    if "DIM_ISIS" in scan.axes and size_of(scan, axes_tagged(scan, ("DIM_ISIS",))) > 1:
        raise InputError(f"{scan.name}: the ISIS steps must be combined first")
    coils = axes_tagged(scan, COILS)
    transients = axes_tagged(scan, TRANSIENTS) + axes_tagged(scan, CYCLE)
    others = [i for i in range(len(scan.axes)) if i not in coils + transients]
    return others, transients, coils


def arrange(scan: Scan) -> Arranged:
    if math.prod(scan.grid) > 1:
        raise InputError(f"{scan.name}: a grid of {scan.grid} voxels; use `nwsmrs mrsi`")
    others, transients, coils = ordered_axes(scan)
    shape = [size_of(scan, axes) for axes in (others, transients, coils)]
    fids = scan.fid[0, 0, 0].transpose(*others, *transients, *coils, -1).reshape(*shape, -1)
    conditions = tuple(axis for axis in others if size_of(scan, [axis]) > 1)
    if shape[0] > MAX_CONDITIONS:
        raise InputError(f"{scan.name}: {shape[0]} conditions; the limit is {MAX_CONDITIONS}")

    if not conditions and len(transients) == 1:
        names = [str(name) for name in scan.axis_values(transients[0], "EditCondition") or ()]
        if len(names) == shape[1] and 1 < len(set(names)) <= 8:
            return _split_interleaved(fids, names)
    if len(conditions) == 1 and scan.axes[conditions[0]] == "DIM_EDIT":
        names = [str(name) for name in scan.axis_values(conditions[0], "EditCondition") or ()]
        return Arranged(fids, conditions, tuple(names) if len(names) == shape[0] else ())
    return Arranged(fids, conditions, None)
