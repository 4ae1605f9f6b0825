"""The frequency axis of a scan, and the sharp lines that a FID has on it."""

from dataclasses import dataclass

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import WATER_PPM, Complexes, times


@dataclass(frozen=True)
class Sampling:
    points: int
    length: int
    """Without zero-filling."""
    dwell_s: float
    mhz: float
    water_hz: float = 0
    """Where the header puts the water."""

    def band(self, low_ppm: float, high_ppm: float) -> tuple[float, float]:
        """In Hz from the water."""
        return (low_ppm - WATER_PPM) * self.mhz, (high_ppm - WATER_PPM) * self.mhz

    def search_hz(self) -> tuple[float, float]:
        """Where the water may lie."""
        reach_hz = _core.WATER_SEARCH_PPM * self.mhz
        return self.water_hz - reach_hz, self.water_hz + reach_hz

    def tallest(self, fid: Complexes, band_hz: tuple[float, float]) -> tuple[float, float]:
        """The frequency and height of the tallest sharp line in a band."""
        return _core.tallest(fid, self.dwell_s, self.mhz, band_hz)

    def water_over_singlets(self, fid: Complexes) -> float:
        return _core.water_over_singlets(fid, self.dwell_s, self.mhz, self.water_hz)

    def aligned(
        self, fid: Complexes, reference: Complexes, band_hz: tuple[float, float]
    ) -> Complexes:
        """The FID with the reference's frequency and phase within a band."""
        hz, phase = _core.offsets(
            np.array([reference, fid]), self.dwell_s, band_hz, _core.MAX_DRIFT_PPM * self.mhz
        )
        return fid * np.exp(
            -1j * (np.diff(phase) + 2 * np.pi * np.diff(hz) * times(len(fid), self.dwell_s))
        )
