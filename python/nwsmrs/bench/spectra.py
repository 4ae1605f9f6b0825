"""The spectrum that sideband removers are judged by. It is linear, and uses no kernel of ours."""

from functools import lru_cache

import numpy as np

from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals, times

_RANGE_PPM = (1.7, 4.0)
_WATER_HALF_WIDTH_PPM = 0.4
# With so much broadening the figures weigh the part of the FID that holds the signal.
_BROADENING_HZ, _LONGEST_S = 3.0, 0.4
_SPOILED = 2  # samples, by a receiver's filter; mending them is no part of sideband removal
_LEAK = 1e-5  # of a line inside the water's band; a smaller one would dent the metabolites more


class View:
    """From the first 0.4 s of FIDs to their water, and to their spectrum without it."""

    def __init__(self, length: int, dwell: float, mhz: float) -> None:
        self.t = t = times(min(length, round(_LONGEST_S / dwell)), dwell)
        # All that lies within a band spans few dimensions (Slepian's), so one projection takes
        # out any water, whatever its shape. It dents the metabolites, and the truth alike.
        half_hz = _WATER_HALF_WIDTH_PPM * mhz
        grid = np.linspace(0, half_hz, int(4 * half_hz * t[-1]) + 20)
        turns = 2 * np.pi * np.outer(t[_SPOILED:], grid)
        u, sizes, _ = np.linalg.svd(np.hstack([np.cos(turns), np.sin(turns)]), full_matrices=False)
        self._band = np.pad(u[:, sizes > _LEAK * sizes[0]], ((_SPOILED, 0), (0, 0)))
        self.ppm: Reals = np.arange(*_RANGE_PPM, 1 / _LONGEST_S / mhz)
        rates = 2j * np.pi * (self.ppm - WATER_PPM) * mhz + np.pi * _BROADENING_HZ
        transform = np.exp(-np.outer(t, rates))
        transform[:_SPOILED] = 0
        # Any fit absorbs a cubic baseline, such as the wings of the magnitude's mirror images.
        baseline = np.linalg.qr(np.vander(self.ppm - self.ppm.mean(), 4))[0]
        self._transform = transform - transform @ baseline @ baseline.T

    def water(self, fids: Complexes) -> Complexes:
        return fids[..., : len(self.t)] @ self._band @ self._band.T

    def dry(self, fids: Complexes) -> Complexes:
        return fids[..., : len(self.t)] - self.water(fids)

    def transform(self, dry: Complexes) -> Complexes:
        return dry @ self._transform

    def spectrum(self, fids: Complexes) -> Complexes:
        return self.transform(self.dry(fids))

    def turn(self, given: Complexes, returned: Complexes) -> Complexes:
        """The smooth phase that a remover has put on its FIDs, as their water shows it.

        FIDs that come back without water are taken to be in the phase in which they went.
        """
        before, after = self.water(given), self.water(returned)
        is_wet = np.linalg.norm(after, axis=-1) > 0.1 * np.linalg.norm(before, axis=-1)
        return np.exp(1j * np.angle(after * before.conj()) * is_wet[..., None])


view_of = lru_cache(8)(View)


def distance(view: View, dry: Complexes, target: Complexes, mhz: float) -> float:
    """What is left of a `target` spectrum, as a share, once a FID is fitted to it.

    Two scans of one voxel differ in scale, phase, shift and lineshape, which are free.
    """
    shapes = dry * (1 - np.exp(-view.t / 0.1)) ** np.arange(3)[:, None]

    def left(hz: float) -> float:
        columns = view.transform(shapes * np.exp(2j * np.pi * hz * view.t)).T
        return float(
            np.linalg.norm(target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0])
        )

    coarse = min(np.arange(-0.15 * mhz, 0.15 * mhz, 1.0), key=left)
    return min(map(left, coarse + np.linspace(-1, 1, 11))) / float(np.linalg.norm(target))
