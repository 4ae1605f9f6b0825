"""Denoises a table of voxels by signals, whose departures from their neighbours are of low rank.

Each voxel is held against the mean of those around it. Whitened by the noise, these departures have
a few principal components that stand over the Marchenko-Pastur edge, such as that from grey to white
matter. A Wiener gain keeps those; the others are noise. A small lesion is no such component, so
voxels from which more than noise would be taken are left as they are.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.pipeline.neighbours import Correlation

_OFFSETS = np.array([own for own in product((-1, 0, 1), repeat=3) if any(own)])
_BLOCKS = ((1, 1, 1), (2, 2, 1), (2, 1, 2), (1, 2, 2))
_ROUNDS = 3  # a lesion that is set apart no longer hides a weaker one
_NO_NOISE = 1e-3  # an eigenvalue of the correlations, as of a sum less its parts
_UNLIKE = 1.3  # the noise of broad and narrow voxels is not quite of one shape
_SD_PER_MAD, _SURVEYED_BLOCKS = 1.4826, 4096
_BLOCK_NOISE = 0.7  # of a voxel's, at the least: the departures of neighbours partly cancel


@dataclass(frozen=True)
class Denoised:
    change: Reals
    """By voxel and signal, to be added."""
    variance_left: Reals
    """As a share of the noise's. It includes what smoothing takes of the truth."""
    is_distinct: Booleans
    rank: int


class _Lattice:
    def __init__(self, places: Integers) -> None:
        self._places = places - places.min(axis=1, keepdims=True) + 1
        self._numbers = np.full(self._places.max(axis=1) + 2, -1, "i4")
        self._numbers[tuple(self._places)] = np.arange(places.shape[1])

    def around(self, offsets: Integers) -> Integers:
        """For each voxel, the numbers of those at these offsets, or -1."""
        return np.stack([self._numbers[tuple(self._places + own[:, None])] for own in offsets], 1)


def _weighted(values: Reals, members: Integers, weights: Reals) -> Reals:
    from scipy.sparse import csr_array

    starts = np.arange(0, members.size + 1, members.shape[1])
    shape = len(members), len(values)
    return csr_array((weights.ravel(), np.maximum(members, 0).ravel(), starts), shape) @ values


def _distinct(
    lattice: _Lattice, values: Reals, least_sd: Reals, sigmas: Reals, is_open: Booleans
) -> Booleans:
    """The voxels of each small block in which one column's sum stands out from the other blocks'."""
    found = np.zeros(len(values), bool)
    for block in _BLOCKS:
        members = lattice.around(np.array(list(np.ndindex(block))))
        counts = (is_there := (members >= 0) & is_open[members]).sum(axis=1)
        if not (is_used := counts > members.shape[1] / 2).any():
            continue
        members, weights = members[is_used], (is_there / np.sqrt(counts.clip(1))[:, None])[is_used]
        sums = abs(_weighted(values, members, weights))
        usual_sd = _SD_PER_MAD * np.median(sums[:: len(sums) // _SURVEYED_BLOCKS + 1], axis=0)
        stands_out = (sums > sigmas * np.maximum(usual_sd, least_sd)).any(axis=1)
        found[members[stands_out][weights[stands_out] > 0]] = True
    return found


def _spectrum(departures: Reals, replicates: int) -> tuple[Reals, Reals, float, int]:
    """The components, each one's variance beyond the noise's, that of the noise, and the rank."""
    count, size = departures.shape
    variances, components = np.linalg.eigh(departures.T @ departures / count)
    # The noise's own covariance is known only from so many replicates.
    is_noise = variances < _UNLIKE * (1 + np.sqrt(size / count + size / replicates)) ** 2
    floor = variances[is_noise].mean() if is_noise.any() else 1
    noise = min(floor, 1)
    return components, np.where(is_noise, floor, variances) - noise, noise, int((~is_noise).sum())


def denoised(
    values: Reals,
    noise_sds: Reals,
    replicates: Reals,
    sigmas: Reals,
    places: Integers,
    sides_mm: Reals,
    correlation: Correlation,
) -> Denoised:
    """Each voxel's noise is its entry of `noise_sds` times noise like the rows of `replicates`.

    `sigmas` say for each signal how far a lesion stands out.
    """
    sizes = np.sqrt((replicates**2).mean(axis=0))
    variances, axes = np.linalg.eigh(
        (replicates / sizes).T @ (replicates / sizes) / len(replicates)
    )
    axes, roots = axes[:, variances > _NO_NOISE], np.sqrt(variances[variances > _NO_NOISE])
    white, colouring = (values / sizes) @ (axes / roots), (axes * roots).T

    lattice = _Lattice(places)
    offsets = _OFFSETS[(abs(_OFFSETS) <= np.ptp(places, axis=1)).all(axis=1)]
    neighbours, apart_mm = lattice.around(offsets), np.linalg.norm(offsets * sides_mm, axis=1)
    nearness = (apart_mm.min() / apart_mm / noise_sds[neighbours]) ** 2 * (neighbours >= 0)
    with_own, among = correlation.at(offsets), correlation.at(offsets[:, None] - offsets)

    is_distinct = np.zeros(len(values), bool)
    for turn in range(_ROUNDS):
        weights = nearness * ~is_distinct[neighbours]
        is_open = ~is_distinct & weights.any(axis=1)
        if is_open.sum() <= white.shape[1]:
            return Denoised(
                np.zeros_like(values), np.ones_like(values), is_distinct, white.shape[1]
            )
        weights /= weights.sum(axis=1, keepdims=True) + 1e-300
        departures = white - _weighted(white, neighbours, weights)
        theirs = weights * noise_sds[neighbours]
        # The noise of a departure: its covariance with the voxel's own, and its variance.
        shared = noise_sds * (noise_sds - theirs @ with_own) * is_open
        spread = 2 * shared - noise_sds**2 + ((theirs @ among) * theirs).sum(1)
        spread = np.maximum(spread, _NO_NOISE * noise_sds**2)
        components, signal, noise, rank = _spectrum(
            (departures / np.sqrt(spread)[:, None])[is_open], len(replicates)
        )
        signal /= np.mean(1 / spread[is_open])
        # The noise that a departure lets one expect, by regression.
        gains = (noise * shared)[:, None] / (noise * spread[:, None] + signal + 1e-300)
        loadings = components.T @ colouring
        taken = ((departures @ components) * gains) @ loadings
        if turn < _ROUNDS - 1:
            # A lesion may make a component of its own, or hide in the shadow of another.
            for kept, gain in ((departures @ colouring, np.ones_like(gains)), (taken, gains)):
                variances = (noise * gain**2 * (spread / noise_sds**2)[:, None])[is_open].mean(0)
                least_sd = _BLOCK_NOISE * np.sqrt(variances @ loadings**2)
                is_distinct |= _distinct(
                    lattice, kept / noise_sds[:, None], least_sd, sigmas, is_open
                )
    removed = (gains * (noise * shared / noise_sds**2)[:, None]) @ loadings**2
    return Denoised(-taken * sizes, np.clip(1 - removed, 0, 1), is_distinct, rank)
