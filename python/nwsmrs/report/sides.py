"""Which way round a grid is drawn: in its own planes, turned to the nearest of the subject's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.orientations import io_orientation

from nwsmrs.core.records import MrsiRecord
from nwsmrs.core.scan import UNLOCALISED_MM, forms_of

_SECOND_LETTER = np.sin(np.radians(25))
PLANES = {"Axial": (0, 1), "Coronal": (0, 2), "Sagittal": (1, 2)}
"""The axes that run to the right and upwards."""


@dataclass(frozen=True)
class Sides:
    """By drawn axis. Those of a grid with a place run to the right, the front and the top."""

    order: list[int]
    """The file's axis."""
    flipped: list[bool]
    voxel_mm: list[float]
    letters: list[tuple[str, str]]
    """At the low end and the high one."""
    is_placed: bool
    note: str

    def turned(self, values: Any) -> Any:
        return np.flip(values.transpose(self.order), tuple(np.flatnonzero(self.flipped)))

    def plane_name(self, name: str) -> str:
        return name if self.is_placed else "\N{EN DASH}".join("xyz"[k] for k in PLANES[name])


def _letters(direction: Any, main: int) -> str:
    """As on a scanner, a direction between two sides has both their letters."""
    others = [k for k in np.argsort(-abs(direction)) if k != main]
    axes = [main, *(k for k in others if abs(direction[k]) > _SECOND_LETTER)]
    return "".join(("LPI", "RAS")[int(direction[k] > 0)][k] for k in axes)


def sides_of(result: MrsiRecord) -> Sides:
    affine = np.asarray(result.affine, float)
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    has_size = (sizes > 0) & (sizes < UNLOCALISED_MM)
    has_frame = any(form.code for form in forms_of(affine, result.forms))
    if not (has_frame and has_size.all() and np.isfinite(affine).all() and np.linalg.det(affine)):
        sizes = np.where(has_size, sizes, sizes[has_size].max() if has_size.any() else 1)
        note = "The header gives the grid no place: left and right are unknown."
        letters = [(f"\N{MINUS SIGN}{axis}", f"+{axis}") for axis in "xyz"]
        return Sides([0, 1, 2], [False] * 3, sizes.tolist(), letters, False, note)
    nearest, signs = io_orientation(affine).T
    order = np.argsort(nearest)
    directions = (affine[:3, :3] * signs / sizes).T[order]
    note = ""
    if (tilt := np.degrees(np.arccos(min(directions.diagonal().min(), 1)))) >= 1:
        note = f"The planes are the grid's own, tilted by up to {tilt:.0f}°."
    elif not affine[:3, 3].any():
        note = "The grid starts at the very origin, as a placeholder does: check left and right."
    letters = [(_letters(-own, k), _letters(own, k)) for k, own in enumerate(directions)]
    flipped = (signs[order] < 0).tolist()
    return Sides(order.tolist(), flipped, sizes[order].tolist(), letters, True, note)
