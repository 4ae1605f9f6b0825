"""Coils and transients combined into one FID per condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import EVERYWHERE, Booleans, Complexes
from nwsmrs._errors import InputError, Log
from nwsmrs._scan import Scan
from nwsmrs.preprocess import cycling
from nwsmrs.preprocess.axes import Arranged, arrange
from nwsmrs.preprocess.kind import Axis, is_unsuppressed, tallest, water_transients

MIN_LENGTH = 64
MAX_LENGTH = 1 << 16
MAX_COILS = 256
MAX_DRIFT_PPM = 0.25


@dataclass(frozen=True)
class Combined:
    fids: Complexes
    """One per condition."""
    axis: Axis
    unsuppressed: bool
    transients: int
    rejected: int
    water: Complexes | None = None
    """The water reference, for a suppressed scan that has one."""
    water_axis: Axis | None = None
    cycled: bool = False
    """Whether `fids` and `water` are the difference and the sum of a metabolite cycle."""


def axis_of(scan: Scan) -> Axis:
    # A centre near the water's shift is only another convention for where the water is.
    water_ppm = scan.number("SpecFreqChemShift") or 4.65
    water_ppm = water_ppm if 4.4 < water_ppm < 5 else 4.65
    return Axis(scan.dwell, scan.mhz, (water_ppm - scan.centre_ppm) * scan.mhz)


def checked(scan: Scan, log: Log) -> Arranged:
    """The scan's FIDs without zero-filling, once they are known to be usable."""
    arranged = arrange(scan)
    for note in scan.notes:
        log.note(note)
    if not np.isfinite(arranged.fids).all():
        raise InputError(f"{scan.name}: a sample is not finite (NaN or infinity)")
    filled = np.flatnonzero(arranged.fids.any(axis=(0, 1, 2)))
    if not arranged.fids.any(axis=(1, 2, 3)).all():
        raise InputError(f"{scan.name}: no signal: all samples of a spectrum are zero")
    length = scan.length if filled[-1] + 8 > scan.length else filled[-1] + 1
    if not MIN_LENGTH <= length <= MAX_LENGTH:
        raise InputError(
            f"{scan.name}: {length} points; {MIN_LENGTH} to {MAX_LENGTH} are supported"
        )
    if arranged.fids.shape[2] > MAX_COILS:
        raise InputError(f"{scan.name}: more than {MAX_COILS} coils")
    if scan.dwell * scan.mhz > 1 / 3:
        raise InputError(f"{scan.name}: a dwell of {scan.dwell:g} s covers less than 3 ppm")
    if length < scan.length:
        log.note(f"The last {scan.length - length} samples are zero-filling and were left out.")
    return replace(arranged, fids=arranged.fids[..., :length])


def coil_weights(fids: Complexes, log: Log, noise: Complexes | None = None) -> Complexes:
    """For FIDs with coils and time on the last two axes."""
    if fids.shape[-2] == 1:
        return np.ones(1, complex)
    log.step("RF coil combination", f"{fids.shape[-2]} coils, weighted by sensitivity over noise")
    return _core.coil_weights(fids, noise)


def alignment_band(fids: Complexes, axis: Axis, unsuppressed: bool) -> tuple[float, float]:
    """Residual water is unstable, so suppressed transients are aligned on their metabolites."""
    if unsuppressed:
        return EVERYWHERE
    water_hz, water = tallest(fids[0], axis, axis.around_water(0.7))
    if water > 3 * tallest(fids[0], axis, axis.band(1.8, 3.5))[1]:
        axis = axis.centred(water_hz)
    return axis.band(1.7, 4.0)


