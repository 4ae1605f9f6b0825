"""The average of a scan that is still running."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import EVERYWHERE, Complexes, as_fids, interval, positive
from nwsmrs.core.errors import Status


@dataclass(frozen=True)
class Reading:
    """What one transient says of the scan. What could not be measured is NaN."""

    frequency: float = math.nan
    """Of the tallest line, the water, in Hz."""
    linewidth: float = math.nan
    """Its full width at half height, in Hz."""
    drift: float = math.nan
    """Hz since the first transient in the average."""
    phase: float = math.nan
    """Radians, likewise."""
    spoiled: bool = False
    """Whether the transient was left out of the average."""
    status: Status = Status.OK


def _by_coil(fids: ArrayLike, name: str) -> Complexes:
    array = np.atleast_2d(as_fids(fids, name=name))
    if array.ndim > 2 or not 1 <= len(array) <= _core.MAX_COILS:
        raise ValueError(
            f"{name} must be one FID, or up to {_core.MAX_COILS} coils by points, "
            f"but its shape is {array.shape}"
        )
    return array


class Accumulator:
    """Takes transients one at a time, and can be asked at any moment, from any thread.

    Transients are aligned and judged by the signals within `band` (Hz; default: all), and
    searched for within `max_shift` Hz of the first. Memory does not grow with their number.
    """

    def __init__(
        self, dwell: float, *, band: tuple[float, float] | None = None, max_shift: float = 100.0
    ) -> None:
        self._dwell, self._max_shift = positive(dwell, "dwell"), positive(max_shift, "max_shift")
        self._band = EVERYWHERE if band is None else interval(band, "band")
        self._lock = threading.Lock()
        self._running: _core.RunningAverage | None = None
        self._shape: tuple[int, ...] = ()
        self._noise: list[Complexes] = []
        self._count, self._last = 0, Reading()

    def add_noise(self, noise: ArrayLike) -> None:
        """A scan without signal, coils by points, to whiten by in place of the FIDs' ends."""
        array = _by_coil(noise, "noise")
        with self._lock:
            self._check_coils(array, "noise")
            if self._running is None:
                self._noise.append(array.copy())
            else:
                self._running.add_noise(array)

    def add(self, transient: ArrayLike) -> Reading:
        """One FID, or coils by points. The first sets the shape of the rest."""
        array = _by_coil(transient, "transient")
        with self._lock:
            self._check_coils(array, "transient")
            if self._running is None:
                self._running = _core.RunningAverage(
                    array.shape[1], len(array), self._dwell, self._band, self._max_shift
                )
                self._shape = array.shape
                while self._noise:
                    self._running.add_noise(self._noise.pop())
            if array.shape != self._shape:
                raise ValueError(f"transient has {array.shape[1]} points, not {self._shape[1]}")
            found = self._running.add(array)
            self._last = Reading(status=Status(found.pop("status")), **found)
            self._count += 1
            return self._last

    def _check_coils(self, array: Complexes, name: str) -> None:
        coils = (self._shape or (self._noise[0] if self._noise else array).shape)[0]
        if len(array) != coils:
            raise ValueError(f"{name} has {len(array)} coils, not {coils}")

    @property
    def average(self) -> Complexes:
        """The mean of the unspoiled transients, in the frame of the first; NaN if there is none."""
        with self._lock:
            if self._running is None:
                raise ValueError("there is no average before the first transient")
            return self._running.average()

    @property
    def count(self) -> int:
        """Transients added, spoiled ones too."""
        return self._count

    @property
    def kept(self) -> int:
        """Transients in the average."""
        with self._lock:
            return 0 if self._running is None else self._running.kept()

    @property
    def last(self) -> Reading:
        """What the latest `add` returned."""
        return self._last
