"""What the transients are: suppressed or not, cycled or not, and where their water comes from."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, typical
from nwsmrs.core.axes import CYCLE, axes_tagged, size_of
from nwsmrs.core.errors import InputError, Status
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.core.waters import eddy_count
from nwsmrs.kernels.lines import Sampling
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.protocol import timing_of
from nwsmrs.pipeline.decide.suppression import (
    CLEARLY_UNSUPPRESSED,
    LIKELY_UNSUPPRESSED,
    TALL_WATER,
    Evidence,
    is_suppressed,
)
from nwsmrs.pipeline.decide.twin import share_left
from nwsmrs.pipeline.recipe import Combining, Water

# A third of the voxels suffices, since lipid hides the water's dominance in others.
_DECIDING_QUANTILE = 2 / 3
_MOST_VOTERS, _MOST_TESTED_TRANSIENTS = 16, 64
_FEWEST_ZEROS = 8  # fewer at the end may be chance, in integer samples
_CYCLED_CONTRAST = 2.2  # noise alone seldom makes one side's tallest line twice the other's
_SINGLETS_PPM, _MIRRORED_SINGLETS_PPM = _core.SINGLET_RANGE_PPM, (6.0, 7.45)


@dataclass(frozen=True)
class Raw:
    """A scan's header, with FIDs by voxel, transient, coil and time."""

    scan: Scan
    fids: Complexes
    one_voxel: bool = True
    """Whether the first axis counts conditions, which share their coils and their water scan."""


def check_samples(raw: Raw) -> Raw:
    """A grid may have bad voxels, but a single voxel must be whole."""
    if not np.isfinite(raw.fids).all():
        raise InputError(f"{raw.scan.name}: a sample is not finite (NaN or infinity)")
    if not raw.fids.any(axis=(1, 2, 3)).all():
        raise InputError(f"{raw.scan.name}: no signal: all samples of a spectrum are zero")
    return raw


def sampling_of(raw: Raw, log: Log) -> Sampling:
    scan, length = raw.scan, raw.fids.shape[-1]
    for note in scan.notes:
        log.note(note)
    if not raw.fids[..., -_FEWEST_ZEROS:].any():
        length = int(np.flatnonzero(raw.fids.any(axis=(0, 1, 2))).max(initial=0)) + 1
        log.note(f"The last {scan.length - length} samples are zero-filling and were left out.")
    if not _core.SHORTEST_SCAN <= length <= _core.LONGEST_SCAN:
        limits = f"{_core.SHORTEST_SCAN} to {_core.LONGEST_SCAN}"
        raise InputError(f"{scan.name}: {length} points; {limits} are supported")
    if raw.fids.shape[2] > _core.MAX_COILS:
        raise InputError(f"{scan.name}: more than {_core.MAX_COILS} coils")
    if scan.dwell * scan.mhz * _core.NARROWEST_SCAN_PPM > 1:
        raise InputError(f"{scan.name}: a dwell of {scan.dwell:g} s covers less than 3 ppm")
    return Sampling(scan.length, length, scan.dwell, scan.mhz, scan.water_hz)


def combine_coils(
    raw: Raw, water: Raw | None, threads: int | None, log: Log
) -> tuple[Combining, run.Transients]:
    sampling = sampling_of(raw, log)
    setup = Combining(sampling, sampling, Water.NONE)
    fids, theirs, coils = raw.fids[..., : sampling.length], None, raw.fids.shape[2]
    if water is not None:
        if abs(water.scan.mhz / sampling.mhz - 1) > 0.01:
            raise InputError(
                f"{water.scan.name}: taken at {water.scan.mhz:g} MHz, the scan at {sampling.mhz:g}"
            )
        # A scan that is all for eddy currents must serve for both.
        eddy = eddy_count(water.scan) % water.fids.shape[1]
        setup = Combining(sampling, sampling_of(water, log), Water.SCAN, eddy_transients=eddy)
        theirs = water.fids[: 1 if raw.one_voxel else None, ..., : setup.of_water.length]
    if coils > 1:
        noise = "noise" if raw.scan.noise is None else "the noise of a noise scan"
        log.step("RF coil combination", f"{coils} coils, weighted by sensitivity over {noise}")
    if not raw.one_voxel:
        return setup, run.combine_coils(fids, theirs, raw.scan.noise, threads)
    done = run.combine_coils(fids.reshape(1, -1, *fids.shape[2:]), theirs, raw.scan.noise, threads)
    if done.figures["status"][0]:
        raise InputError(f"{raw.scan.name}: the coils hold no signal")
    shared = np.broadcast_to(done.water, (len(fids), *done.water.shape[1:]))
    figures = done.figures.repeat(len(fids))
    return setup, run.Transients(
        fids=done.fids.reshape(*fids.shape[:2], -1), water=shared, figures=figures
    )


