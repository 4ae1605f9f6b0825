"""What makes the results of a BIDS study a BIDS derivative."""

import os
import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from nwsmrs.core.records import StudyScan
from nwsmrs.core.version import __version__
from nwsmrs.io import bids, nifti
from nwsmrs.io.output import write_json

OWN_FILES = ("dataset_description.json", ".bidsignore", "README")
# BIDS has no names yet for fits, tables of concentrations or reports.
_OUTSIDE_BIDS = ("*.csv", "*.html", "study.json", "cohort.json", "*_svs", "*_mrsi")
_SPECTRA = {
    "metabolites": ("svs", "Combined and on resonance, without water or its sidebands."),
    "water": ("mrsref", "The water that the concentrations refer to, combined and on resonance."),
}
_README = f"""Results of nwsmrs {__version__}. Open report.html first.

summary.csv has a row for each scan, and summary_long.csv one for each scan and signal. Each scan's
fit, figures and report are in a folder of its name, beside its processed spectra.
"""


@cache
def _entity_order() -> list[str]:
    schema = bids.schema()
    return [schema.objects.entities[key].name for key in schema.rules.entities]


def _processed(path: Path) -> str:
    """A scan's entities, marked as ours. BIDS allows MRS files no `desc`, so `rec` does it."""
    source = bids.parsed(path)
    assert source is not None
    own = source.entities | {"rec": source.entities.get("rec", "") + "nwsmrs"}
    order = dict.fromkeys([*_entity_order(), *own])
    return "_".join(f"{key}-{own[key]}" for key in order if key in own)


def _write_spectra(scan: StudyScan, source: Path, root: Path, stage: Path) -> None:
    for name, (suffix, description) in _SPECTRA.items():
        if not (path := root / scan.folder / f"{name}.nii.gz").is_file():
            continue
        target = (stage / scan.folder).with_name(f"{_processed(scan.file)}_{suffix}.nii.gz")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
        own = nifti.read_header(path, None, None)[0]
        sidecar: dict[str, Any] = {
            "Description": description,
            "Sources": [f"bids:raw:{scan.file.relative_to(source).as_posix()}"],
            **{key: own.header[key] for key in ("ResonantNucleus", "SpectrometerFrequency")},
            "SpectralWidth": 1 / own.dwell,
            "EchoTime": (
                scan.quality["water_timing"] if name == "water" else scan.quality["acquisition"]
            )["te"],
            **{k: own.header[k] for k in ("BodyPart", "BodyPartDetails") if k in own.header},
        }
        write_json(target.with_name(target.name.replace(".nii.gz", ".json")), sidecar)


def link_to(source: Path, root: Path) -> str:
    """Relative, since folders are often named after people."""
    try:
        return Path(os.path.relpath(source.resolve(), root.resolve())).as_posix()
    except ValueError:  # No relative path leads to another drive of Windows.
        return source.resolve().as_uri()


def write_derivative(scans: Sequence[StudyScan], source: Path, root: Path, stage: Path) -> None:
    """`source` is the data set, and `root` holds each scan's results."""
    description = {
        "Name": "nwsmrs",
        "BIDSVersion": bids.VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "nwsmrs", "Version": __version__}],
        "DatasetLinks": {"raw": link_to(source, root)},
    }
    write_json(stage / "dataset_description.json", description)
    (stage / ".bidsignore").write_text("\n".join(_OUTSIDE_BIDS) + "\n", "utf-8", newline="\n")
    (stage / "README").write_text(_README, "utf-8", newline="\n")
    for scan in scans:
        if not scan.error:
            _write_spectra(scan, source, root, stage)
