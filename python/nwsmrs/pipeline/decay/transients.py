"""From transients to one FID per b-value and direction."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, Integers, shifted
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import DiffusionOptions
from nwsmrs.kernels.lines import Sampling
from nwsmrs.kernels.motion import Compensation, compensate_motion, corrected_pairs, rough_phases
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decay.bvalues import Weighting, listed
from nwsmrs.pipeline.decide.suppression import TALL_WATER
from nwsmrs.pipeline.recipe import Combining, Water

_STEPS = {
    "auto": "MoCom after Döring et al. 2018, with a reference level that allows for noise",
    "quantile": "MoCom of Döring et al. 2018",
    "phase": "frequency and phase only",
}
_PHASED_PPM = (1.8, 3.4)  # the singlets, clear of lipid and of residual water
_REASONS = {run.Fate.REJECTED: "outlier", run.Fate.MOVED: "moved"}
_OF_THE_WATER = ("amplitude", "frequency", "phase", "lorentz", "gauss", "width")


def _jitter(fids: Complexes, axis: Sampling, threads: int | None) -> float:
    """How much the water varies where motion matters least; 2% at most."""
    found = compensate_motion(fids, axis.dwell_s, method="none", threads=threads)
    sizes = found.water.amplitude[found.water.status == 0]
    if len(sizes) < 6:
        return 0.0
    # The top eighth is still even here; in a normal distribution it spreads 0.42 times as much.
    top = np.sort(sizes)[-max(len(sizes) // 8, 3) :]
    return float(min(np.std(top, ddof=1) / top.mean() / 0.42, 0.02))


def _groups(
    fids: Complexes, weighting: Weighting, condition: int, cycled: Sampling | None
) -> list[Integers]:
    """The numbers of a condition's transients, by half of the cycle. Only whole cycles count."""
    numbers, halves = np.flatnonzero(weighting.condition == condition), 2 if cycled else 1
    cycles = numbers[: len(numbers) // halves * halves].reshape(-1, halves)
    cycles = cycles[np.all(fids[cycles].any(axis=-1), axis=1)]
    if not len(cycles):
        raise InputError(
            f"all transients at b = {weighting.b[condition]:g} s/mm² are unpaired. If that is the "
            "scanner's jitter, give the nominal b-values with --bvals"
        )
    if cycled and cycled.water_over_singlets(fids[cycles[0, 0]]) > TALL_WATER:
        seen = np.array(_core.cycle_halves(fids[cycles.ravel()], cycled.dwell_s, cycled.mhz))
        if 0 < seen.sum() < len(seen):
            return [cycles.ravel()[seen == half] for half in (0, 1)]
    return list(cycles.T)


def _rows(numbers: Integers, weighting: Weighting, **columns: Any) -> list[dict[str, Any]]:
    own = weighting.condition[numbers[0]]
    shared = {"b": weighting.b[own], "direction": weighting.direction[own] + 1 or None}
    named = {"transient": numbers + 1} | shared | columns
    values = (np.broadcast_to(column, len(numbers)).tolist() for column in named.values())
    return [dict(zip(named, row, strict=True)) for row in zip(*values, strict=True)]


def _of_the_water(found: Compensation) -> dict[str, Any]:
    return {name: getattr(found.water, name) for name in _OF_THE_WATER} | {
        "amplitude_sd": found.water.sd.amplitude,
        "width_sd": found.water.sd.width,
        "reference": found.reference,
        "weight": found.weight,
        "reason": [found.reasons[reason] for reason in found.reason],
    }


def _compensated(
    fids: Complexes,
    weighting: Weighting,
    axis: Sampling,
    halves: int,
    settings: DiffusionOptions,
    log: Log,
) -> tuple[Complexes, list[dict[str, Any]]]:
    """The mean of each half of each condition, and a row for each transient."""
    means, rows, weak = np.zeros((len(weighting.b), halves, fids.shape[1]), complex), [], set()
    method, threads = settings["motion"], settings["threads"]
    groups = [_groups(fids, weighting, c, axis if halves > 1 else None) for c in range(len(means))]
    jitter = _jitter(fids[groups[0][0]], axis, threads)
    by_pairs = bool(settings["preset"]) and halves > 1 and method != "none"
    if by_pairs:
        log.step("Eddy current correction", "each pair of a cycle by the phase of its own water")
    for c, b in enumerate(weighting.b):
        own = [fids[group] for group in groups[c]]
        if by_pairs:
            both = corrected_pairs(own[0], own[1], axis.dwell_s)
            own = np.split(shifted(both, axis.dwell_s, axis.water_hz), [len(own[0])])
        for half, group in enumerate(groups[c]):
            found = compensate_motion(
                own[half],
                axis.dwell_s,
                method=method,
                quantile=settings["quantile"],
                jitter=jitter,
                band=axis.search_hz(),
                threads=threads,
            )
            if found.status:
                raise InputError(
                    f"all transients at b = {b:g} s/mm² were rejected, since their water is "
                    "too weak; use --motion auto"
                )
            weak |= {b} if found.fell_back else set()
            # Each half is left where the header puts the water, like a scan that was never moved.
            was_centred = method != "none" and (
                np.isfinite(found.reference) or not found.water.status.any()
            )
            means[c, half] = shifted(found.fid, axis.dwell_s, axis.water_hz if was_centred else 0)
            rows += _rows(
                group, weighting, half=half + 1 if halves > 1 else None, **_of_the_water(found)
            )
    if method != "none":
        log.step("Motion compensation", _STEPS[method])
    if weak:
        log.flag(
            "motion_fallback",
            f"At {listed(sorted(weak))} the water is too weak for motion "
            "compensation, which fell back to phase correction alone. Motion there would raise the ADCs.",
        )
    return means, rows


def _self_aligned(
    fids: Complexes, weighting: Weighting, setup: Combining, settings: DiffusionOptions, log: Log
) -> tuple[Complexes, list[dict[str, Any]]]:
    """Suppressed transients are never rescaled on their residual water."""
    means, rows = [], []
    for c in range(len(weighting.b)):
        (group,) = _groups(fids, weighting, c, None)
        mean, fates = fids[group].mean(axis=0, keepdims=True), np.full(len(group), run.Fate.KEPT)
        if settings["motion"] != "none":
            log.step("Frequency and phase correction", "transients aligned on the metabolites")
            own = replace(setup, water=Water.NONE, of_water=setup.sampling, align_on_water=False)
            axis = setup.sampling
            low, high = np.add(axis.band(*_PHASED_PPM), axis.water_hz)
            turns = np.exp(-1j * rough_phases(fids[group], axis.dwell_s, (low, high)))
            found = run.average(own, run.transients_of(fids[None, group] * turns[:, None]), 1)
            mean, fates = found.fids, found.fates[0]
        means.append(mean)
        reasons = [_REASONS.get(fate, "") for fate in fates]
        kept = np.array([not reason for reason in reasons])
        rows += _rows(group, weighting, weight=kept / kept.sum(), reason=reasons)
    if settings["motion"] in ("auto", "quantile"):
        log.flag(
            "motion_fallback",
            "The scan is water-suppressed, so motion compensation fell back to phase correction alone.",
        )
    return np.array(means), rows


def _slipped(rows: list[dict[str, Any]]) -> int:
    """The transients that are not of the half that their place among their condition's says."""
    places: defaultdict[Any, Iterator[int]] = defaultdict(lambda: cycle((1, 2)))
    return sum(row["half"] != next(places[row["b"], row["direction"]]) for row in rows)


def average_conditions(
    fids: Complexes, weighting: Weighting, setup: Combining, settings: DiffusionOptions, log: Log
) -> tuple[run.Averaged, list[dict[str, Any]]]:
    """A voxel for each condition, and a row for each transient. `fids` have their coils combined."""
    axis, is_cycled = setup.sampling, setup.water == Water.CYCLE
    if setup.water.suppressed:
        means, rows = _self_aligned(fids, weighting, setup, settings, log)
    else:
        means, rows = _compensated(fids, weighting, axis, 1 + is_cycled, settings, log)
    halves = Combining(axis, axis, Water.CYCLE if is_cycled else Water.NONE)
    averaged = run.average(halves, run.transients_of(means), settings["threads"])
    rows.sort(key=lambda row: row["transient"])
    filled = fids.any(axis=-1).sum()
    counts = {
        "": len(rows),
        "rejected_": sum(bool(row["reason"]) for row in rows),
        "moved_": sum(row["reason"] == "moved" for row in rows),
        "empty_": len(fids) - filled,
        "lone_": filled - len(rows),
        "slipped_": _slipped(rows) if is_cycled else 0,
    }
    for kind, count in counts.items():
        averaged.figures[f"{kind}transients"][0] = count
    return averaged, rows


def water_per_condition(
    fids: Complexes,
    theirs: Weighting,
    ours: Weighting,
    axis: Sampling,
    settings: DiffusionOptions,
    log: Log,
) -> tuple[Complexes, np.ndarray]:
    """The water scan's mean for each of the scan's conditions, and whether it is of its b-value."""
    means = _compensated(fids, theirs, axis, 1, settings, Log())[0][:, 0]
    same = np.isclose(ours.b[:, None], theirs.b) & (
        (ours.direction[:, None] == theirs.direction) | (theirs.direction < 0)
    )
    if len(theirs.b) == len(ours.b) and np.allclose(theirs.b, ours.b):
        same = np.eye(len(ours.b), dtype=bool)
    if not same.any(axis=1).all():
        log.flag(
            "water_missing",
            "The water scan lacks some of the scan's b-values; those spectra were corrected by its "
            "lowest, which leaves the eddy currents of their own gradients.",
        )
    return means[same.argmax(axis=1)], same.any(axis=1)
