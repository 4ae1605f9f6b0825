"""From transients to one water-free spectrum per b-value and direction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs._arrays import Complexes, shifted
from nwsmrs._errors import InputError, Log
from nwsmrs._sidebands import Removal
from nwsmrs.decay.bvalues import Weighting
from nwsmrs.decay.motion import compensate_motion
from nwsmrs.preprocess import cycling
from nwsmrs.preprocess.combine import average
from nwsmrs.preprocess.kind import WATER_SEARCH_PPM, Axis, water_over_singlets
from nwsmrs.preprocess.separate import Separated, separate_suppressed, separate_unsuppressed

TRANSIENT_COLUMNS = (
    *("transient", "b", "direction", "half", "amplitude", "amplitude_sd", "frequency", "phase"),
    *("lorentz", "gauss", "width", "width_sd", "reference", "weight", "reason"),
)
# Water this many times the singlets is clean enough to correct eddy currents or sidebands with.
_STRONG_WATER = 30


@dataclass(frozen=True)
class Motion:
    method: str
    quantile: float
    threads: int | None


def _jitter(fids: Complexes, axis: Axis, motion: Motion) -> float:
    """How much the water varies where motion matters least; 2% at most."""
    found = compensate_motion(fids, axis.dwell, method="none", threads=motion.threads)
    sizes = found.water.amplitude[found.water.status == 0]
    if len(sizes) < 6:
        return 0.0
    # The top eighth is still even here; in a normal distribution it spreads 0.42 times as much.
    top = np.sort(sizes)[-max(len(sizes) // 8, 3) :]
    return float(min(np.std(top, ddof=1) / top.mean() / 0.42, 0.02))


def compensated(
    fids: Complexes, weighting: Weighting, axis: Axis, cycled: bool, motion: Motion, log: Log
) -> tuple[list[list[Complexes]], list[dict[str, Any]]]:
    """The mean of each half of each condition, and a row for each transient."""
    means: list[list[Complexes]] = []
    rows, weak = [], []
    for c, b in enumerate(weighting.b):
        numbers = np.flatnonzero(weighting.condition == c)
        if cycled:
            groups = [numbers[own] for own in cycling.half_indices(fids[numbers], log)]
        else:
            groups = [numbers[fids[numbers].any(axis=-1)]]
        if not len(groups[0]):
            raise InputError(f"all transients at b = {b:g} s/mm² are empty")
        if c == 0:
            jitter = _jitter(fids[groups[0]], axis, motion)
        means.append([])
        for half, group in enumerate(groups):
            found = compensate_motion(
                fids[group],
                axis.dwell,
                method=motion.method,
                quantile=motion.quantile,
                jitter=jitter,
                band=axis.around_water(WATER_SEARCH_PPM),
                threads=motion.threads,
            )
            if found.status:
                raise InputError(
                    f"all transients at b = {b:g} s/mm² were rejected, since their water is "
                    "too weak; use --motion auto"
                )
            weak += [b] * bool(found.fell_back)
            # Each half is left where the header puts the water, like a scan that was never moved.
            was_centred = motion.method != "none" and (
                np.isfinite(found.reference) or not found.water.status.any()
            )
            means[-1].append(
                shifted(found.fid, axis.dwell, axis.water_hz) if was_centred else found.fid
            )
            line = found.water
            values = (
                line.amplitude,
                line.sd.amplitude,
                line.frequency,
                line.phase,
                line.lorentz,
                line.gauss,
                line.width,
                line.sd.width,
            )
            for j, number in enumerate(group):
                own = (
                    number + 1,
                    b,
                    weighting.direction[c] + 1 or None,
                    half + 1 if cycled else None,
                    *(column[j] for column in values),
                    found.reference,
                    found.weight[j],
                    found.reasons[found.reason[j]],
                )
                rows.append(dict(zip(TRANSIENT_COLUMNS, own, strict=True)))
    if weak:
        listed = ", ".join(f"{b:g}" for b in sorted(set(weak)))
        log.flag(
            "motion_fallback",
            f"At b = {listed} s/mm² the water is too weak for motion compensation, which fell "
            "back to phase correction alone. Motion there would raise the ADCs.",
        )
    return means, sorted(rows, key=lambda row: row["transient"])


def self_aligned(
    fids: Complexes, weighting: Weighting, axis: Axis, motion: Motion, log: Log
) -> tuple[list[Complexes], list[dict[str, Any]]]:
    """Suppressed transients: aligned on their metabolites, and never rescaled on residual water."""
    means, rows = [], []
    for c, b in enumerate(weighting.b):
        numbers = np.flatnonzero((weighting.condition == c) & fids.any(axis=-1))
        if not len(numbers):
            raise InputError(f"all transients at b = {b:g} s/mm² are empty")
        mean, kept = (
            (fids[numbers].mean(0), numbers >= 0)
            if motion.method == "none"
            else average(fids[numbers], axis, False, Log())
        )
        means.append(mean)
        rows += [
            {
                "transient": n + 1,
                "b": b,
                "direction": weighting.direction[c] + 1 or None,
                "weight": good / kept.sum(),
                "reason": "" if good else "outlier",
            }
            for n, good in zip(numbers, kept, strict=True)
        ]
    return means, sorted(rows, key=lambda row: row["transient"])


def _water_only(water: Complexes, axis: Axis) -> Separated:
    return separate_unsuppressed(water, axis, Removal(method="none"), Log())


def with_reference(
    fid: Complexes, axis: Axis, water: Complexes | None, water_axis: Axis, log: Log
) -> Separated:
    """Weak water is still measured, but corrects nothing."""
    if water is None or water_over_singlets(water, water_axis) > _STRONG_WATER:
        return separate_suppressed(fid, axis, water, water_axis, log)
    return replace(
        separate_suppressed(fid, axis, None, None, log), water=_water_only(water, water_axis).water
    )


def separated(halves: list[Complexes], axis: Axis, removal: Removal, log: Log) -> Separated:
    if len(halves) == 2:
        difference, total = cycling.difference_and_sum(halves[0], halves[1], axis)
        return with_reference(difference, axis, total, axis, log)
    if water_over_singlets(halves[0], axis) > _STRONG_WATER:
        return separate_unsuppressed(halves[0], axis, removal, log)
    # The sidebands have faded with the water.
    return with_reference(halves[0], axis, halves[0], axis, log)
