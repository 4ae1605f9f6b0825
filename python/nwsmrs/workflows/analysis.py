"""From combined FIDs to a fit: separation, referencing, and the checks that need a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nwsmrs._arrays import WATER_PPM, Complexes, shifted, spectrum_in, times
from nwsmrs._basis import Basis
from nwsmrs._errors import InputError, Log, Status
from nwsmrs._sidebands import Removal
from nwsmrs.fitting.knowledge import SUMS
from nwsmrs.fitting.model import SpectrumFit, SpectrumModel
from nwsmrs.preprocess import echo
from nwsmrs.preprocess.combine import Combined
from nwsmrs.preprocess.cycling import note_inverted_half
from nwsmrs.preprocess.kind import Axis, tallest
from nwsmrs.preprocess.separate import (
    Separated,
    separate_suppressed,
    separate_unsuppressed,
    without_residual_water,
)
from nwsmrs.workflows.models import model_for
from nwsmrs.workflows.removal import removal_for, ringing_nuisance
from nwsmrs.workflows.settings import Settings

_WIDE_SEARCH_PPM = 0.75
_STEP_PPM = 0.05
_MAIN = ("tNAA", "tCr", "tCho")
_MIRRORED = (
    "The spectrum looks mirrored: saved with the opposite sense of rotation. Use --conjugate."
)


@dataclass(frozen=True)
class Analysis:
    parts: list[Separated]
    """One per condition."""
    main: int
    """The condition that was fitted."""
    model: SpectrumModel
    fit: SpectrumFit
    skipped: int
    log: Log

    @property
    def part(self) -> Separated:
        return self.parts[self.main]


def fit_part(model: SpectrumModel, part: Separated) -> SpectrumFit:
    return model.fit(
        part.metabolites, lineshape=part.water, noise_shape=part.noise_shape, threads=1
    )


def _separate(combined: Combined, skip: int, removal: Removal | None, log: Log) -> list[Separated]:
    fids = combined.fids[:, skip:]
    if removal is not None:
        return [separate_unsuppressed(fid, combined.axis, removal, log) for fid in fids]
    water = combined.water
    if water is not None and combined.water_axis is not None:
        water = water[round(skip * combined.axis.dwell / combined.water_axis.dwell) :]
    parts = [separate_suppressed(f, combined.axis, water, combined.water_axis, log) for f in fids]
    # Conditions must share one frame, though their residual water differs.
    return [
        replace(
            p,
            metabolites=shifted(p.metabolites, combined.axis.dwell, p.water_hz - parts[0].water_hz),
        )
        for p in parts
    ]


def _analyse_from(
    combined: Combined, skip: int, basis: Basis, main: int | None, settings: Settings
) -> Analysis:
    log, axis = Log(), combined.axis.centred()
    removal, nuisance = None, []
    if combined.unsuppressed:
        removal = removal_for(settings, combined.axis, combined.fids[:, skip:], log)
        nuisance = ringing_nuisance(removal, axis, combined.fids.shape[1] - skip)
    parts = _separate(combined, skip, removal, log)
    if main is None:
        # Editing saturates NAA, so the condition that has it is the one without editing.
        main = int(np.argmax([tallest(p.metabolites, axis, axis.band(1.8, 2.2))[1] for p in parts]))
    basis = replace(basis, fids=basis.fids[:, : len(parts[0].metabolites)])
    make_model = partial(
        model_for, basis, settings, unsuppressed=combined.unsuppressed, nuisance=nuisance
    )
    model = make_model()
    fit = fit_part(model, parts[main])
    if combined.cycled:
        is_inverted = bool(np.cos(fit.phase) < 0)
        note_inverted_half(is_inverted, log)
        if is_inverted:
            parts = [replace(part, metabolites=-part.metabolites) for part in parts]
            fit = fit_part(model, parts[main])
    shift_hz, phase = _locate(parts[main], model, fit, make_model)
    if parts[main].water is None and np.isfinite(shift_hz):
        # Nothing but the metabolites says where the spectrum lies, or in which phase.
        parts = [_referenced(part, shift_hz, phase, axis) for part in parts]
        log.step("Frequency and phase correction", "referenced and phased by the fit")
        model = make_model(max_shift_ppm=_STEP_PPM / 5)
        fit = fit_part(model, parts[main])
    elif abs(shift_hz) > 1.5 * _STEP_PPM * axis.mhz or (
        np.isfinite(shift_hz) and shift_hz != fit.shift
    ):
        water_ppm = WATER_PPM - shift_hz / axis.mhz
        log.note(f"The metabolites put the water at {water_ppm:.2f} ppm, not at {WATER_PPM}.")
        model = make_model(water_ppm=water_ppm, max_shift_ppm=_STEP_PPM / 5)
        fit = fit_part(model, parts[main])
    return Analysis(parts, main, model, fit, skip, log)


def _locate(
    part: Separated,
    model: SpectrumModel,
    fit: SpectrumFit,
    make_model: Callable[..., SpectrumModel],
) -> tuple[float, float]:
    """The spectrum's shift and phase. Unless it is clearly a brain's, every shift is tried."""
    found = float(fit.shift), float(fit.phase)
    main = np.isin(fit.names, _MAIN)
    if not fit.status and main.sum() == len(_MAIN) and (fit.amplitude > 8 * fit.sd)[main].all():
        return found
    reach_ppm = _WIDE_SEARCH_PPM if part.water is None else 0.35
    steps = np.arange(-reach_ppm, reach_ppm + 1e-6, _STEP_PPM) * model._mhz
    narrow = make_model(max_shift_ppm=_STEP_PPM / 2)
    least = _roughness(model, fit, part.metabolites)
    for hz in sorted(steps, key=abs):
        moved = shifted(part.metabolites, model._dwell, -hz)
        other = fit_part(narrow, replace(part, metabolites=moved))
        if (value := _roughness(narrow, other, moved, -hz)) < 0.97 * least:
            least, found = value, (float(hz + other.shift), float(other.phase))
    return found


def _roughness(
    model: SpectrumModel, fit: SpectrumFit, fid: Complexes, moved_hz: float = 0
) -> float:
    """The mean absolute residual: unlike a square, it lets small lines outvote one tall one."""
    if fit.status:
        return np.inf
    residual = fid - sum(model.traces(fit).values()) - model.baseline(fit, fid)
    # The same part of the data for every shift, which each range covers.
    band = Axis(model._dwell, model._mhz, moved_hz).band(0.9, 3.8)
    return float(abs(spectrum_in(residual, model._dwell, band)[1]).mean())


def _referenced(part: Separated, shift_hz: float, phase: float, axis: Axis) -> Separated:
    fid = shifted(part.metabolites, axis.dwell, -shift_hz) * np.exp(-1j * phase)
    if abs(shift_hz) > 0.15 * axis.mhz:
        fid = without_residual_water(fid, axis)
    return replace(part, metabolites=fid, water_hz=part.water_hz + shift_hz)


def _is_better(new: SpectrumFit, old: SpectrumFit, model: SpectrumModel) -> bool:
    """Whether the residual shrank by more than chance would let it."""
    if new.status or old.status:
        return not new.status
    numbers = 2 * np.diff(model._band_hz())[0] * model._dwell * new._envelope.shape[-1]
    return bool(2 * numbers * np.log(old.noise / new.noise) > max(25, 0.04 * numbers))


def _find_top(first: Analysis, combined: Combined, basis: Basis, settings: Settings) -> Analysis:
    axis, part = combined.axis, first.part
    by_size = echo.top_of_magnitude(combined.fids[first.main], axis)
    if combined.water is not None and combined.water_axis is not None:
        top = echo.top_of_magnitude(combined.water, combined.water_axis)
        by_size = round(top * combined.water_axis.dwell / axis.dwell)
    by_phase = echo.top_of_phases(
        part.metabolites, first.model._expected(), axis, phased=combined.unsuppressed
    )
    best = first
    for skip in dict.fromkeys((by_size, by_phase)):
        if skip:
            other = _analyse_from(combined, skip, basis, first.main, settings)
            best = other if _is_better(other.fit, best.fit, other.model) else best
    if best.skipped:
        delay = f"{best.skipped} samples ({1e3 * best.skipped * axis.dwell:.2f} ms)"
        best.log.step("Echo top", f"the {delay} before it were dropped")
        best.log.note(f"The echo's top lies {delay} into the data; what precedes it was dropped.")
    return best


def _looks_mirrored(
    analysis: Analysis, combined: Combined, basis: Basis, settings: Settings
) -> bool:
    part, fit = analysis.part, analysis.fit
    if not combined.unsuppressed or settings.sidebands == "none":
        flipped = replace(part, metabolites=part.metabolites.conj())
        fitting = replace(basis, fids=basis.fids[:, : len(part.metabolites)])
        other = fit_part(model_for(fitting, settings, max_shift_ppm=2 * _WIDE_SEARCH_PPM), flipped)
        significance = [
            np.nansum((f.amplitude / f.sd)[np.isin(f.names, _MAIN)] ** 2) for f in (fit, other)
        ]
        return bool(significance[1] > max(4 * significance[0], 100))
    if fit.status or part.ringing is None or part.water is None:
        return False
    # The modulus is the same either way round. But in a mirrored scan, what it takes for ringing
    # is each metabolite's phase, twice over.
    traces = analysis.model.traces(fit)
    taken = -abs(part.water) * part.ringing / 2
    late = np.minimum(times(len(taken), combined.axis.dwell) / 0.08, 1) ** 2
    shares = []
    for total in _MAIN:
        line = np.sum([0j * taken, *(traces[n] for n in SUMS[total] if n in traces)], 0).imag
        if total in fit.names and fit[total] > 7 * fit.sd[fit.names.index(total)]:
            shares.append((taken * late) @ line / ((line * late) @ line))
    return bool(shares) and all(0.6 < share < 1.4 for share in shares)


def analyse(
    combined: Combined, bases: list[Basis], main: int | None, settings: Settings
) -> Analysis:
    """Takes the best of the bases, and of the candidates for the echo's top."""
    basis = bases[0]
    analysis = _analyse_from(combined, 0, basis, main, settings)
    for candidate in bases[1:]:
        other = _analyse_from(combined, 0, candidate, main, settings)
        if _is_better(other.fit, analysis.fit, other.model):
            analysis, basis = other, candidate
    analysis = _find_top(analysis, combined, basis, settings)
    if _looks_mirrored(analysis, combined, basis, settings):
        analysis.log.flag("mirrored", _MIRRORED, severe=True)
    if analysis.fit.status:
        cause = Status(int(analysis.fit.status)).describe()
        advice = f" {_MIRRORED}" if any(f.code == "mirrored" for f in analysis.log.flags) else ""
        raise InputError(f"the spectrum cannot be fitted ({cause}).{advice}")
    return analysis
