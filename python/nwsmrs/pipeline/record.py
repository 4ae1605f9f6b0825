"""What a run hands on: scans to write, and the content of quality.json."""

import platform
from dataclasses import asdict, replace
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nwsmrs import _core
from nwsmrs.core import privacy
from nwsmrs.core.arrays import WATER_PPM, Booleans, Complexes, typical
from nwsmrs.core.axes import Arranged
from nwsmrs.core.errors import Status
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options, recorded
from nwsmrs.core.records import ScanRecord
from nwsmrs.core.scan import Scan
from nwsmrs.core.version import __version__
from nwsmrs.io.folders import FORMAT
from nwsmrs.io.sidecars import DESCRIBING
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.start import START_KEY
from nwsmrs.pipeline.decide.trials import Trial
from nwsmrs.pipeline.design import Design
from nwsmrs.pipeline.recipe import Combining, Water
from nwsmrs.pipeline.temperature import temperature_record

_Record = TypeVar("_Record", bound=ScanRecord)
_MEASURES = ("snr", "linewidth_hz", "water_linewidth_hz", "misfit", "water_offset_hz")


def applied(steps: Any) -> list[dict[str, str]]:
    """Entries for the header's `ProcessingApplied`."""
    now = datetime.now().isoformat(timespec="milliseconds")
    return [
        {"Time": now, "Program": "nwsmrs", "Version": __version__, "Method": m, "Details": details}
        for m, details in steps
    ]


def for_outputs(scan: Scan, settings: Options, log: Log) -> Scan:
    """The scan whose header the saved spectra take. Only the fields' names are ever told."""
    if settings["anonymise"]:
        return replace(scan, header=privacy.anonymised(scan.header))
    if fields := privacy.patient_fields(scan.header):
        log.note(
            f"The saved NIfTI files keep the header's {', '.join(fields)}, which may identify the "
            "patient. --anonymise drops such fields."
        )
    return scan


def output_scan(
    source: Scan, fids: Complexes | None, like: Arranged | None, log: Log, *, suppressed: bool
) -> Scan:
    """Processed FIDs with the source's geometry, length and header, and the conditions of `like`.

    Without `fids`, it is a grid whose samples take no memory.
    """
    header = {key: value for key, value in source.header.items() if not key.startswith("dim_")}
    kept = like.condition_axes if like else ()
    axes, shape = [source.axes[i] for i in kept], [source.fid.shape[3 + i] for i in kept]
    for new, old in enumerate(kept):
        for ending in ("_info", "_header"):
            if f"dim_{old + 5}{ending}" in source.header:
                header[f"dim_{new + 5}{ending}"] = source.header[f"dim_{old + 5}{ending}"]
    if like and like.step_header and not kept and fids is not None:
        axes, shape = [like.step_tag], [len(fids)]
        header["dim_5_header"] = like.step_header
    if source.water_hz:
        header.pop("RxOffset", None)
        header["SpecFreqChemShift"] = source.centre_ppm + source.water_hz / source.mhz
    if (start := log.decisions.get("start_time")) and (start["value"] or START_KEY in header):
        header[START_KEY] = start["value"]
    earlier = header.get("ProcessingApplied")
    header["ProcessingApplied"] = (earlier if isinstance(earlier, list) else []) + applied(
        log.steps
    )
    header["WaterSuppressed"] = suppressed
    if fids is None:
        fid = np.broadcast_to(np.complex64(0), (*source.grid, source.length))
    else:
        fid = np.pad(fids, ((0, 0), (0, source.length - fids.shape[-1]))).reshape(*shape, -1)
    return replace(source, fid=fid, axes=tuple(axes), header=header, notes=(), noise=None)


def log_averaging(setup: Combining, averaged: run.Averaged, log: Log) -> None:
    count, rejected, moved = (
        typical(averaged.figures[f"{kind}transients"]) for kind in ("", "rejected_", "moved_")
    )
    if count > 1:
        on = "water" if setup.align_on_water else "metabolites"
        log.step("Frequency and phase correction", f"transients aligned on the {on}")
        later = f"; {moved:.0f} more, after a move, were left out" * (moved > 0)
        log.step(
            "Signal averaging", f"mean of {count - rejected:.0f} of {count:.0f} transients{later}"
        )
    if len(
        numbers := np.flatnonzero((averaged.fates == run.Fate.REJECTED).mean(axis=0) >= 0.5) + 1
    ):
        listed = ", ".join(map(str, numbers[:20])) + ", ..." * (len(numbers) > 20)
        log.note(f"Transients were rejected as outliers ({listed}).")


