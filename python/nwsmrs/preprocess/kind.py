"""Whether a FID was taken with water suppression, told from the data."""

from dataclasses import dataclass

import numpy as np

from nwsmrs._arrays import WATER_PPM, Booleans, Complexes, spectrum_in, times

WATER_SEARCH_PPM = 0.9
# Unsuppressed water stands 500 to 2000 times above the singlets; residual water seldom 100 times.
_CLEARLY_SUPPRESSED, _LIKELY_UNSUPPRESSED, _CLEARLY_UNSUPPRESSED = 40, 130, 400


@dataclass(frozen=True)
class Axis:
    """The frequency axis of a scan."""

    dwell: float
    mhz: float
    water_hz: float = 0
    """Where the header puts the water."""

    def band(self, low_ppm: float, high_ppm: float) -> tuple[float, float]:
        low, high = (self.water_hz + (ppm - WATER_PPM) * self.mhz for ppm in (low_ppm, high_ppm))
        return low, high

    def around_water(self, half_width_ppm: float) -> tuple[float, float]:
        return self.band(WATER_PPM - half_width_ppm, WATER_PPM + half_width_ppm)

    def centred(self, water_hz: float = 0) -> "Axis":
        return Axis(self.dwell, self.mhz, water_hz)


def tallest(fid: Complexes, axis: Axis, band: tuple[float, float]) -> tuple[float, float]:
    """The frequency and height of the tallest sharp line in a band.

    The window starts gently, so that neither broad signals nor the water's wings count.
    """
    t = times(len(fid), axis.dwell)
    u = t * max(0.35 * axis.mhz, 10 / t[-1])
    hz, spectrum = spectrum_in(fid * u**3 * np.exp(-u), axis.dwell, band)
    if not len(hz):
        return sum(band) / 2, 0.0
    peak = np.argmax(abs(spectrum))
    return float(hz[peak]), float(abs(spectrum[peak]))


def water_over_singlets(fid: Complexes, axis: Axis) -> float:
    water_hz, water = tallest(fid, axis, axis.around_water(WATER_SEARCH_PPM))
    singlets = tallest(fid, axis, axis.centred(water_hz).band(1.85, 3.3))[1]
    # Sidebands can be taller than the singlets, but the modulus has none, and sees both sides.
    _, in_modulus = tallest(abs(fid) + 0j, axis, axis.centred().band(1.85, 3.3))
    return water / max(2 * in_modulus if water > 10 * singlets else singlets, 1e-300)


def is_unsuppressed(fid: Complexes, axis: Axis, header_says_suppressed: object) -> bool:
    """The header only decides where the data cannot."""
    ratio = water_over_singlets(fid, axis)
    if isinstance(header_says_suppressed, bool):
        return ratio > (
            _CLEARLY_UNSUPPRESSED if header_says_suppressed else _CLEARLY_SUPPRESSED / 2
        )
    return ratio > _LIKELY_UNSUPPRESSED


def water_transients(fids: Complexes, axis: Axis) -> Booleans:
    """Marks water scans that are stored among suppressed transients."""
    size = np.linalg.norm(fids, axis=-1)
    ordered = np.sort(size[size > 0])
    none = np.zeros(len(fids), bool)
    if len(ordered) < 2 or (ordered[1:] / ordered[:-1]).max() < 8:
        return none
    strong = size > ordered[np.argmax(ordered[1:] / ordered[:-1])]
    weak = (size > 0) & ~strong
    if strong.sum() > weak.sum() or not is_unsuppressed(fids[strong][0], axis, False):
        return none
    return none if is_unsuppressed(fids[weak][0], axis, None) else strong
