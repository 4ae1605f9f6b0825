"""Raw data may begin before the echo's top. These are the candidates for where the top is."""

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, spectrum_in, times
from nwsmrs.kernels.lines import Sampling


def top_of_magnitude(fid: Complexes, axis: Sampling) -> int:
    """A maximum at the second sample is only the overshoot of the receiver's filter."""
    size = abs(fid[: _core.latest_top(len(fid), axis.dwell_s) + 1])
    top = int(np.argmax(size))
    return top if top >= 2 else 0


def top_of_phases(
    metabolites: Complexes, expected: Complexes, axis: Sampling, *, phased: bool
) -> int:
    """The delay at which the lines are in phase with each other, and if `phased` with the water.

    The magnitude has no maximum at the top when relaxation outruns refocusing.
    """
    latest = _core.latest_top(len(metabolites), axis.dwell_s) // 2
    length = min(len(metabolites) - latest, int(0.25 / axis.dwell_s))
    t = times(length, axis.dwell_s) * axis.mhz
    template = expected[:length].conj() * np.exp(-0.15 * t) * t**2 / (1 + t**2)
    # Delays closer than this differ by a few degrees, and trying them all would cost far more.
    delays = np.arange(0, latest + 1, max(int(8e-5 / axis.dwell_s), 1))
    band = (-_core.MAX_SHIFT_PPM * axis.mhz, _core.MAX_SHIFT_PPM * axis.mhz)
    score = np.empty(len(delays))
    for k, delay in enumerate(delays):
        overlap = spectrum_in(metabolites[delay : delay + length] * template, axis.dwell_s, band)[1]
        score[k] = (overlap.real if phased else abs(overlap)).max(initial=0)
    return int(delays[np.argmax(score)]) if score.max() > 1.08 * score[0] else 0
