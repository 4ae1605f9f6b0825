"""The C++ steps of a voxel, each over a batch. A single voxel is a batch of one."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, Integers, Reals, thread_count
from nwsmrs.kernels.fields import packed
from nwsmrs.pipeline.recipe import Combining, Fitting, Separating, Water

SIGMAS = {"tNAA": "naa_sigmas", "tCr": "creatine_sigmas", "tCho": "choline_sigmas"}
"""For each singlet, the figure that holds its amplitude over its uncertainty."""


class Fate(IntEnum):
    """What became of a transient."""

    KEPT = 0
    REJECTED = 1
    EMPTY = 2
    LONE = 3
    WATER = 4
    MOVED = 5
    EDITED = 6


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Arrays with one entry per voxel."""

    figures: NDArray[np.void]
    """Their fields are listed in `cpp/src/voxel/figures.h`."""

    def __getitem__(self, voxels: Any) -> Self:
        own = {name: None if v is None else v[voxels] for name, v in vars(self).items()}
        return replace(self, **own)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.figures)


@dataclass(frozen=True, kw_only=True)
class Transients(Batch):
    fids: Complexes
    water: Complexes
    """Of no transients, without a water scan."""


@dataclass(frozen=True, kw_only=True)
class Averaged(Batch):
    fids: Complexes
    water: Complexes | None
    fates: Integers
    shift_hz: Reals
    phase_rad: Reals
    """Each transient's offsets from the others. NaN for one that was never aligned."""
    sizes: Reals
    """Each transient's Euclidean norm."""
    eddy: Complexes | None = None
    """A second water scan, for the eddy currents."""
    transients: Complexes | None = None
    """What was averaged, with the coils combined."""


@dataclass(frozen=True, kw_only=True)
class Parts(Batch):
    metabolites: Complexes
    water: Complexes
    noise_shape: Reals
    ringing: Reals


@dataclass(frozen=True, kw_only=True)
class Fitted(Batch):
    """All FIDs but `metabolites` have the fit's shift and phase taken out."""

    rows: NDArray[np.void]
    metabolites: Complexes
    data: Complexes
    fitted: Complexes
    baseline: Complexes
    traces: Complexes
    covariance: Reals
    """This, `baseline` and `traces` are there only if the fit was asked for in detail."""


def transients_of(fids: Complexes, water: Complexes | None = None) -> Transients:
    """Of FIDs whose coils are combined."""
    none = fids[:, :0]
    return Transients(
        fids=fids, water=none if water is None else water, figures=_core.new_figures(len(fids))
    )


def combine_coils(
    fids: Complexes, water: Complexes | None, noise: Complexes | None, threads: int | None
) -> Transients:
    """Takes voxel, transient, coil, time."""
    noise = noise if fids.shape[2] > 1 else None
    figures, theirs = _core.new_figures(len(fids)), fids[:, :0] if water is None else water
    fids, water = _core.combine_coils(fids, theirs, noise, figures, thread_count(threads))
    return Transients(fids=fids, water=water, figures=figures)


def average(setup: Combining, batch: Transients, threads: int | None) -> Averaged:
    figures = batch.figures.copy()
    found = _core.average(packed(setup), batch.fids, batch.water, figures, thread_count(threads))
    return Averaged(**found, figures=figures, transients=batch.fids)


def separate(setup: Separating, batch: Averaged, threads: int | None) -> Parts:
    figures = batch.figures.copy()
    found = _core.separate_water(
        packed(setup), batch.fids, batch.water, batch.eddy, figures, thread_count(threads)
    )
    return Parts(**found, figures=figures)


def fit(
    setup: Fitting,
    batch: Parts,
    threads: int | None,
    *,
    mm_per_ratio: Any = None,
    in_detail: bool = True,
) -> Fitted:
    """`mm_per_ratio` is each voxel's own, where tissue maps are given."""
    figures = batch.figures.copy()
    found = _core.fit_voxels(
        packed(setup),
        batch.metabolites,
        batch.water,
        batch.noise_shape,
        np.broadcast_to(setup.mm_per_ratio if mm_per_ratio is None else mm_per_ratio, len(batch)),
        figures,
        in_detail,
        thread_count(threads),
    )
    return Fitted(**found, figures=figures)


def averaged(
    combining: Combining,
    fids: Complexes,
    water: Complexes | None,
    noise: Complexes | None,
    threads: int | None,
) -> Averaged:
    """From voxel, transient, coil, time."""
    takes_water = water is not None and combining.water == Water.SCAN
    water = water[..., : combining.of_water.length] if water is not None and takes_water else None
    transients = combine_coils(fids[..., : combining.sampling.length], water, noise, threads)
    return average(combining, transients, threads)
