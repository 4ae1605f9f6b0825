"""One single-voxel scan, from raw transients to concentrations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._arrays import Reals
from nwsmrs._errors import Flag, InputError, Log
from nwsmrs._scan import Scan
from nwsmrs.fitting.quality import assess
from nwsmrs.fitting.results import COLUMNS, Estimate, Quantifier
from nwsmrs.io import lcmodel, nifti
from nwsmrs.io.output import staged, write_csv, write_json
from nwsmrs.io.scans import PathLike
from nwsmrs.preprocess.axes import Arranged
from nwsmrs.preprocess.combine import Combined, checked, combine
from nwsmrs.workflows import editing
from nwsmrs.workflows.analysis import Analysis, analyse
from nwsmrs.workflows.models import bases_for, difference_model, quantifier_for
from nwsmrs.workflows.products import cleaning_view, fit_record, fit_view, output_scan, record
from nwsmrs.workflows.settings import Settings, protocol_of, water_timing

_OPTIONAL_FILES = ("water.nii.gz", "difference.nii.gz", "metabolites.RAW", "water.RAW")


@dataclass(frozen=True)
class SvsResult:
    estimates: dict[str, Estimate]
    """The rows of `results.csv`, by name; `result["tNAA"]` gives one."""
    metabolites: Scan
    water: Scan | None
    difference: Scan | None
    """Edit-on minus edit-off."""
    ringing: Reals | None
    """The phase modulation that was removed, in radians."""
    flags: tuple[Flag, ...]
    notes: tuple[str, ...]
    """What the run assumed."""
    quality: dict[str, Any]
    """The content of `quality.json`."""
    _views: Callable[[], dict[str, Any]] = field(repr=False)
    """Only the report needs the curves, so they wait for it."""
    _inputs: tuple[str, ...] = field(repr=False)

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates[name]

    @property
    def reliable(self) -> bool:
        return not any(flag.severe for flag in self.flags)

    def save(self, folder: PathLike, *, raw: bool = False) -> None:
        """Writes all files or none. `raw` adds LCModel `.RAW` copies of the fitted spectra."""
        from nwsmrs.report.svs import svs_report

        scans = {
            "metabolites": self.metabolites,
            "water": self.water,
            "difference": self.difference,
        }
        with staged(Path(folder), outdated=_OPTIONAL_FILES, inputs=self._inputs) as stage:
            for name, scan in scans.items():
                if scan is None:
                    continue
                nifti.write(scan, stage / f"{name}.nii.gz")
                if raw and name != "difference":
                    fids = scan.fid.reshape(-1, scan.length)
                    one = fids[min(self.quality["fitted_condition"], len(fids) - 1)]
                    single = Scan(one, scan.dwell, scan.mhz, header=scan.header)
                    lcmodel.write_raw(single, stage / f"{name}.RAW")
            write_csv(stage / "results.csv", COLUMNS, map(asdict, self.estimates.values()))
            write_json(stage / "quality.json", self.quality)
            page = svs_report(self.quality, self.estimates, self._views())
            (stage / "report.html").write_text(page, encoding="utf-8", errors="replace")


@contextmanager
def naming(scan: Scan) -> Iterator[None]:
    """Makes sure that an error says which scan it is about."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) and scan.name in str(error):
            raise
        raise InputError(f"{scan.name}: {error}") from None


def _main_condition(arranged: Arranged, log: Log) -> int | None:
    """None where the data must tell."""
    if arranged.edit_names is None:
        if len(arranged.fids) > 1:
            log.flag(
                "conditions",
                f"The scan has {len(arranged.fids)} conditions. All were cleaned and kept apart, "
                "but only the first was fitted.",
            )
        return 0
    if len(arranged.fids) > 2:
        log.flag("conditions", "With more than two edit conditions, no difference is formed.")
    names = [name.lower() for name in arranged.edit_names]
    return names.index("off") if "off" in names else None


def _estimates(
    analysis: Analysis, difference: editing.Difference | None, quantifier: Quantifier
) -> dict[str, Estimate]:
    fit, water = analysis.fit, analysis.part.water
    molecules = np.nan if water is None else abs(water[0]) / 2
    tcr = float(fit["tCr"]) if "tCr" in fit.names else np.nan
    estimates = quantifier.estimates(fit.names, fit.amplitude, fit.covariance, molecules, tcr)
    if difference is not None:
        estimates |= editing.edited_estimates(difference, quantifier, molecules, tcr)
    if water is not None:
        # The start of a decay of unknown shape is known about as well as a few samples are.
        sd = (
            float(fit.noise) / 2 * np.sqrt(min(9 * abs(water[0]) ** 2 / np.sum(abs(water) ** 2), 1))
        )
        estimates["water"] = quantifier.water(molecules, sd, tcr)
    return estimates


