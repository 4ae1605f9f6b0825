"""The loops of motion compensation over transients (Döring et al. 2018, Eq. 6 to 10)."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from nwsmrs.core.arrays import Complexes, Integers, Reals

KEPT, NO_FIT, UNCERTAIN_WIDTH, UNCERTAIN_AMPLITUDE, LOW_AMPLITUDE, BROAD = range(6)
_F = TypeVar("_F", bound=Callable[..., Any])


def _compiled(function: _F) -> _F:
    try:
        return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Nowhere to keep a cache.
        return cast(_F, numba.njit(nogil=True, error_model="numpy")(function))


@_compiled
def apply_quality_rule(amplitude_error: Reals, width_error: Reals, reason: Integers) -> None:
    """Eq. 6, on relative 95% intervals."""
    for j in range(len(reason)):
        if reason[j] == KEPT and not width_error[j] <= 0.05:
            reason[j] = UNCERTAIN_WIDTH
        elif reason[j] == KEPT and not amplitude_error[j] <= 0.05:
            reason[j] = UNCERTAIN_AMPLITUDE


@_compiled
def _mean_and_sd(values: Reals, reason: Integers) -> tuple[float, float]:
    count, total, squares = 0, 0.0, 0.0
    for j in range(len(reason)):
        if reason[j] == KEPT:
            count += 1
            total += values[j]
    for j in range(len(reason)):
        if reason[j] == KEPT:
            squares += (values[j] - total / count) ** 2
    return total / max(count, 1), np.sqrt(squares / max(count - 1, 1))


@_compiled
def apply_outlier_rule(amplitude: Reals, width: Reals, limit: float, reason: Integers) -> None:
    """Eq. 7, where `limit` is 2 standard deviations."""
    mean_amplitude, sd_amplitude = _mean_and_sd(amplitude, reason)
    mean_width, sd_width = _mean_and_sd(width, reason)
    for j in range(len(reason)):
        if reason[j] == KEPT and amplitude[j] < mean_amplitude - limit * sd_amplitude:
            reason[j] = LOW_AMPLITUDE
        elif reason[j] == KEPT and width[j] > mean_width + limit * sd_width:
            reason[j] = BROAD


@_compiled
def level_within_noise(amplitude: Reals, start: float, sd: float) -> float:
    """The mean of the amplitudes that noise alone could have put below it."""
    level = start
    for _ in range(100):
        count, total = 0, 0.0
        for value in amplitude:
            if value >= level - 2.5 * sd:
                count += 1
                total += value
        # Cutting a normal distribution at 2.5 standard deviations raises its mean by this much.
        updated = total / count - 0.018 * sd
        if updated == level:
            break
        level = updated
    return level


@_compiled
def add_aligned(fids: Complexes, weight: Reals, turn: Reals, phase: Reals, out: Complexes) -> None:
    """Adds each FID times its weight, turned back by `phase + turn * sample`."""
    for j in range(len(weight)):
        if weight[j] == 0:
            continue
        factor, step = weight[j] * np.exp(-1j * phase[j]), np.exp(-1j * turn[j])
        for i in range(len(out)):
            out[i] += fids[j, i] * factor
            factor *= step