def _voters(batch: run.Batch) -> list[int]:
    good = np.flatnonzero(batch.figures["status"] == Status.OK)
    return good[:: len(good) // _MOST_VOTERS + 1].tolist()


def _vote(values: list[float]) -> float:
    finite = np.sort([value for value in values if np.isfinite(value)] or [0])
    return float(finite[int(_DECIDING_QUANTILE * len(finite))])


def _quartiles(fids: Complexes) -> Complexes:
    """A weak and a strong one of those that are neither empty nor water scans."""
    sizes = np.linalg.norm(fids, axis=-1)
    own = np.flatnonzero((sizes > 0) & (sizes < _core.water_threshold(fids)))
    return fids[
        own[np.argsort(sizes[own])[[len(own) // 4, -1 - len(own) // 4]]] if len(own) else [0, 0]
    ]


def _holds_water_scans(fids: Complexes, sampling: Sampling) -> bool:
    strong = fids[np.linalg.norm(fids, axis=-1) > _core.water_threshold(fids)]
    return (
        len(strong) > 0
        and sampling.water_over_singlets(strong[0]) > TALL_WATER
        and sampling.water_over_singlets(_quartiles(fids)[1]) < LIKELY_UNSUPPRESSED
    )


def _cycled_contrast(difference: Complexes, total: Complexes, axis: Sampling) -> float:
    """Noise and unstable sidebands are the same on both sides, and cycled lines cancel in the sum."""
    water_hz = axis.tallest(total, axis.search_hz())[0]
    lower, higher = sorted(
        axis.tallest(difference, (water_hz + axis.band(*ppm)[0], water_hz + axis.band(*ppm)[1]))[1]
        for ppm in (_SINGLETS_PPM, _MIRRORED_SINGLETS_PPM)
    )
    return higher / max(lower, axis.tallest(abs(total) + 0j, axis.band(*_SINGLETS_PPM))[1], 1e-300)


def _stated_cycle(scan: Scan, settings: Options, log: Log) -> bool | None:
    stated = settings["cycled"]
    if stated is None and size_of(scan, axes_tagged(scan, CYCLE)) != 2:
        return None
    if stated is None and settings["suppressed"]:
        raise InputError("--suppressed, but a metabolite cycle (DIM_METCYCLE) keeps its water")
    log.decide("cycled", stated is not False, "DIM_METCYCLE" if stated is None else "--cycled")
    return stated is not False


def _looks_cycled(setup: Combining, batch: run.Transients, settings: Options, log: Log) -> bool:
    """Only for an unsuppressed scan: a residue that changes its sign would look the same."""
    if not setup.align_on_water or batch.fids.shape[1] < 2:
        return False
    tested = run.transients_of(batch.fids[_voters(batch), :_MOST_TESTED_TRANSIENTS])
    halves = run.average(
        Combining(setup.sampling, setup.sampling, Water.CYCLE), tested, settings["threads"]
    )
    assert halves.water is not None
    contrast = _vote(
        [_cycled_contrast(halves.fids[v], halves.water[v], setup.sampling) for v in _voters(halves)]
    )
    found = contrast > _CYCLED_CONTRAST
    log.decide(
        "cycled", found, f"odd less even transients show singlets {contrast:.2g} times the rest"
    )
    if found:
        log.note("The transients alternate as in metabolite cycling, and were treated so.")
    return found


def _evidence(
    raw: Raw,
    water: Raw | None,
    setup: Combining,
    batch: run.Transients,
    averaged: run.Averaged,
    settings: Options,
    level: float,
) -> Evidence:
    voters, share, timing = _voters(averaged), np.nan, timing_of(raw.scan, settings, Log())
    ratio = _vote([setup.sampling.water_over_singlets(averaged.fids[v]) for v in voters])
    pairs = [_quartiles(batch.fids[v]) for v in voters]
    # Beside full water, it is the weak transients that are at fault.
    sizes = [
        np.linalg.norm(pair, axis=-1)
        for pair in pairs
        if setup.sampling.water_over_singlets(pair[1]) < CLEARLY_UNSUPPRESSED
    ]
    if water is not None and averaged.water is not None:
        own = voters[:1] if raw.one_voxel else voters
        share = share_left(
            raw.scan, water.scan, timing, averaged.fids[own], averaged.water[own], settings
        )
    return Evidence(
        header=raw.scan.header.get("WaterSuppressed"),
        over_singlets=ratio if setup.align_on_water else min(ratio, TALL_WATER),
        te=timing.te or 0,
        unsteadiness=min((strong / (weak + 1e-300) for weak, strong in sizes), default=1),
        share=share,
        level=level,
    )


def _check_water_scan(water: Scan, setup: Combining, averaged: run.Averaged, log: Log) -> None:
    assert averaged.water is not None
    ratio = _vote(
        [setup.of_water.water_over_singlets(averaged.water[v]) for v in _voters(averaged)]
    )
    log.decide("water_scan", "used", f"its water is {ratio:.3g} times its singlets")
    if not ratio > TALL_WATER:
        raise InputError(f"{water.name}: not a water reference: its water is suppressed")


def decide_combining(
    raw: Raw, water: Raw | None, settings: Options, log: Log, level: float = np.nan
) -> tuple[Combining, run.Averaged]:
    """How to combine a voxel's transients, and these voxels combined so.

    `level` is that of the concentrations which the scan's own water has given, if it was tried.
    """
    own_log, threads = Log(), settings["threads"]
    setup, batch = combine_coils(raw, water, threads, own_log)
    sampling, voters = setup.sampling, [batch.fids[v] for v in _voters(batch)]
    is_wet = settings["suppressed"] is False
    among = not is_wet and _vote([_holds_water_scans(fids, sampling) for fids in voters]) > 0
    height = _vote([sampling.water_over_singlets(_quartiles(fids)[1]) for fids in voters])
    source = Water.AMONG_TRANSIENTS if among and water is None else setup.water
    setup = replace(
        setup, water=source, align_on_water=is_wet or height > TALL_WATER, holds_water_scans=among
    )
    cycled, as_plain = _stated_cycle(raw.scan, settings, own_log), Log()
    if not cycled:
        averaged = run.average(setup, batch, threads)
        seen = _evidence(raw, water, setup, batch, averaged, settings, level)
        if not is_suppressed(seen, settings, as_plain):
            cycled = cycled is None and _looks_cycled(setup, batch, settings, own_log)
            setup, averaged = (
                replace(setup, water=Water.OWN),
                replace(averaged, water=None, eddy=None),
            )
        elif setup.align_on_water:
            # However tall, a residue need not keep its phase against the metabolites.
            setup = replace(setup, align_on_water=False)
            averaged = run.average(setup, batch, threads)
    if cycled:
        own_log.decide("suppressed", False, "a metabolite cycle keeps its water")
        setup = Combining(sampling, sampling, Water.CYCLE)
        averaged = run.average(setup, replace(batch, water=batch.fids[:, :0]), threads)
        if not _voters(averaged):
            raise InputError("no metabolite cycle is complete")
    else:
        own_log.extend(as_plain)
    if water is not None and not setup.water.suppressed:
        found = decide_combining(raw, None, settings | {"suppressed": False}, log)
        log.decisions["suppressed"] = why = own_log.decisions["suppressed"]
        log.flag(
            "water_unused",
            f"The water scan was not used: the scan is unsuppressed ({why['evidence']}), so its own water "
            "is the reference." + " To use the water scan, add --suppressed." * (not cycled),
        )
        return found
    log.extend(own_log)
    if among and not cycled:
        count = typical((averaged.fates == run.Fate.WATER).sum(axis=1))
        log.note(
            f"{count:.0f} of the transients are water scans, and were set apart. "
            "If they are the scan and the rest is empty, use --no-suppressed."
        )
    if water is not None:
        _check_water_scan(water.scan, setup, averaged, log)
    return setup, averaged
