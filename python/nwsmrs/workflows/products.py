"""What a run hands on: scans to write, the record of the run, and curves to plot."""

import platform
from dataclasses import asdict, replace
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._arrays import Complexes, shifted, spectrum_in, times
from nwsmrs._basis import Basis
from nwsmrs._core import instruction_set
from nwsmrs._errors import Log
from nwsmrs._scan import Scan
from nwsmrs._sidebands import Removal
from nwsmrs._version import __version__
from nwsmrs.fitting.model import HIDDEN, SpectrumFit, SpectrumModel
from nwsmrs.preprocess.axes import Arranged
from nwsmrs.preprocess.combine import Combined, axis_of
from nwsmrs.preprocess.kind import Axis
from nwsmrs.preprocess.separate import separate_unsuppressed
from nwsmrs.workflows.analysis import Analysis
from nwsmrs.workflows.settings import Protocol, Settings

RECORD_FORMAT = 1
# Reading a package's metadata takes longer than a fit.
_version_of = cache(version)


def applied(steps: list[tuple[str, str]]) -> list[dict[str, str]]:
    """Entries for the header's `ProcessingApplied`."""
    now = datetime.now().isoformat(timespec="milliseconds")
    return [
        {"Time": now, "Program": "nwsmrs", "Version": __version__, "Method": m, "Details": details}
        for m, details in steps
    ]


def output_scan(
    source: Scan, fids: Complexes, like: Arranged | None, log: Log, *, suppressed: bool
) -> Scan:
    """Processed FIDs with the source's geometry, length and header, and the conditions of `like`."""
    header = {key: value for key, value in source.header.items() if not key.startswith("dim_")}
    kept = like.condition_axes if like else ()
    axes, shape = [source.axes[i] for i in kept], [source.fid.shape[3 + i] for i in kept]
    for new, old in enumerate(kept):
        for ending in ("_info", "_header"):
            if f"dim_{old + 5}{ending}" in source.header:
                header[f"dim_{new + 5}{ending}"] = source.header[f"dim_{old + 5}{ending}"]
    if like and like.edit_names and not kept:
        axes, shape = ["DIM_EDIT"], [len(fids)]
        header["dim_5_header"] = {"EditCondition": list(like.edit_names)}
    if axis_of(source).water_hz:
        header.pop("RxOffset", None)
        header["SpecFreqChemShift"] = source.centre_ppm + axis_of(source).water_hz / source.mhz
    earlier = header.get("ProcessingApplied")
    header["ProcessingApplied"] = (earlier if isinstance(earlier, list) else []) + applied(
        log.steps
    )
    header["WaterSuppressed"] = suppressed
    fids = np.pad(fids, ((0, 0), (0, source.length - fids.shape[-1])))
    return replace(
        source, fid=fids.reshape(*shape, -1), axes=tuple(axes), header=header, notes=(), noise=None
    )


def record(
    scan: Scan, protocol: Protocol, settings: Settings, log: Log, details: dict[str, Any]
) -> dict[str, Any]:
    """The content of quality.json. Only named header keys enter it, so no patient details do."""
    words = {
        key: scan.header.get(key) for key in ("Manufacturer", "ManufacturersModelName", "RxCoil")
    }
    return {
        "format": RECORD_FORMAT,
        "file": Path(scan.name).name,
        "reliable": log.reliable,
        "flags": [{"code": f.code, "message": str(f), "severe": f.severe} for f in log.flags],
        "notes": log.notes,
        **details,
        "acquisition": {
            "sequence": protocol.sequence,
            **asdict(protocol.timing),
            "mhz": scan.mhz,
            "dwell": scan.dwell,
            "points": scan.length,
            "grid": scan.grid,
            "voxel_mm": np.linalg.norm(scan.affine[:3, :3], axis=0).tolist(),
            **{key: str(value) for key, value in words.items() if value},
        },
        "steps": [{"method": method, "details": text} for method, text in log.steps],
        "settings": settings.record(),
        "versions": {
            "nwsmrs": __version__,
            "instruction_set": instruction_set(),
            "python": platform.python_version(),
            **{package: _version_of(package) for package in ("numpy", "scipy", "nibabel")},
        },
    }


def fit_record(model: SpectrumModel, fit: SpectrumFit, basis: Basis) -> dict[str, Any]:
    return {
        "basis": basis.origin,
        "signals": [name for name in fit.names if name in model._owners],
        "ppm_range": model.ppm_range,
        "water_ppm": model._water_ppm,
        "baseline_per_ppm": float(fit.baseline_per_ppm),
        "shift_hz": float(fit.shift),
        "phase_rad": float(fit.phase),
    }


def fit_view(fid: Complexes, model: SpectrumModel, fit: SpectrumFit, axis: Axis) -> dict[str, Any]:
    """Real spectra over the fitted range, with the fit's phase and shift taken out."""

    def real(signal: Complexes) -> Any:
        aligned = shifted(signal, axis.dwell, -float(fit.shift)) * np.exp(-1j * fit.phase)
        return spectrum_in(aligned, axis.dwell, model._band_hz())[1].real

    traces = {name: real(trace) for name, trace in model.traces(fit).items()}
    baseline = real(model.baseline(fit, fid))
    own = [k for k, name in enumerate(fit.names) if name in traces]
    sd = fit.sd[own] + 1e-300
    return {
        "ppm": model._water_ppm + spectrum_in(fid, axis.dwell, model._band_hz())[0] / axis.mhz,
        "data": real(fid),
        "fit": sum(traces.values()) + baseline,
        "baseline": baseline,
        "traces": {name: trace for name, trace in traces.items() if name not in HIDDEN},
        "correlation": fit.covariance[np.ix_(own, own)] / sd / sd[:, None],
    }


def cleaning_view(combined: Combined, analysis: Analysis) -> dict[str, Any]:
    """The spectrum before and after, and the ringing that was removed."""
    axis, part = combined.axis.centred(), analysis.part
    raw = combined.fids[analysis.main, analysis.skipped :]
    if combined.unsuppressed:
        before = separate_unsuppressed(
            raw, combined.axis, Removal(method="none"), Log()
        ).metabolites
    else:
        before = shifted(raw, axis.dwell, -part.water_hz)
        before = before * np.exp(-1j * np.angle(np.vdot(part.metabolites, before)))
    edge_ppm = min(4.6, 0.5 / (axis.dwell * axis.mhz))
    band = (-4.6 * axis.mhz, edge_ppm * axis.mhz * float(edge_ppm > 4))
    turn = np.exp(-1j * analysis.fit.phase)
    hz, spectra = spectrum_in(np.array([before, part.metabolites]) * turn, axis.dwell, band)
    view = {
        "ppm": analysis.model._water_ppm + hz / axis.mhz,
        "before": spectra[0].real,
        "after": spectra[1].real,
        "unsuppressed": combined.unsuppressed,
    }
    if part.ringing is not None and part.water is not None and part.ringing.any():
        weight = abs(part.water) / abs(part.water[0])
        shown = max(int(np.count_nonzero(weight > 0.05)), 16)
        reach_hz = min(0.5 / axis.dwell, 2500)
        hz, depth = spectrum_in(part.ringing * weight + 0j, axis.dwell, (0, reach_hz))
        view["ringing"] = {
            "ms": 1e3 * times(shown, axis.dwell),
            "mrad": 1e3 * part.ringing[:shown],
            "hz": hz,
            "percent": 100 * abs(depth) / weight.sum(),
        }
    return view
