"""One diffusion-weighted scan, from raw transients to ADCs (Döring et al. 2018)."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._arrays import Complexes, Reals, one_of, positive
from nwsmrs._errors import Flag, InputError, Log
from nwsmrs._scan import Scan
from nwsmrs.decay import spectra
from nwsmrs.decay.adcs import Series, adcs_of, fit_series
from nwsmrs.decay.bvalues import Weighting, weighting_of
from nwsmrs.decay.motion import METHODS
from nwsmrs.decay.sequential import DECAYS, parameter_count
from nwsmrs.decay.simultaneous import Adc, with_free_macromolecules
from nwsmrs.fitting.quality import assess
from nwsmrs.fitting.results import COLUMNS, Estimate
from nwsmrs.io import nifti
from nwsmrs.io.output import staged, write_csv, write_json
from nwsmrs.io.scans import PathLike
from nwsmrs.preprocess import cycling
from nwsmrs.preprocess.combine import axis_of, checked, coil_weights, weighted
from nwsmrs.preprocess.kind import Axis, is_unsuppressed
from nwsmrs.preprocess.separate import Separated
from nwsmrs.workflows.analysis import fit_part
from nwsmrs.workflows.models import basis_for, model_for, quantifier_for
from nwsmrs.workflows.products import fit_record, fit_view, output_scan, record
from nwsmrs.workflows.removal import removal_for
from nwsmrs.workflows.settings import Settings, protocol_of, water_timing
from nwsmrs.workflows.svs import naming

_ADC_COLUMNS = tuple(column.name for column in fields(Adc))
_MOTION_STEPS = {
    "auto": "MoCom after Döring et al. 2018, with a reference level that allows for noise",
    "quantile": "MoCom of Döring et al. 2018",
    "phase": "frequency and phase only",
}


@dataclass(frozen=True, kw_only=True)
class DiffusionSettings(Settings):
    bvals: PathLike | Sequence[float] | Reals | None = None
    gradients: PathLike | Sequence[Any] | Reals | None = None
    pulse_duration: float | None = None
    diffusion_time: float | None = None
    motion: str = "auto"
    quantile: float = 0.15
    fit: str = "simultaneous"
    decay: str = "monoexponential"
    water_max_b: float = 1710.0

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.motion, "motion", METHODS)
        one_of(self.fit, "fit", ("simultaneous", "sequential"))
        positive(self.water_max_b, "water_max_b")
        if one_of(self.decay, "decay", DECAYS) != "monoexponential" and self.fit != "sequential":
            raise ValueError(f"decay {self.decay} needs the sequential fit")

    def files(self) -> list[str]:
        own = (self.bvals, self.gradients)
        return super().files() + [str(path) for path in own if isinstance(path, str | Path)]


@dataclass(frozen=True)
class DiffusionResult:
    adc: dict[str, Adc]
    """The rows of `adc.csv`, by name. With several directions, their powder average."""
    directions: dict[tuple[float, ...], dict[str, Adc]]
    """The same for each unit vector, if there are several."""
    estimates: dict[str, Estimate]
    """Concentrations, from the lowest b-value taken back to b = 0."""
    b: Reals
    """In s/mm², for each spectrum of `metabolites` and `water`."""
    metabolites: Scan
    water: Scan | None
    transients: list[dict[str, Any]]
    flags: tuple[Flag, ...]
    notes: tuple[str, ...]
    quality: dict[str, Any]
    _views: dict[str, Any] = field(repr=False)
    _inputs: tuple[str, ...] = field(repr=False)

    def save(self, folder: PathLike) -> None:
        """Writes all files or none."""
        from nwsmrs.report.diffusion import diffusion_report

        outdated = ("water.nii.gz", "adc_directions.csv")
        with staged(Path(folder), outdated=outdated, inputs=self._inputs) as stage:
            nifti.write(self.metabolites, stage / "metabolites.nii.gz")
            if self.water is not None:
                nifti.write(self.water, stage / "water.nii.gz")
            write_csv(stage / "adc.csv", _ADC_COLUMNS, map(asdict, self.adc.values()))
            if self.directions:
                rows = [
                    dict(zip("xyz", vector, strict=True)) | asdict(adc)
                    for vector, own in self.directions.items()
                    for adc in own.values()
                ]
                write_csv(stage / "adc_directions.csv", (*"xyz", *_ADC_COLUMNS), rows)
            write_csv(stage / "results.csv", COLUMNS, map(asdict, self.estimates.values()))
            write_csv(stage / "transients.csv", spectra.TRANSIENT_COLUMNS, self.transients)
            write_json(stage / "quality.json", self.quality)
            (stage / "report.html").write_text(
                diffusion_report(self), encoding="utf-8", errors="replace"
            )


@dataclass(frozen=True)
class _Transients:
    """Coil-combined, in the order of `weighting.condition`."""

    fids: Complexes
    weighting: Weighting
    axis: Axis
    coils: Complexes

    def at(self, condition: int) -> Complexes:
        return self.fids[self.weighting.condition == condition]


def _transients(
    scan: Scan, settings: DiffusionSettings, coils: Complexes | None, log: Log
) -> _Transients:
    fids = checked(scan, log).fids
    fids = fids.reshape(-1, *fids.shape[2:])
    pulses = settings.pulse_duration, settings.diffusion_time
    weighting = weighting_of(scan, settings.bvals, settings.gradients, pulses, log)
    if coils is None or len(coils) != fids.shape[1]:
        coils = coil_weights(fids[weighting.condition == 0], log, scan.noise)
    return _Transients(weighted(fids, coils), weighting, axis_of(scan), coils)


def _water_per_condition(
    own: _Transients, water: _Transients, motion: spectra.Motion, log: Log
) -> list[Complexes | None]:
    means = spectra.compensated(water.fids, water.weighting, water.axis, False, motion, Log())[0]
    theirs, ours = water.weighting, own.weighting
    if len(theirs.b) == len(ours.b) and np.allclose(theirs.b, ours.b):
        return [halves[0] for halves in means]
    found: list[Complexes | None] = []
    for b, direction in zip(ours.b, ours.direction, strict=True):
        same = np.flatnonzero(np.isclose(theirs.b, b) & np.isin(theirs.direction, (direction, -1)))
        found.append(means[same[0]][0] if len(same) else None)
    if any(fid is None for fid in found):
        log.flag(
            "water_missing",
            "The water scan lacks some of the scan's b-values; those spectra have no "
            "eddy-current correction.",
        )
    return found


def _spectra(
    own: _Transients,
    water: _Transients | None,
    cycled: bool,
    unsuppressed: bool,
    settings: DiffusionSettings,
    log: Log,
) -> tuple[list[Separated], list[dict[str, Any]]]:
    motion = spectra.Motion(settings.motion, settings.quantile, settings.threads)
    if unsuppressed:
        means, rows = spectra.compensated(own.fids, own.weighting, own.axis, cycled, motion, log)
        if settings.motion != "none":
            log.step("Motion compensation", _MOTION_STEPS[settings.motion])
        removal = removal_for(settings, own.axis, np.array(means[0]), log)
        return [spectra.separated(halves, own.axis, removal, log) for halves in means], rows
    fids, rows = spectra.self_aligned(own.fids, own.weighting, own.axis, motion, log)
    if settings.motion != "none":
        log.step("Frequency and phase correction", "transients aligned on the metabolites")
    if settings.motion in ("auto", "quantile"):
        log.flag(
            "motion_fallback",
            "The scan is water-suppressed, so motion compensation fell back to phase correction alone.",
        )
    waters = _water_per_condition(own, water, motion, log) if water else [None] * len(fids)
    water_axis = (water or own).axis
    return [
        spectra.with_reference(fid, own.axis, reference, water_axis, log)
        for fid, reference in zip(fids, waters, strict=True)
    ], rows


def _estimates(series: Series, adc: dict[str, Adc], quantifier: Any) -> dict[str, Estimate]:
    """Ratios to water grow with b, so each amplitude is taken back to b = 0 by its own ADC."""
    fit, b = series.fit, series.b[0]
    rates = np.array([adc[name].adc if name in adc else np.nan for name in fit.names])
    typical = np.nanmedian(rates) if np.isfinite(rates).any() else 0
    gain = np.exp(b * np.nan_to_num(rates, nan=typical))
    amplitude, covariance = fit.amplitude[0] * gain, fit.covariance[0] * np.outer(gain, gain)
    tcr = amplitude[fit.names.index("tCr")] if "tCr" in fit.names else np.nan
    water = adc["water"].amplitude if "water" in adc else np.nan
    estimates = quantifier.estimates(fit.names, amplitude, covariance, water, tcr)
    return estimates | (
        {"water": quantifier.water(water, series.water_sd[0], tcr)} if water > 0 else {}
    )


def _process(scan: Scan, water: Scan | None, settings: DiffusionSettings) -> DiffusionResult:
    log = Log()
    reference = None
    if water is not None:
        with naming(water):
            reference = _transients(water, settings, None, log)
    own = _transients(scan, settings, reference.coils if reference else None, log)
    b, axis = own.weighting.b, own.axis.centred()
    if len(np.unique(b)) < parameter_count(settings.decay):
        raise InputError(
            f"a {settings.decay} decay needs {parameter_count(settings.decay)} distinct b-values"
        )
    lowest = own.at(0)
    strongest = lowest[np.argmax(np.linalg.norm(lowest, axis=1))]
    unsuppressed = is_unsuppressed(
        strongest, own.axis, scan.header.get("WaterSuppressed", water is not None)
    )
    cycled = cycling.is_cycled(
        scan, [own.at(c) for c in range(min(len(b), 3))], own.axis, settings.cycled, log
    )
    unsuppressed |= cycled
    parts, rows = _spectra(own, reference, cycled, unsuppressed, settings, log)

    protocol = protocol_of(scan, settings, log)
    basis = basis_for(settings, protocol, axis, own.fids.shape[-1], log)
    model = model_for(basis, settings)
    if cycled:
        is_inverted = bool(np.cos(fit_part(model, parts[0]).phase) < 0)
        cycling.note_inverted_half(is_inverted, log)
        parts = [replace(p, metabolites=-p.metabolites) if is_inverted else p for p in parts]
    first = fit_part(model, parts[0])
    if first.status:
        raise InputError("the spectrum at the lowest b-value cannot be fitted")
    quality = assess(
        parts[0].metabolites, parts[0].water, parts[0].noise_shape, model, first, axis, log
    )
    # One stiffness for all, or the baseline's share of each line would change with b.
    model = model_for(basis, replace(settings, baseline=float(first.baseline_per_ppm)))
    series = fit_series(model, b, parts, settings.threads)
    joint = None
    if settings.fit == "simultaneous":
        is_free = (
            not settings.phantom
            and "Mac" not in basis.names
            and (settings.model == "singlets" or len(model.names) > len(basis.names) + 4)
        )
        joint = model_for(
            with_free_macromolecules(basis) if is_free else basis, settings, macromolecules=False
        )
    adc, directions = adcs_of(
        series, own.weighting, joint, settings.baseline, settings.decay, settings.water_max_b, log
    )

    plain = None
    if unsuppressed and settings.motion in ("auto", "quantile"):
        others = _spectra(own, None, cycled, True, replace(settings, motion="phase"), Log())[0]
        plain = fit_series(model, b, others, settings.threads)
    fractions = settings.tissue_fractions()
    of_water = water_timing(None if unsuppressed else water, protocol.timing, log)
    quantifier = quantifier_for(settings, protocol.timing, of_water, scan.mhz, fractions)
    estimates = _estimates(series, adc, quantifier)
    details = {
        **asdict(quality),
        "water_suppressed": not unsuppressed,
        "metabolite_cycled": cycled,
        "b_values": b,
        "transients": len(rows),
        "rejected_transients": sum(bool(row["reason"]) for row in rows),
        "fit": fit_record(model, first, basis),
        "constants": quantifier.referencing.used if "water" in estimates else {},
        "tissue_fractions": quantifier.referencing.fractions(),
    }

    def output(fids: list[Any], *, suppressed: bool) -> Scan:
        one = output_scan(scan, np.array(fids[:1]), None, log, suppressed=suppressed)
        listed = {"Bval": {"Value": b.tolist(), "Description": "b-value in s/mm^2"}}
        header = one.header | {"dim_5_info": "diffusion weighting", "dim_5_header": listed}
        padded = np.pad(fids, ((0, 0), (0, scan.length - len(fids[0]))))
        return replace(one, fid=padded, axes=("DIM_USER_0",), header=header)

    views = {
        "series": series,
        "uncompensated": plain,
        "spectra": [
            fit_view(series.fids[c], model, series.one(c), axis)
            for c in np.unique(np.linspace(0, len(b) - 1, 12).round().astype(int))
        ],
        "spectra_b": b[np.unique(np.linspace(0, len(b) - 1, 12).round().astype(int))],
    }
    has_water = all(part.water is not None for part in parts)
    return DiffusionResult(
        adc,
        directions,
        estimates,
        b,
        output([part.metabolites for part in parts], suppressed=True),
        output([part.water for part in parts], suppressed=False) if has_water else None,
        rows,
        tuple(log.flags),
        tuple(log.notes),
        record(scan, protocol, settings, log, details),
        views,
        (scan.name, *([water.name] if water else []), *settings.files()),
    )


def diffusion(
    scan: PathLike | Scan, *, water: PathLike | Scan | None = None, **options: Any
) -> DiffusionResult:
    """Processes a diffusion-weighted scan. `options` are those of the command, times in seconds."""
    settings = DiffusionSettings.parse(options)
    loaded = settings.load(scan)[0]
    reference = None if water is None else settings.load(water)[0]
    with naming(loaded):
        return _process(loaded, reference, settings)
