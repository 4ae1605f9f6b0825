"""Motion compensation on the water of each transient (MoCom; Döring et al. 2018)."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import (
    EVERYWHERE,
    Booleans,
    Complexes,
    Integers,
    Reals,
    as_fids,
    interval,
    one_of,
    positive,
    spectrum_in,
)
from nwsmrs.core.errors import Status
from nwsmrs.core.options import MotionMethod
from nwsmrs.kernels.voigt import VoigtLine, VoigtValues, fit_voigt

METHODS = get_args(MotionMethod)
REASONS = (
    "",
    "no water fit",
    "uncertain width",
    "uncertain amplitude",
    "low amplitude",
    "broad line",
)
# Relative noise in a transient's water amplitude beyond which `auto` does not scale or align on it.
_TOO_NOISY_TO_SCALE, _TOO_NOISY_TO_ALIGN = 0.05, 0.03
_MAX_DRIFT_HZ = 30.0
_ROUGH_S = 0.05  # holds most of the signal, and a drift of a few hertz hardly turns it
_KEPT, _NO_FIT = range(2)


@dataclass(frozen=True)
class Compensation:
    """What `compensate_motion` made of the transients, and why it left some out."""

    fid: Complexes
    """The weighted average (Eq. 10), with the water at zero frequency and phase if it was aligned."""
    reference: Reals
    """The water amplitude of a still transient; NaN if nothing was rescaled."""
    water: VoigtLine
    """The fit of each transient."""
    weight: Reals
    reason: Integers
    """Why a transient was rejected: an index into `reasons`, 0 if it was kept."""
    fell_back: Booleans
    """Where `auto` found the water too weak, and only corrected the phase."""
    status: Integers

    reasons = REASONS


def _top_median(amplitude: Reals, quantile: float) -> float:
    return float(np.median(np.sort(amplitude)[-math.ceil(quantile * len(amplitude) - 1e-9) :]))


def _fit_water(
    stack: Complexes, dwell: float, band: tuple[float, float] | None, threads: int | None
) -> VoigtLine:
    """Water that is the tallest line is fitted whole, with the shoulders of a poor shim."""
    line = fit_voigt(stack, dwell, threads=threads)
    if band is None:
        return line
    low, high = interval(band, "band")
    elsewhere = ~((line.frequency - low) % (1 / dwell) <= high - low)
    if elsewhere.any():
        inside = fit_voigt(stack[elsewhere], dwell, band=band, threads=threads)
        for name in VoigtValues.__annotations__:
            getattr(line, name)[elsewhere] = getattr(inside, name)
            getattr(line.sd, name)[elsewhere] = getattr(inside.sd, name)
        line.noise[elsewhere], line.status[elsewhere] = inside.noise, inside.status
    return line


def _relative_errors(line: VoigtLine) -> tuple[Reals, Reals]:
    """95% intervals of amplitude and width; the latter by Eq. 5, as Eq. 6 expects."""
    root = np.sqrt(0.2166 * line.lorentz**2 + line.gauss**2) + 1e-300
    by_lorentz, by_gauss = 0.5346 + 0.2166 * line.lorentz / root, line.gauss / root
    width = by_lorentz * line.sd.lorentz + by_gauss * line.sd.gauss
    return 1.96 * line.sd.amplitude / line.amplitude, 1.96 * width / (line.width + 1e-300)


def _weights(amplitude: Reals, noise: Reals, reason: Integers, level: float) -> Reals:
    """Eq. 8 to 10. Noise in the amplitudes inflates their squares, which `noise` takes back."""
    kept = reason == _KEPT
    share = np.where(kept, amplitude, 0) / level
    return share / (share @ share - np.sum((noise[kept] / level) ** 2))


def _noise_aware(
    amplitude: Reals,
    sd: Reals,
    width: Reals,
    errors: tuple[Reals, Reals],
    reason: Integers,
    jitter: float,
    quantile: float,
) -> float:
    """The reference level, or NaN where the water is too weak. Fills in `reason`."""
    from nwsmrs.kernels import loops

    fitted = reason == _KEPT
    if fitted.mean() < 0.5:
        return np.nan
    start = _top_median(amplitude[fitted], quantile)
    top = fitted & (amplitude >= start)
    if np.median(sd[top]) > _TOO_NOISY_TO_SCALE * start:
        return np.nan
    scatter = math.hypot(np.median(sd[top]), jitter * start)
    level = loops.level_within_noise(amplitude[fitted], start, scatter)
    # Near its threshold Eq. 6 picks transients by their noise, so it needs a clear margin.
    if np.median(np.maximum(*errors)[top]) < 0.01:
        loops.apply_quality_rule(*errors, reason)
    loops.apply_outlier_rule(amplitude, width, 3.0, reason)
    return level


def compensate_motion(
    fids: ArrayLike,
    dwell: float,
    *,
    method: str = "auto",
    quantile: float = 0.15,
    jitter: float = 0.0,
    band: tuple[float, float] | None = None,
    threads: int | None = None,
) -> Compensation:
    """Averages transients (the last axis but one) of one b-value, direction and half of a cycle.

    `quantile` is the paper's method, with the median of that top share as the reference level.
    `auto` takes the mean of all that lie within noise of the level, or within the relative
    `jitter` that still transients show. `phase` only aligns, and `none` only averages.
    `band` (Hz) says where the water is.
    """
    # Numba takes a second to import.
    from nwsmrs.kernels import loops

    stack, dwell = as_fids(fids, name="fids"), positive(dwell, "dwell")
    one_of(method, "method", METHODS)
    if stack.ndim < 2 or stack.shape[-2] == 0:
        raise ValueError(f"fids must have transients on the last axis but one, not {stack.shape}")
    if positive(quantile, "quantile") > 1 or not 0 <= jitter < 1:
        raise ValueError("quantile and jitter must lie between 0 and 1")
    line = _fit_water(stack, dwell, band, threads)
    errors, batch = _relative_errors(line), stack.shape[:-2]
    reason = np.where(line.status == 0, _KEPT, _NO_FIT)
    weight, level = np.zeros(reason.shape), np.full(batch, np.nan)
    mean = np.zeros((*batch, stack.shape[-1]), complex)

    for i in np.ndindex(batch):
        amplitude, sd, own = line.amplitude[i], line.sd.amplitude[i], reason[i]
        own_errors = errors[0][i], errors[1][i]
        turn, phase = 2 * np.pi * dwell * line.frequency[i], line.phase[i]
        if method == "quantile":
            loops.apply_quality_rule(*own_errors, own)
            loops.apply_outlier_rule(amplitude, line.width[i], 2.0, own)
            if not own.all():
                level[i] = _top_median(amplitude[own == _KEPT], quantile)
                weight[i] = _weights(amplitude, 0 * sd, own, float(level[i]))
        elif method == "auto":
            level[i] = _noise_aware(amplitude, sd, line.width[i], own_errors, own, jitter, quantile)
            if np.isfinite(level[i]):
                weight[i] = _weights(amplitude, sd, own, float(level[i]))
        if method != "quantile" and np.isnan(level[i]):
            is_clear = np.median(np.nan_to_num(sd / amplitude, nan=1)) < _TOO_NOISY_TO_ALIGN
            if method == "none" or not is_clear or own.any():
                is_unusable = (line.status[i] == Status.NOT_FINITE) | ~stack[i].any(-1)
                own[:] = np.where(is_unusable, _NO_FIT, _KEPT)
                turn, phase = (
                    _offsets(stack[i], dwell) if method != "none" else np.zeros((2, len(own)))
                )
            weight[i] = (own == _KEPT) / max(np.count_nonzero(own == _KEPT), 1)
        transients = np.ascontiguousarray(stack[i], complex)
        loops.add_aligned(transients, weight[i], turn.copy(), phase.copy(), mean[i])

    failed = ~weight.any(axis=-1)
    mean[failed] = np.nan
    status = np.where(failed, Status.WEAK_WATER, Status.OK)[()]
    fell_back = np.isnan(level) & (method == "auto")
    return Compensation(mean, level[()], line, weight, reason, fell_back, status)


def corrected_pairs(first: Complexes, second: Complexes, dwell: float) -> Complexes:
    """The paper's first stage, on the two halves of a cycle, which it returns one after the other.

    The first sample sets the phase, and the likeness to the others the frequency. Each pair then
    loses the raw phase of its sum, which is its water (Eq. 2).
    """
    fids = np.concatenate([first, second]).astype(complex)
    turns = np.outer(_offsets(fids, dwell)[0], np.arange(fids.shape[1]))
    fids *= np.exp(-1j * (np.angle(fids[:, :1]) + turns))
    # Where the cycle has slipped, the longer half's last transients share a partner.
    places = [
        np.minimum(np.arange(len(a)), len(b) - 1) for a, b in ((first, second), (second, first))
    ]
    partners = np.concatenate([len(first) + places[0], places[1]])
    return fids * np.exp(-1j * np.angle(fids + fids[partners]))


def rough_phases(
    fids: Complexes, dwell: float, band_hz: tuple[float, float] | None = None
) -> Reals:
    """The transients' phases along their principal component, about their mean.

    Alignment starts from the plain sum, which is nothing where motion has thrown every phase.
    """
    first = fids[:, : max(int(_ROUGH_S / dwell), 16)]
    first = np.nan_to_num(first) * np.hanning(first.shape[1] + 2)[1:-1]
    if band_hz is not None:
        first = spectrum_in(first, dwell, band_hz, fill=1)[1]
    leading = np.linalg.svd(first, full_matrices=False)[0][:, 0]
    return np.angle(leading * leading.sum().conj())


def _offsets(fids: Complexes, dwell: float) -> tuple[Reals, Reals]:
    """From the whole signal, for water that is too weak to fit."""
    rough = rough_phases(fids, dwell)
    turned = fids * np.exp(-1j * rough)[:, None]
    shift_hz, phase = _core.offsets(turned, dwell, EVERYWHERE, _MAX_DRIFT_HZ)
    return 2 * np.pi * dwell * shift_hz, phase + rough
