"""From a method's answers to its scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nwsmrs.bench.problems import WATER_BAND_HZ, Case, LineCase, WaterCase
from nwsmrs.bench.worker import Answer
from nwsmrs.core.arrays import Complexes, Reals, times
from nwsmrs.core.scores import Score

_FEWEST_FOR_STATISTICS = 5


def _line_errors(case: LineCase, lines: Complexes) -> Reals:
    frequency, _, amplitude = lines[:, np.isfinite(lines).all(axis=0)]
    if frequency.size == 0:
        return np.full((2, len(case.frequency)), np.nan)
    nearest = abs(frequency.real - case.frequency[:, None]).argmin(axis=1)
    miss_hz = frequency.real[nearest] - case.frequency
    errors = np.array([abs(amplitude[nearest]) - case.amplitude, miss_hz])
    return np.where(abs(miss_hz) < case.reach_hz, errors, np.nan)


def _without_water(case: WaterCase, fid: Complexes, lines: Complexes) -> Complexes:
    usable = np.isfinite(lines).all(axis=0)
    if not usable.any():
        return np.full_like(fid, np.nan)
    low, high = WATER_BAND_HZ
    is_water = usable & (lines[0].real > low) & (lines[0].real < high)
    frequency, damping, amplitude = lines[:, is_water]
    rates = 2j * np.pi * frequency.real - damping.real
    return fid - np.exp(times(case.length, case.dwell)[:, None] * rates) @ amplitude


def _errors(case: Case, answers: Sequence[Answer], whole_grids: bool) -> Reals:
    """Trials, by amplitude and frequency, by signals. NaN where a trial failed."""
    no_lines = np.empty((3, 0), complex)
    lines = [no_lines if answer.value is None else answer.value for answer in answers]
    if isinstance(case, LineCase):
        return np.array([_line_errors(case, found) for found in lines])
    assert isinstance(case, WaterCase)
    if not whole_grids:
        pairs = zip(case.fids, lines, strict=False)
        clean = np.array([_without_water(case, fid, found) for fid, found in pairs])
    else:
        clean = lines[0] if lines[0].shape == case.fids.shape else case.fids * np.nan
    errors = (clean @ case.estimator.T).real - case.amplitude
    # An error as large as the metabolite means that the water is still there.
    return np.where(abs(errors) < case.amplitude, errors, np.nan)[:, None]


def _reason(case: Case, answers: Sequence[Answer], errors: Reals) -> str:
    """Why trials failed, if any did."""
    if raised := next((answer.error for answer in answers if answer.error), ""):
        return raised
    failed = np.flatnonzero(~np.isfinite(errors).all(axis=(1, 2)))
    if failed.size == 0:
        return ""
    found = answers[min(failed[0], len(answers) - 1)].value
    assert found is not None
    if not np.isfinite(found).all(axis=0).any():
        return "it returned no finite result"
    if not isinstance(case, LineCase):
        return "after water removal, a metabolite is off by more than its own size"
    line = np.isnan(errors[failed, 0]).sum(axis=0).argmax()
    return f"no pole within {case.reach_hz[line]:g} Hz of the line at {case.frequency[line]:g} Hz"


def _bias(errors: Reals) -> float:
    return float(np.sqrt(np.mean(errors.mean(axis=0) ** 2)))


def _variance_ratio(errors: Reals, bound: Reals) -> float:
    return float(np.exp(np.mean(np.log(errors.var(axis=0, ddof=1) / bound**2))))


def score(method: str, case: Case, answers: Sequence[Answer], whole_grids: bool) -> Score:
    values: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        errors = _errors(case, answers, whole_grids)
        good = errors[np.isfinite(errors).all(axis=(1, 2))]
        if len(good) >= _FEWEST_FOR_STATISTICS:
            values["amplitude_bias"] = _bias(good[:, 0] / case.amplitude)
            values["amplitude_variance_ratio"] = _variance_ratio(good[:, 0], case.amplitude_bound)
            if isinstance(case, LineCase):
                misses = good[:, 1]
                values["frequency_bias_hz"] = _bias(misses)
                values["frequency_variance_ratio"] = _variance_ratio(misses, case.frequency_bound)
    if timed := [answer for answer in answers if not answer.error]:
        per_call = len(case.fids) if whole_grids else 1
        values["time_ms"] = 1e3 * float(np.median([answer.seconds for answer in timed])) / per_call
        values["peak_memory_mb"] = max(timed[-1].peak_bytes, 0) / 1e6
    outcome = "ok" if len(good) else "failed", len(errors), 1 - len(good) / len(errors)
    message = _reason(case, answers, errors)
    return Score(
        method, case.problem, case.length, case.snr_db, *outcome, message=message, **values
    )
