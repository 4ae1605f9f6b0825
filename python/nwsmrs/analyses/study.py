"""Many scans in one run; a bad one does not cost the others."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from tqdm import tqdm

from nwsmrs.analyses.results import StudyResult, bare_record
from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import PathLike
from nwsmrs.core.errors import InputError
from nwsmrs.core.options import Options, files_named, settled, takes
from nwsmrs.core.records import StudyScan
from nwsmrs.core.scan import Scan
from nwsmrs.io.output import check_free, result_folder, write_csv
from nwsmrs.io.ownership import written_in
from nwsmrs.io.study import StudyRow, read_study
from nwsmrs.pipeline.decide.basis import with_basis_loaded

_SUMMARY, _RECORD = "summary.csv", "study.json"


def _path(source: PathLike | Scan) -> Path:
    return Path(source.name if isinstance(source, Scan) else source)


def _stem(path: Path) -> str:
    return re.sub(r"(\.nii)?\.\w+$", "", path.name) or path.name


def _labels(rows: list[StudyRow]) -> list[str]:
    """File names, with as many parent folders as it takes to tell them apart."""
    labels = [row.label or _stem(_path(row.file)) for row in rows]
    for depth in range(4):
        counts = Counter(label.casefold() for label in labels)
        for i, row in enumerate(rows):
            parents = _path(row.file).absolute().parents
            if (
                counts[labels[i].casefold()] > 1
                and not row.label
                and isinstance(row.file, Path)
                and depth < len(parents) - 1
            ):
                labels[i] = f"{parents[depth].name}_{labels[i]}"
    seen: Counter[str] = Counter()
    for i, label in enumerate(labels):
        seen[label] += 1
        labels[i] += f"-{seen[label]}" * (seen[label] > 1 and not rows[i].label)
    return labels


def _folder_names(labels: list[str]) -> list[str]:
    taken, names = {_SUMMARY, _RECORD}, []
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


def _save_summary(
    root: Path, summary: list[dict[str, Any]], notes: tuple[str, ...], inputs: list[str]
) -> None:
    done = [row["folder"] for row in summary if row["folder"]]
    kept = [*inputs, *(str(root / folder) for folder in done)]
    with result_folder(root, _RECORD, bare_record(notes=notes, folders=done), kept) as stage:
        write_csv(stage / _SUMMARY, list({key: 0 for row in summary for key in row}), summary)


@takes(Options)
def study(
    files: Iterable[PathLike | Scan] | PathLike | Scan = (),
    *,
    table: PathLike | None = None,
    output: PathLike | None = None,
    water: PathLike | Scan | None = None,
    raw: bool = False,
    progress: bool = False,
    **options: Unpack[Options],
) -> StudyResult:
    """Runs `svs` on files or scans, and on the rows of a study table.

    With `output`, each scan is saved in a folder of its own as it is done, beside `summary.csv`.
    The results of an earlier study there go once the first scan is done. After Ctrl-C the summary
    holds the scans done so far.
    """
    settings, root = settled(Options, options), None if output is None else Path(output)
    rows, ignored = read_study(Path(table)) if table is not None else ([], [])
    given = [files] if isinstance(files, str | os.PathLike | Scan) else files
    rows = [StudyRow(file if isinstance(file, Scan) else Path(file)) for file in given] + rows
    sources = (table, water, *(own for row in rows for own in (row.file, row.water)))
    inputs = [*files_named(settings), *(str(_path(source)) for source in sources if source)]
    labels, settings = _labels(rows), with_basis_loaded(settings)
    notes = tuple(f"The study table's column '{title}' is not used." for title in ignored)
    folders, has_begun = _folder_names(labels), False
    finished: list[tuple[StudyScan, dict[str, Any]]] = []
    if root:
        check_free([root / _SUMMARY, root / _RECORD], written_in(root), inputs)

    def process(row: StudyRow, label: str, folder: str) -> tuple[StudyScan, dict[str, Any]]:
        nonlocal has_begun
        file, quality = _path(row.file), {}
        try:
            result = svs(
                row.file,
                water=row.water or water,
                **settings | {"tissue": row.tissue or settings["tissue"]},
            )
            if root and not has_begun:
                with result_folder(
                    root, _RECORD, bare_record(notes=notes, folders=folders), inputs
                ):
                    pass
                has_begun = True
            if root:
                replace(result, internal=replace(result.internal, inputs=tuple(inputs))).save(
                    root / folder, raw=raw
                )
            scan = StudyScan(label, file, result.estimates, result.flags, result.notes)
            quality = result.quality
        except ValueError as error:
            message = str(error) if isinstance(error, InputError) else f"{file}: {error}"
            scan = StudyScan(label, file, {}, error=message)
        return scan, _summary_row(scan, folder, quality)

    try:
        for job in tqdm(
            list(zip(rows, labels, folders, strict=True)), unit="scan", disable=not progress
        ):
            finished.append(process(*job))
        if root and has_begun:
            _save_summary(root, [row for _, row in finished], notes, inputs)
    except KeyboardInterrupt as interrupt:
        if root and has_begun:
            stopped = f"interrupted after {len(finished)} of {len(rows)} scans"
            summary = [row for _, row in finished]
            _save_summary(root, summary, (*notes, f"The study was {stopped}."), inputs)
            interrupt.add_note(f"{stopped}. Summary so far: {root / _SUMMARY}")
        raise
    return StudyResult(tuple(scan for scan, _ in finished), notes)
