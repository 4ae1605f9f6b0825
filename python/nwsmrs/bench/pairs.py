"""A user's suppressed and unsuppressed scans of one voxel, as a case for sideband removers."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nwsmrs.bench.ringing import RingingCase
from nwsmrs.bench.spectra import view_of
from nwsmrs.core.arrays import Complexes, PathLike, shifted
from nwsmrs.core.axes import arrange
from nwsmrs.core.errors import InputError, naming
from nwsmrs.core.log import Log
from nwsmrs.core.names import numbered
from nwsmrs.core.options import Options, settled
from nwsmrs.core.scan import Scan
from nwsmrs.io.scans import load_input
from nwsmrs.pipeline.decide.transients import Raw, check_samples, decide_combining
from nwsmrs.simulate._voxel import white_noise

Pair: TypeAlias = Sequence[PathLike | Scan]

_COPIES = 3  # of the scan with more noise, to measure what becomes of noise
_ADDED_NOISE = 0.5  # of the scan's own: little, so that a method keeps to its course
_LEAST_BANDWIDTH_PPM = 3.5  # at less, the scored range folds onto the water's band
_SHORTEST_S = 0.1  # in less, the water's band cannot be told from the metabolites


@dataclass(frozen=True)
class MeasuredCase(RingingCase):
    """Each FID with an even index is the scan itself."""

    target: Complexes
    """The suppressed scan's spectrum."""
    names: tuple[str, ...]


def _averaged(source: PathLike | Scan, *, suppressed: bool) -> Scan:
    """With coils and transients combined; of several conditions, the first."""
    settings = settled(Options, {})
    scan = load_input(source, settings)[0]
    if scan.grid != (1, 1, 1):
        raise InputError(f"{scan.name}: a pair must be of one voxel, not of a grid")
    if scan.length * scan.dwell < _SHORTEST_S:
        raise InputError(f"{scan.name}: a pair's FIDs must last {_SHORTEST_S:g} s")
    with naming(scan.name):
        raw = check_samples(Raw(scan, arrange(scan).fids[:1]))
        setup, averaged = decide_combining(raw, None, settings, Log())
    if setup.water.suppressed != suppressed:
        raise InputError(
            f"{scan.name}: seems {'not ' * suppressed}to be water-suppressed; "
            "a pair has the suppressed scan first, then the unsuppressed one"
        )
    return Scan(averaged.fids[0], scan.dwell, scan.mhz, header=scan.header, name=scan.name)


def _centred(suppressed: Scan, unsuppressed: Scan) -> tuple[Complexes, Complexes]:
    """Both moved alike, so that the unsuppressed scan's water lies at 0 Hz."""
    size = 8 * unsuppressed.length
    peak = abs(np.fft.fft(unsuppressed.fid.ravel(), size)).argmax()
    off_hz = np.fft.fftfreq(size, unsuppressed.dwell)[peak] - unsuppressed.water_hz
    first, second = (
        shifted(own.fid.ravel(), own.dwell, -(own.water_hz + off_hz))
        for own in (suppressed, unsuppressed)
    )
    return first, second


def _case(label: str, scans: Sequence[Scan], random: np.random.Generator) -> MeasuredCase:
    suppressed, scan, *navigators = scans
    for other in (suppressed, *navigators):
        if abs(other.mhz / scan.mhz - 1) > 0.01:
            raise InputError(f"{other.name}: is at {other.mhz:g} MHz, its pair at {scan.mhz:g} MHz")
    for other in navigators:
        if abs(other.dwell / scan.dwell - 1) > 1e-3:
            raise InputError(
                f"{other.name}: its dwell is {other.dwell:g} s, the scan's {scan.dwell:g} s"
            )
    for other in (suppressed, scan):
        if 1 / other.dwell < _LEAST_BANDWIDTH_PPM * other.mhz:
            raise InputError(
                f"{other.name}: its bandwidth is so narrow that NAA folds onto the water"
            )
    twin, fid = _centred(suppressed, scan)
    target = view_of(len(twin), suppressed.dwell, scan.mhz).spectrum(twin)
    sd = np.sqrt(np.median(abs(np.diff(fid[-len(fid) // 5 :])) ** 2) / (4 * np.log(2)))
    fids = np.tile(fid, (2 * _COPIES, 1))
    fids[1::2] += white_noise(random, (_COPIES, len(fid)), _ADDED_NOISE * sd)
    guides = _centred(*navigators) if navigators else None
    return MeasuredCase(
        label, math.nan, scan.dwell, scan.mhz, fids, guides, target, tuple(s.name for s in scans)
    )


def measured_cases(pairs: Iterable[Pair], seed: int) -> list[MeasuredCase]:
    loaded = []
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        is_row = isinstance(pair, list | tuple) and len(pair) in (2, 4)
        if not is_row or not all(isinstance(one, str | os.PathLike | Scan) for one in pair):
            raise ValueError(
                "pairs: each is a suppressed and an unsuppressed scan, which two navigators "
                f"may follow, not {pair!r:.200}"
            )
        loaded.append([_averaged(one, suppressed=i % 2 == 0) for i, one in enumerate(pair)])
    labels = numbered(scans[1].name for scans in loaded)
    return [
        _case(label, scans, np.random.default_rng(seed))
        for label, scans in zip(labels, loaded, strict=True)
    ]