def _views(
    combined: Combined, analysis: Analysis, difference: editing.Difference | None
) -> dict[str, Any]:
    axis = combined.axis.centred()
    views = {"fit": fit_view(analysis.part.metabolites, analysis.model, analysis.fit, axis)}
    views["cleaning"] = cleaning_view(combined, analysis)
    if difference is not None and not difference.fit.status:
        views["difference"] = fit_view(difference.fid, difference.model, difference.fit, axis)
    return views


def _process(scan: Scan, water: Scan | None, settings: Settings) -> SvsResult:
    log = Log()
    arranged = checked(scan, log)
    is_edited = arranged.edit_names is not None and len(arranged.fids) == 2
    protocol = protocol_of(scan, settings, log, edited=is_edited)
    combined = combine(scan, arranged, water, log, settings.cycled)
    if (combined.unsuppressed or combined.cycled) and water is not None:
        log.note("The scan is unsuppressed, so its own water is the reference, not the water scan.")
        water = None
    axis, length = combined.axis.centred(), combined.fids.shape[-1]
    bases = bases_for(settings, protocol, axis, length, log)
    analysis = analyse(combined, bases, _main_condition(arranged, log), settings)
    log.extend(analysis.log)

    difference = None
    if is_edited:
        if not combined.unsuppressed:
            analysis = editing.aligned_conditions(analysis, axis, log)
        length, water_ppm = length - analysis.skipped, analysis.model._water_ppm
        model = difference_model(settings, protocol, axis, length, water_ppm, log)
        difference = editing.fit_difference(analysis, model, log)

    part, fractions = analysis.part, settings.tissue_fractions()
    of_water = water_timing(water, protocol.timing, log)
    quantifier = quantifier_for(settings, protocol.timing, of_water, scan.mhz, fractions)
    estimates = _estimates(analysis, difference, quantifier)
    if part.water is None:
        log.note("The scan is water-suppressed and has no --water: ratios, but no concentrations.")
    else:
        quantifier.explain(log, fractions_given=fractions is not None)
    if combined.unsuppressed and not settings.phantom:
        log.note(
            "Without water suppression creatine reads 7 to 20% higher in the brain, since no "
            "saturation is transferred to it. Compare with unsuppressed scans only."
        )
    quality = assess(
        part.metabolites, part.water, part.noise_shape, analysis.model, analysis.fit, axis, log
    )

    def output(fids: list[Any], like: Arranged | None, *, suppressed: bool) -> Scan:
        return output_scan(scan, np.array(fids), like, log, suppressed=suppressed)

    waters = [p.water for p in analysis.parts] if combined.unsuppressed else [part.water]
    details = {
        **asdict(quality),
        "water_suppressed": not (combined.unsuppressed or combined.cycled),
        "metabolite_cycled": combined.cycled,
        "water_offset_hz": part.water_hz,
        "transients": combined.transients,
        "rejected_transients": combined.rejected,
        "echo_top_sample": analysis.skipped,
        "fitted_condition": analysis.main,
        "fit": fit_record(analysis.model, analysis.fit, bases[0]),
        "water_timing": asdict(of_water) if part.water is not None else None,
        "constants": quantifier.referencing.used if part.water is not None else {},
        "tissue_fractions": quantifier.referencing.fractions(),
    }
    return SvsResult(
        estimates,
        output([p.metabolites for p in analysis.parts], arranged, suppressed=True),
        None
        if part.water is None
        else output(waters, arranged if combined.unsuppressed else None, suppressed=False),
        None if difference is None else output([difference.fid], None, suppressed=True),
        part.ringing,
        tuple(log.flags),
        tuple(log.notes),
        record(scan, protocol, settings, log, details),
        partial(_views, combined, analysis, difference),
        (scan.name, *([water.name] if water else []), *settings.files()),
    )


def svs(
    scan: PathLike | Scan, *, water: PathLike | Scan | None = None, **options: Any
) -> SvsResult:
    """Processes one single-voxel scan. `options` are those of the command, with times in seconds."""
    settings = Settings.parse(options)
    loaded, reference = settings.load(scan)
    if water is not None:
        reference = settings.load(water)[0]
    with naming(loaded):
        return _process(loaded, reference, settings)
