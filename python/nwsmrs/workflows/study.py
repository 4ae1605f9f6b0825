"""Many scans in one run; a bad one does not cost the others."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from nwsmrs._errors import Flag, InputError
from nwsmrs.basis.files import load_basis
from nwsmrs.fitting.results import Estimate
from nwsmrs.io.output import staged, write_csv
from nwsmrs.io.scans import PathLike
from nwsmrs.io.study import StudyRow, read_study
from nwsmrs.workflows.settings import Settings
from nwsmrs.workflows.svs import svs

_SUMMARY = "summary.csv"


@dataclass(frozen=True)
class StudyScan:
    label: str
    """Also the name of its folder, as far as a file system allows."""
    file: Path
    estimates: dict[str, Estimate]
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True)
class StudyResult:
    scans: tuple[StudyScan, ...]
    notes: tuple[str, ...]


def _stem(path: Path) -> str:
    return re.sub(r"(\.nii)?\.\w+$", "", path.name) or path.name


def _labels(rows: list[StudyRow]) -> list[str]:
    """File names, with as many parent folders as it takes to tell them apart."""
    labels = [row.label or _stem(row.file) for row in rows]
    for depth in range(4):
        counts = Counter(label.casefold() for label in labels)
        for i, row in enumerate(rows):
            parents = row.file.absolute().parents
            if counts[labels[i].casefold()] > 1 and not row.label and depth < len(parents) - 1:
                labels[i] = f"{parents[depth].name}_{labels[i]}"
    return labels


def _folder_names(labels: list[str]) -> list[str]:
    taken, names = {_SUMMARY}, []
    for label in labels:
        name = base = re.sub(r"[^\w.+ -]", "_", label)[-80:].strip(". ") or "scan"
        copy = 1
        while name.casefold() in taken:
            copy += 1
            name = f"{base}-{copy}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _summary_row(scan: StudyScan, folder: str, quality: dict[str, Any]) -> dict[str, Any]:
    severe = any(flag.severe for flag in scan.flags)
    row = {
        "label": scan.label,
        "file": str(scan.file),
        "folder": "" if scan.error else folder,
        "status": "failed" if scan.error else "unreliable" if severe else "ok",
        "message": scan.error or " ".join(flag.message for flag in scan.flags),
        **{key: quality.get(key) for key in ("snr", "linewidth_hz")},
    }
    for name, estimate in scan.estimates.items():
        row |= {f"{name}_{key}": getattr(estimate, key) for key in ("mm", "mm_sd", "per_tcr")}
    return row


def study(
    files: Iterable[PathLike] = (),
    *,
    table: PathLike | None = None,
    output: PathLike | None = None,
    water: PathLike | None = None,
    raw: bool = False,
    progress: bool = False,
    **options: Any,
) -> StudyResult:
    """Runs `svs` on the files and on the rows of a study table.

    With `output`, each scan is saved in a folder of its own as it is done, beside `summary.csv`.
    """
    settings = Settings.parse(options)
    if isinstance(settings.basis, str | Path):
        options["basis"] = load_basis(settings.basis)
    rows, ignored = read_study(Path(table)) if table is not None else ([], [])
    rows = [StudyRow(Path(file)) for file in files] + rows
    labels = _labels(rows)
    scans, summary = [], []
    work = list(zip(rows, labels, _folder_names(labels), strict=True))
    for row, label, folder in tqdm(work, unit="scan", disable=not progress):
        try:
            own = options | ({"tissue": row.tissue} if row.tissue else {})
            result = svs(row.file, water=row.water or water, **own)
            if output is not None:
                result.save(Path(output) / folder, raw=raw)
            scans.append(StudyScan(label, row.file, result.estimates, result.flags, result.notes))
            summary.append(_summary_row(scans[-1], folder, result.quality))
        except ValueError as error:
            named = isinstance(error, InputError)
            scans.append(
                StudyScan(
                    label, row.file, {}, error=str(error) if named else f"{row.file}: {error}"
                )
            )
            summary.append(_summary_row(scans[-1], folder, {}))
    if output is not None and not all(scan.error for scan in scans):
        with staged(Path(output), inputs=[str(table)] if table else ()) as stage:
            write_csv(stage / _SUMMARY, list({key: 0 for row in summary for key in row}), summary)
    notes = [f"The study table's column '{title}' is not used." for title in ignored]
    return StudyResult(tuple(scans), tuple(notes))