def log_steps(trial: Trial, figures: Any, log: Log) -> None:
    """Those after the transients were averaged, in their order."""
    setup = trial.recipe.separating
    if setup.water == Water.CYCLE:
        log.step(
            "Metabolite cycling", "metabolites from the halves' difference, water from their sum"
        )
    if setup.echo_top:
        delay = f"{setup.echo_top} samples ({1e3 * setup.echo_top * setup.sampling.dwell_s:.2f} ms)"
        log.step("Echo top", f"the {delay} before it were dropped")
        log.note(f"The echo's top lies {delay} into the data; what precedes it was dropped.")
    if spikes := int(np.nansum(figures["spikes"])):
        log.step("Spike repair", f"{spikes} bridged by interpolation")
    if (figures["apodised"] > 1).any():
        log.step("Apodisation undone", "by the decay of the noise")
    if (figures["residue_sidebands"] > 0).any():
        log.step("Sideband removal", "those of the residual water, by its modulus")
    if (repaired := typical(figures["repaired_samples"])) > 0:
        log.step("First sample repair", f"{repaired:.0f} spoiled by the receiver's filter")
    if np.nansum(figures["eddy_corrected"]):
        source = "water scan" if setup.water.suppressed else "scan's own water"
        log.step("Eddy current correction", f"the smooth phase of the {source}")
    for step in trial.log.steps:
        del log.steps[step]
        log.step(*step)
    log.step("Nuisance peak removal", f"water within {_core.WATER_HALF_WIDTH_PPM} ppm, by HSVD")
    if fatty := int(np.nansum(figures["lipid_removed"])):
        where = f" in {fatty} of {len(figures)} spectra" * (len(figures) > 1)
        log.step("Nuisance peak removal", f"lipid, by HSVD{where}")
        log.note(
            f"Scalp lipid was removed{where}, and with it all below 1.8 ppm. --lipid none keeps it."
        )
    if not setup.water:
        log.step("Frequency and phase correction", "referenced and phased by the fit")
    elif abs(ppm := typical(figures["shift_hz"]) / setup.sampling.mhz) > 0.075:
        log.note(f"The metabolites put the water at {WATER_PPM - ppm:.2f} ppm, not at {WATER_PPM}.")


def fit_record(design: Design, origin: str, figures: Any) -> dict[str, Any]:
    return {
        "basis": origin,
        "signals": design.signals,
        "ppm_range": design.ppm_range,
        "brain_priors": design.has_brain_priors,
        "water_ppm": WATER_PPM - typical(figures["centre_hz"]) / design.setup.mhz,
        "baseline_per_ppm": typical(figures["baseline_per_ppm"]),
        "shift_hz": typical(figures["shift_hz"] - figures["centre_hz"]),
        "phase_rad": typical(figures["phase_rad"]),
    }


def design_used(trial: Trial, figures: Any) -> Design:
    is_fatty = (figures["lipid_removed"] != 0).all()
    return trial.fatty_design if trial.fatty_design and is_fatty else trial.design


def _doubts(log: Log) -> dict[str, Any]:
    return {
        "reliable": not any(flag.severe for flag in log.flags),
        "flags": [{"code": f.code, "message": str(f), "severe": f.severe} for f in log.flags],
        "notes": list(log.notes),
    }


def with_doubts(result: _Record, further: Log) -> _Record:
    """Adds the flags and notes of what went on around the run."""
    log = Log(notes=dict.fromkeys(result.notes), flags=dict.fromkeys(result.flags))
    log.extend(further)
    quality = result.quality | _doubts(log)
    return replace(result, flags=tuple(log.flags), notes=tuple(log.notes), quality=quality)


def _mean_fractions(fractions: dict[str, Any], counted: Booleans | slice) -> dict[str, Any] | None:
    if not any(map(np.ndim, fractions.values())):
        return fractions
    shares = np.array(list(fractions.values()))[:, counted]
    of_brain = shares[:, np.isfinite(shares).all(axis=0)]
    if not of_brain.size:
        return None
    return dict(zip(fractions, of_brain.mean(axis=1).tolist(), strict=True))


def common_fields(
    command: str,
    scan: Scan,
    trial: Trial,
    figures: Any,
    settings: Options,
    log: Log,
    counted: Booleans | slice = slice(None),
    /,
    **details: Any,
) -> dict[str, Any]:
    """What every record has. Only named header keys enter it, so no patient details do.

    A grid is summed up by its `counted` voxels.
    """
    figures = figures[counted]
    figures, water = figures[figures["status"] == Status.OK], trial.recipe.combining.water
    protocol, referencing = trial.choices.protocol, trial.quantifier.referencing
    words = {key: scan.header.get(key) for key in DESCRIBING}
    temperature = temperature_record(scan, water, referencing, figures, log)
    quality = {
        "format": FORMAT,
        "command": command,
        "file": Path(scan.name).name,
        **_doubts(log),
        **{name: typical(figures[name]) for name in _MEASURES},
        **{name: int(typical(figures[name])) for name in ("transients", "rejected_transients")},
        **temperature,
        "water_suppressed": water.suppressed,
        "metabolite_cycled": water == Water.CYCLE,
        "echo_top_sample": trial.choices.echo_top,
        "fit": fit_record(design_used(trial, figures), trial.choices.basis.origin, figures),
        "water_timing": asdict(trial.quantifier.water_timing) if water else None,
        "constants": referencing.used if water else {},
        "sources": referencing.sources() if water else {},
        "tissue_fractions": _mean_fractions(referencing.fractions(), counted),
        **details,
        "acquisition": {
            "sequence": protocol.sequence,
            "sequence_assumed": not protocol.known,
            **asdict(protocol.timing),
            "mhz": scan.mhz,
            "dwell": scan.dwell,
            "points": scan.length,
            "grid": scan.grid,
            "voxel_mm": np.linalg.norm(scan.affine[:3, :3], axis=0).tolist(),
            **{key: str(value) for key, value in words.items() if value not in (None, "")},
        },
        "decisions": log.decisions,
        "steps": [{"method": method, "details": text} for method, text in log.steps],
        "settings": recorded(settings),
        "versions": {
            "nwsmrs": __version__,
            "instruction_set": _core.instruction_set(),
            "python": platform.python_version(),
            **{name: import_module(name).__version__ for name in ("numpy", "scipy", "nibabel")},
        },
    }
    return {"flags": tuple(log.flags), "notes": tuple(log.notes), "quality": quality}
