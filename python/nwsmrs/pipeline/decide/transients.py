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
from nwsmrs.kernels.lines import Sampling
from nwsmrs.pipeline import run
from nwsmrs.pipeline.recipe import Combining, Water

# Unsuppressed water stands 500 to 2000 times above the singlets; residual water seldom 100 times.
_TALL_WATER, _LIKELY_UNSUPPRESSED, _CLEARLY_UNSUPPRESSED = 20, 130, 400
# A third of the voxels suffices, since lipid hides the water's dominance in others.
_DECIDING_QUANTILE = 2 / 3
_MOST_VOTERS, _MOST_TESTED_TRANSIENTS = 16, 64
_FEWEST_ZEROS = 8  # fewer at the end may be chance, in integer samples
_CYCLED_CONTRAST = 2.2  # noise alone seldom makes one side's tallest line twice the other's
_SINGLETS_PPM, _MIRRORED_SINGLETS_PPM = (1.85, 3.3), (6.0, 7.45)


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
        setup = Combining(sampling, sampling_of(water, log), Water.SCAN)
        theirs = water.fids[: 1 if raw.one_voxel else None, ..., : setup.of_water.length]
        if theirs.shape[2] != coils:
            log.flag(
                "coil_mismatch",
                "The water scan has another number of coils, so its scale may not match the "
                "scan's: use ratios, not concentrations.",
            )
    if coils > 1:
        log.step("RF coil combination", f"{coils} coils, weighted by sensitivity over noise")
    if not raw.one_voxel:
        return setup, run.combine_coils(fids, theirs, raw.scan.noise, threads)
    done = run.combine_coils(fids.reshape(1, -1, *fids.shape[2:]), theirs, raw.scan.noise, threads)
    if done.figures["status"][0]:
        raise InputError(f"{raw.scan.name}: the coils hold no signal")
    shared = np.broadcast_to(done.water, (len(fids), *done.water.shape[1:]))
    return setup, run.transients_of(done.fids.reshape(*fids.shape[:2], -1), shared)


def _voters(batch: run.Batch) -> list[int]:
    good = np.flatnonzero(batch.figures["status"] == Status.OK)
    return good[:: len(good) // _MOST_VOTERS + 1].tolist()


def _vote(values: list[float]) -> float:
    finite = np.sort([value for value in values if np.isfinite(value)] or [0])
    return float(finite[int(_DECIDING_QUANTILE * len(finite))])


def _usual_transient(fids: Complexes) -> Complexes:
    """A strong one of those that are neither empty nor water scans."""
    sizes = np.linalg.norm(fids, axis=-1)
    own = np.flatnonzero((sizes > 0) & (sizes < _core.water_threshold(fids)))
    return fids[own[np.argsort(sizes[own])[-1 - len(own) // 4]] if len(own) else 0]


def _holds_water_scans(fids: Complexes, sampling: Sampling) -> bool:
    strong = fids[np.linalg.norm(fids, axis=-1) > _core.water_threshold(fids)]
    return (
        len(strong) > 0
        and sampling.water_over_singlets(strong[0]) > _TALL_WATER
        and sampling.water_over_singlets(_usual_transient(fids)) < _LIKELY_UNSUPPRESSED
    )


def _cycled_contrast(difference: Complexes, total: Complexes, axis: Sampling) -> float:
    """Noise and unstable sidebands are the same on both sides, and cycled lines cancel in the sum."""
    water_hz = axis.tallest(total, axis.search_hz())[0]
    upfield, downfield = (
        axis.tallest(difference, (water_hz + axis.band(*ppm)[0], water_hz + axis.band(*ppm)[1]))[1]
        for ppm in (_SINGLETS_PPM, _MIRRORED_SINGLETS_PPM)
    )
    return upfield / max(
        downfield, axis.tallest(abs(total) + 0j, axis.band(*_SINGLETS_PPM))[1], 1e-300
    )


def _is_cycled(
    scan: Scan, setup: Combining, batch: run.Transients, settings: Options, log: Log
) -> bool:
    stated = settings["cycled"]
    if stated is not None or size_of(scan, axes_tagged(scan, CYCLE)) == 2:
        log.decide("cycled", stated is not False, "DIM_METCYCLE" if stated is None else "--cycled")
        return stated is not False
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


def _is_suppressed(scan: Scan, setup: Combining, batch: run.Averaged, log: Log) -> bool:
    """The header only decides where the data cannot."""
    ratio = _vote([setup.sampling.water_over_singlets(batch.fids[v]) for v in _voters(batch)])
    says = scan.header.get("WaterSuppressed")
    limit, header = _LIKELY_UNSUPPRESSED, "is silent"
    if isinstance(says, bool):
        limit, header = (_CLEARLY_UNSUPPRESSED, "says so") if says else (_TALL_WATER, "denies it")
    found = not (setup.align_on_water and ratio > limit)
    log.decide(
        "suppressed", found, f"the water is {ratio:.3g} times the singlets; the header {header}"
    )
    return found


def decide_combining(
    raw: Raw, water: Raw | None, settings: Options, log: Log
) -> tuple[Combining, run.Averaged]:
    """How to combine a voxel's transients, and these voxels combined so."""
    own_log, threads = Log(), settings["threads"]
    setup, batch = combine_coils(raw, water, threads, own_log)
    sampling, voters = setup.sampling, [batch.fids[v] for v in _voters(batch)]
    among = _vote([_holds_water_scans(fids, sampling) for fids in voters]) > 0
    height = _vote([sampling.water_over_singlets(_usual_transient(fids)) for fids in voters])
    source = Water.AMONG_TRANSIENTS if among and water is None else setup.water
    setup = replace(
        setup, water=source, align_on_water=height > _TALL_WATER, holds_water_scans=among
    )
    cycled = _is_cycled(raw.scan, setup, batch, settings, own_log)
    if cycled:
        own_log.decide("suppressed", False, "a metabolite cycle keeps its water")
        setup = Combining(sampling, sampling, Water.CYCLE)
        batch = replace(batch, water=batch.fids[:, :0])
    averaged = run.average(setup, batch, threads)
    if not cycled and not _is_suppressed(raw.scan, setup, averaged, own_log):
        setup, averaged = replace(setup, water=Water.OWN), replace(averaged, water=None)
    if water is not None and not setup.water.suppressed:
        log.note("The scan is unsuppressed, so its own water is the reference, not the water scan.")
        return decide_combining(raw, None, settings, log)
    log.extend(own_log)
    if cycled and not _voters(averaged):
        raise InputError("no metabolite cycle is complete")
    if among and not cycled:
        count = typical((averaged.fates == run.Fate.WATER).sum(axis=1))
        log.note(f"{count:.0f} of the transients are water scans, and were set apart.")
    if water is not None and averaged.water is not None:
        ratio = _vote(
            [setup.of_water.water_over_singlets(averaged.water[v]) for v in _voters(averaged)]
        )
        log.decide("water_scan", "used", f"its water is {ratio:.3g} times its singlets")
        if not ratio > _TALL_WATER:
            raise InputError(f"{water.scan.name}: not a water reference: its water is suppressed")
    return setup, averaged