def average(
    fids: Complexes, axis: Axis, unsuppressed: bool, log: Log, what: str = "transients"
) -> tuple[Complexes, Booleans]:
    """The mean of one condition's transients, and which of those that are not empty were kept."""
    present = fids.any(axis=-1)
    if not present.all():
        log.flag("empty_transients", f"{(~present).sum()} empty {what} were left out.")
    fids = fids[present]
    if len(fids) == 1:
        return fids[0], np.ones(1, bool)
    band = alignment_band(fids, axis, unsuppressed)
    mean, shift_hz, _, kept, _ = _core.average(fids, axis.dwell, band, MAX_DRIFT_PPM * axis.mhz, 1)
    on = "water" if unsuppressed else "metabolites"
    log.step("Frequency and phase correction", f"{what} aligned on the {on}")
    log.step("Signal averaging", f"mean of {kept.sum()} of {len(fids)} {what}")
    if not kept.all():
        numbers = ", ".join(str(n + 1) for n in np.flatnonzero(present)[~kept][:20])
        message = f"{(~kept).sum()} of {len(fids)} {what} were rejected as outliers ({numbers})."
        log.flag("rejected_transients", message) if kept.mean() < 0.8 else log.note(message)
    if (drift := np.ptp(shift_hz[kept])) > 0.1 * axis.mhz:
        log.flag("drift", f"The frequency drifted by {drift:.0f} Hz; the subject may have moved.")
    return mean, kept


def weighted(fids: Complexes, weights: Complexes) -> Complexes:
    return np.einsum("...ct,c->...t", fids, weights, dtype=complex)


def _counts(verdicts: Sequence[Booleans]) -> tuple[int, int]:
    kept = np.concatenate(verdicts)
    return len(kept), int((~kept).sum())


def _cycled(conditions: list[Complexes], axis: Axis, log: Log) -> Combined:
    differences, sums, verdicts = [], [], []
    for fids in conditions:
        halves = [
            average(fids[half], axis, True, log, "transients of a half")
            for half in cycling.half_indices(fids, log)
        ]
        difference, total = cycling.difference_and_sum(halves[0][0], halves[1][0], axis)
        differences.append(difference)
        sums.append(total)
        verdicts += [half[1] for half in halves]
    # The conditions must share the phase of the water that will correct them all.
    turns = [cycling.offset_from(sums[0], total, axis, EVERYWHERE).conj() for total in sums]
    fids = np.array(differences) * turns
    return Combined(fids, axis, False, *_counts(verdicts), sums[0], axis, cycled=True)


def combine(
    scan: Scan, arranged: Arranged, water: Scan | None, log: Log, cycled: bool | None = None
) -> Combined:
    axis, fids = axis_of(scan), arranged.fids
    references = None
    if water is not None:
        if abs(water.mhz / scan.mhz - 1) > 0.01:
            raise InputError(f"{water.name}: taken at {water.mhz:g} MHz, the scan at {scan.mhz:g}")
        references = checked(water, log).fids
    if references is not None and references.shape[2] == fids.shape[2]:
        weights = coil_weights(references, log, scan.noise)
    else:
        weights = coil_weights(fids, log, scan.noise)
    fids = weighted(fids, weights)

    reference, water_axis = None, axis
    if water is not None and references is not None:
        water_axis = axis_of(water)
        if references.shape[2] != len(weights):
            log.flag(
                "coil_mismatch",
                "The water scan has another number of coils, so its scale may not match the "
                "scan's: use ratios, not concentrations.",
            )
            weights = coil_weights(references, log)
        reference = weighted(references[0], weights)
    among = np.array([water_transients(condition, axis) for condition in fids])
    if among.any():
        log.note(f"{among.sum()} of the transients are water scans, and were set apart.")
        reference = fids[among] if reference is None else reference

    conditions = [condition[~skip] for condition, skip in zip(fids, among, strict=True)]
    typical = conditions[0][
        np.argsort(np.linalg.norm(conditions[0], axis=1))[-1 - len(conditions[0]) // 4]
    ]
    header_says = scan.header.get("WaterSuppressed")
    on_water = is_unsuppressed(typical, axis, False)
    if cycling.is_cycled(scan, [conditions[0]], axis, cycled, log):
        return _cycled(conditions, axis, log)
    means, verdicts = zip(*(average(c, axis, on_water, log) for c in conditions), strict=True)
    unsuppressed = on_water and is_unsuppressed(means[0], axis, header_says)
    combined = Combined(np.array(means), axis, unsuppressed, *_counts(verdicts))
    if reference is None:
        return combined
    mean = average(reference, water_axis, True, log, "water transients")[0]
    if not is_unsuppressed(mean, water_axis, False):
        raise InputError(f"{(water or scan).name}: not a water reference: its water is suppressed")
    return replace(combined, water=mean, water_axis=water_axis)
