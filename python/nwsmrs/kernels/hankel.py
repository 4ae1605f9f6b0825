"""Hankel decomposition into damped sinusoids, and water removal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import (
    Complexes,
    Integers,
    Reals,
    as_fids,
    interval,
    one_of,
    positive,
    thread_count,
    times,
    whole,
)

METHODS = ("hsvd", "pencil", "qz", "sgsd")
_MAX_RANK = 256


class _DefaultRank(int):
    """Unlike a rank that the caller asks for, the default gives way to a short signal."""


_DEFAULT_RANK = _DefaultRank(_core.RANK)


@dataclass(frozen=True)
class PoleBounds:
    """Cramér-Rao bounds as standard deviations; `amplitude` is that of the modulus."""

    frequency: Reals
    damping: Reals
    amplitude: Reals
    phase: Reals


@dataclass(frozen=True)
class Poles:
    """Lines `amplitude * exp(2j*pi*frequency*t - damping*t)`, largest first, NaN past `count`."""

    frequency: Reals
    damping: Reals
    amplitude: Complexes
    count: Integers
    status: Integers
    noise: Reals
    """The residual's standard deviation per real or imaginary part."""
    dwell: float
    length: int

    def rebuild(self, select: ArrayLike | None = None, *, length: int | None = None) -> Complexes:
        """The FID of the selected poles: a mask like `frequency`, or indices. All by default."""
        keep = np.isfinite(self.frequency)
        if select is not None:
            keep &= self._mask(np.asarray(select))
        length = self.length if length is None else whole(length, "length", 1, _core.MAX_LENGTH)
        t = times(length, self.dwell)
        fid = np.zeros((*keep.shape[:-1], length), complex)
        for index in np.ndindex(keep.shape[:-1]):
            for k in np.flatnonzero(keep[index]):
                fid[index] += self.amplitude[index][k] * np.exp(self._rates(index)[k] * t)
        fid[np.asarray(self.status) != 0] = np.nan
        return fid

    def bounds(self, noise: float | None = None) -> PoleBounds:
        """The bounds of all poles together, at the residual's noise unless one is given."""
        level = self.noise if noise is None else positive(noise, "noise")
        levels = np.broadcast_to(level, np.shape(self.count))
        t = times(self.length, self.dwell)[:, None]
        of_amplitude, of_rate = np.full((2, *self.frequency.shape), np.nan)
        for index in np.ndindex(levels.shape):
            present = np.isfinite(self.frequency[index])
            if not present.any():
                continue
            lines = np.exp(self._rates(index)[present] * t)
            jacobian = np.hstack([lines, t * lines])
            norms = np.linalg.norm(jacobian, axis=0) + 1e-300
            _, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
            spread = np.linalg.norm(right / np.maximum(values, 1e-16)[:, None], axis=0)
            sd = levels[index] * spread / norms
            of_amplitude[index][present], of_rate[index][present] = np.split(sd, 2)
        size = abs(self.amplitude)
        with np.errstate(divide="ignore", invalid="ignore"):
            damping = of_rate / size
            return PoleBounds(damping / (2 * np.pi), damping, of_amplitude, of_amplitude / size)

    def _rates(self, index: tuple[int, ...]) -> Complexes:
        return 2j * np.pi * self.frequency[index] - self.damping[index]

    def _mask(self, select: Integers) -> Integers:
        try:
            if select.dtype == bool:
                return np.broadcast_to(select, self.frequency.shape)
            mask = np.zeros(self.frequency.shape[-1], bool)
            mask[select if select.size else []] = True
        except (IndexError, ValueError) as error:
            raise ValueError(f"select must be a mask or indices of the poles: {error}") from None
        return mask


def decompose(
    fid: ArrayLike,
    dwell: float,
    *,
    rank: int | None = _DEFAULT_RANK,
    method: str = "hsvd",
    threads: int | None = None,
) -> Poles:
    """Decomposes each FID into damped sinusoids. `rank=None` chooses their number from the noise.

    Past 4096 samples, a tail of white noise is left out of the search for poles. `sgsd` does so
    past 2048, and above rank 16 leaves out faint poles that have not converged.
    """
    fids, dwell = as_fids(fid), positive(dwell, "dwell")
    length = fids.shape[-1]
    if rank is not None and rank is not _DEFAULT_RANK:
        rank = whole(rank, "rank", 1, min(_MAX_RANK, length // 2))
    code = METHODS.index(one_of(method, "method", METHODS))
    found = _core.decompose(fids, dwell, rank or 0, code, thread_count(threads))
    return Poles(**{name: values[()] for name, values in found.items()}, dwell=dwell, length=length)


def remove_water(
    fid: ArrayLike,
    dwell: float,
    *,
    band: tuple[float, float] = (-_core.WATER_HALF_WIDTH_HZ, _core.WATER_HALF_WIDTH_HZ),
    rank: int = _core.RANK,
    threads: int | None = None,
) -> Complexes:
    """Subtracts the lines within `band` (Hz), of at most `rank` found. NaN for a FID that failed.

    A faint line that lies across the band's edge, on the side of stronger lines, stays.
    """
    fids, dwell = as_fids(fid), positive(dwell, "dwell")
    band, rank = interval(band, "band"), whole(rank, "rank", 1, _MAX_RANK)
    return _core.remove_water(fids, dwell, band, rank, thread_count(threads))
