"""Removal of the water's gradient sidebands."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs._arrays import (
    EVERYWHERE,
    Complexes,
    Integers,
    Reals,
    as_fids,
    one_of,
    positive,
    thread_count,
)

# In the order of the kernel's codes.
METHODS = ("none", "modulus", "auto")


@dataclass(frozen=True)
class Sidebands:
    clean: Complexes
    """The FID without sidebands, water included."""
    ringing: Reals
    """The oscillating phase that was taken out, in radians."""
    water_phase: Reals
    """The water's smooth phase, in radians: its offset, its frequency and the eddy currents."""
    status: Integers


def _separate(
    fid: ArrayLike, dwell: float, method: str, threads: int | None, wanted: set[str]
) -> dict[str, Any]:
    fids = as_fids(fid, shortest=16)
    code = METHODS.index(one_of(method, "method", METHODS))
    setup = _core.SidebandSetup(fids.shape[-1], positive(dwell, "dwell"), code, 50, EVERYWHERE)
    return _core.separate(fids, setup, wanted, thread_count(threads))


def find_sidebands(
    fid: ArrayLike, dwell: float, *, method: str = "auto", threads: int | None = None
) -> Sidebands:
    """Finds the ringing in unsuppressed FIDs and takes it out.

    `auto` and `modulus` also take out `water_phase`, which leaves the water on resonance.
    """
    found = _separate(fid, dwell, method, threads, {"clean", "ringing", "water_phase"})
    return Sidebands(found["clean"], found["ringing"], found["water_phase"], found["status"][()])


def remove_sidebands(
    fid: ArrayLike, dwell: float, *, method: str = "auto", threads: int | None = None
) -> Complexes:
    """`find_sidebands(...).clean`, with NaN for a FID that failed."""
    return _separate(fid, dwell, method, threads, {"clean"})["clean"]
