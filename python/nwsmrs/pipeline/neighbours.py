"""How much of its noise a voxel shares with its neighbours, after a filter or zero-filling."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers, Reals
from nwsmrs.io.grid import Grid

_FARTHEST_VOXELS = 3
_BLOCK_VOXELS, _LATE_SAMPLES = (32, 32, 8), 128
_CLEAR_SIGMAS = 3


@dataclass(frozen=True)
class Correlation:
    by_lag: Reals
    """By axis and distance in voxels, from 0. The last is zero, and holds for all beyond."""

    def at(self, offsets: Integers) -> Reals:
        """Of voxels so far apart along x, y and z, which are the last axis."""
        lags = np.minimum(abs(offsets), self.by_lag.shape[1] - 1)
        return self.by_lag[np.arange(3), lags].prod(axis=-1)

    def variance(self, places: Integers, terms: Reals) -> Reals:
        """Of the sums over voxels, which are the first axis, of noise with such signed sizes."""
        from scipy import ndimage

        if not self.by_lag[:, 1:].any():
            return (terms**2).sum(axis=0)
        within = tuple(places - places.min(axis=1, keepdims=True))
        image = np.zeros((*np.ptp(places, axis=1) + 1, *terms.shape[1:]), "f4")
        scale = abs(terms).max(axis=0) + 1e-300
        image[within] = terms / scale
        for axis, own in enumerate(self.by_lag):
            image = ndimage.correlate1d(image, np.r_[own[:0:-1], own], axis, mode="constant")
        return np.maximum((image[within] * terms).sum(axis=0) * scale, 0)


def _noise(grid: Grid, places: Integers, length: int) -> Complexes:
    """By x, y, z and frequency, of unit norm: the late spectrum where it has no lines."""
    middle = np.median(places, axis=1).astype(int)
    block = tuple(
        slice(max(at - size // 2, 0), at + size // 2)
        for at, size in zip(middle, _BLOCK_VOXELS, strict=True)
    )
    count = min(_LATE_SAMPLES, length // 2)
    planes = (
        plane
        for own in grid.planes(length - count, length)
        for plane in np.moveaxis(own[block], 3, 0)
    )
    # The first coil may be dead.
    while (late := list(islice(planes, count))) and not np.any(late):
        pass
    samples = np.stack(late or [np.zeros((1, 1, 1))] * count, axis=-1).astype(complex)
    spectra = np.fft.fft(np.nan_to_num(samples, posinf=0, neginf=0) * np.hanning(count))
    quiet = spectra[..., np.argsort((abs(spectra) ** 2).sum(axis=(0, 1, 2)))[: count // 2]]
    return quiet / (np.linalg.norm(quiet, axis=-1, keepdims=True) + 1e-300)


def _coherences(one: Complexes, other: Complexes) -> Reals:
    """Squared, since each voxel may have been given a phase of its own."""
    squares = abs((one * other.conj()).sum(axis=-1)).ravel() ** 2
    return squares[squares > 0]


def noise_correlation(grid: Grid, places: Integers, length: int) -> Correlation:
    """Its size, measured amid the voxels at `places`, whose FIDs have `length` samples."""
    noise, by_lag = _noise(grid, places, length), np.zeros((3, _FARTHEST_VOXELS + 2))
    by_lag[:, 0] = 1
    # Against its own bins in another order, a spectrum shows what chance alone gives.
    chance = _coherences(noise, np.roll(noise, noise.shape[-1] // 2, axis=-1))
    for axis in range(3) if len(chance) > 1 else ():
        along = np.moveaxis(noise, axis, 0)
        for lag in range(1, _FARTHEST_VOXELS + 1):
            if not len(found := _coherences(along[lag:], along[:-lag])):
                break
            floor = 2 * chance.mean()  # the window ties each bin to the next
            if found.mean() < floor * (1 + _CLEAR_SIGMAS / np.sqrt(len(found))):
                break
            by_lag[axis, lag] = np.sqrt((found.mean() - floor) / (1 - floor))
    return Correlation(by_lag)
