"""From a sideband remover's answers to its scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nwsmrs.bench.pairs import MeasuredCase
from nwsmrs.bench.problems import BRAIN_SIGNALS
from nwsmrs.bench.ringing import RingingCase, SimulatedCase
from nwsmrs.bench.spectra import View, distance, view_of
from nwsmrs.bench.worker import Answer
from nwsmrs.core.arrays import Complexes
from nwsmrs.core.scores import SidebandScore

_SCORED = len(BRAIN_SIGNALS)


def _rms(values: NDArray[Any]) -> float:
    return float(np.sqrt(np.mean(abs(values) ** 2)))


def _amplitude_errors(shapes: Complexes, error: Complexes) -> NDArray[Any]:
    """The fit is linear, so the error of the spectrum gives that of the amplitudes."""
    return np.linalg.lstsq(shapes.view(float).T, error.view(float), rcond=None)[0][:_SCORED]


def _against_truth(
    view: View, case: SimulatedCase, kept: NDArray[Any], clean: Complexes
) -> dict[str, float]:
    end, ideal = len(view.t), case.ideal[kept]
    field = case.field[kept, :end]
    # The truth is turned as the remover turned its FID, so that no convention of phase is favoured.
    turn = view.turn(ideal, clean)
    shapes = view.spectrum((field * turn)[:, None] * case.signals[:, :end])
    errors = view.spectrum(clean) - shapes.sum(axis=1)
    size = _rms(shapes[:, : _SCORED + 1].sum(axis=1))
    floor = view.spectrum(ideal) - view.spectrum(field * case.signals[:, :end].sum(axis=0))
    amplitudes = np.array([_amplitude_errors(*own) for own in zip(shapes, errors, strict=True)])
    # Noise drops out of the product of two errors that differ in nothing else.
    repeated = np.mean((errors[::2] * errors[1::2].conj()).real)
    return {
        "error_percent": 100 * _rms(errors) / size,
        "noise_floor_percent": 100 * _rms(floor) / size,
        "artefact_percent": 100 * float(np.sqrt(max(repeated, 0))) / size,
        "amplitude_error_percent": 100 * _rms(amplitudes),
    }


def _figures(case: RingingCase, kept: NDArray[Any], clean: Complexes) -> dict[str, float]:
    view, given = view_of(case.length, case.dwell, case.mhz), case.fids[kept]
    if isinstance(case, SimulatedCase):
        figures = _against_truth(view, case, kept, clean)
    else:
        assert isinstance(case, MeasuredCase)
        figures = {
            "distance_percent": 100 * distance(view, view.dry(clean[0]), case.target, case.mhz)
        }
    after, before = (_rms(view.spectrum(own[::2] - own[1::2])) for own in (clean, given))
    return figures | {"noise_gain": after / before if before else np.nan}


def unscored(method: str, case: RingingCase, status: str, message: str) -> SidebandScore:
    about = case.problem, case.length, round(1 / case.dwell, 3), case.snr_db
    return SidebandScore(method, *about, status, message=message)


def score(
    method: str, case: RingingCase, answers: Sequence[Answer], together: bool
) -> SidebandScore:
    """With `together`, one answer holds all FIDs."""
    nothing = np.nan * (case.fids if together else case.fids[0])
    clean = np.vstack([nothing if answer.value is None else answer.value for answer in answers])
    is_finite = np.isfinite(clean).all(axis=1)
    # Beyond this, squares would overflow; no spectrum is left long before.
    is_good = is_finite & (abs(clean).max(axis=1) < 1e6 * abs(case.fids).max()) & clean.any(axis=1)
    message = next((answer.error for answer in answers if answer.error), "")
    if not message and not is_good.all():
        what = "empty, or a million times too large" if is_finite.all() else "not finite"
        message = f"it returned a FID that is {what}"
    kept = np.flatnonzero(np.repeat(is_good[::2] & is_good[1::2], 2))
    values: dict[str, Any] = _figures(case, kept, clean[kept]) if kept.size else {}
    if seconds := [answer.seconds for answer in answers if not answer.error]:
        values["time_ms"] = 1e3 * float(np.median(seconds)) / (len(clean) if together else 1)
    failure = "refused" if all(answer.refused for answer in answers) else "failed"
    row = unscored(method, case, "ok" if kept.size else failure, message)
    return replace(row, trials=len(clean), failure_rate=float(np.mean(~is_good)), **values)
