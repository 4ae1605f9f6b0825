"""How alike the signals of two bases are, whatever their scale, phase, damping and reference."""

import numpy as np

from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals

# One grid serves every field strength. Times are in periods of 1 ppm.
_LENGTH, _WIDTH_PPM = 1024, 16
_LOW_PPM, _SPAN_PPM = 0.2, 4  # programs differ in the protons that they keep beyond it
_POINTS = _LENGTH * _SPAN_PPM // _WIDTH_PPM
_LINE_PPM = 0.03
_DAMPINGS_PPM = (0, 0.01, 0.025, 0.05)
# In steps of 0.002 ppm: tables of shifts differ by 0.012 ppm, and references by up to 0.15.
_SHIFTS, _OWN_STEPS, _COMMON_STEPS = 8 * _POINTS, 6, 75
_FEWEST_AGREEING = 1.8  # signals explained; a common shift would fit any one singlet to any other


def grid(mhz: float) -> tuple[float, int]:
    """The dwell and length on which signals are compared."""
    return 1 / (_WIDTH_PPM * mhz), _LENGTH


def _in_range(fids: Complexes, damping_ppm: float = 0) -> Complexes:
    """Of unit norm, unless a signal lies outside the range."""
    rate = 2j * np.pi * (WATER_PPM - _LOW_PPM) - np.pi * (_LINE_PPM + damping_ppm)
    spectra = np.fft.fft(fids * np.exp(rate * np.arange(_LENGTH) / _WIDTH_PPM))
    norms = np.linalg.norm(spectra[:, :_POINTS], axis=1)
    norms = np.maximum(norms, 0.3 * np.linalg.norm(spectra, axis=1)) + 1e-300
    return np.fft.ifft(spectra[:, :_POINTS] / norms[:, None], norm="ortho")


def likeness(theirs: Complexes, ours: Complexes, *, is_referenced: bool) -> Reals:
    """The share of each of their signals (rows) that each of ours explains. Both are on `grid`."""
    given, tried = _in_range(theirs), []
    around = np.add.outer(*(np.arange(-n, n + 1) for n in (_COMMON_STEPS, _OWN_STEPS)))
    for damping_ppm in _DAMPINGS_PPM:
        known = _in_range(ours, damping_ppm).conj()
        shares = [abs(np.fft.fft(fid * known, _SHIFTS)[:, around]).max(-1) ** 2 for fid in given]
        totals = np.max(shares, axis=1).sum(axis=0)
        k = _COMMON_STEPS if is_referenced or totals.max() < _FEWEST_AGREEING else totals.argmax()
        tried.append((totals[k], np.array(shares)[..., k]))
    return max(tried, key=lambda one: one[0])[1]
