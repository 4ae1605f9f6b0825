"""Statistics over many runs, with the outlier rule of Döring et al. 2018, Eq. 12."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from nwsmrs.analyses.results import CohortResult, cohort_values
from nwsmrs.core import records
from nwsmrs.core.arrays import PathLike
from nwsmrs.core.errors import Flag, InputError
from nwsmrs.core.kinds import command_of, kind_of
from nwsmrs.core.names import numbered
from nwsmrs.core.records import CohortRow, CohortValue, Internal, ScanRecord, StudyRecord
from nwsmrs.io.ownership import scan_folders
from nwsmrs.io.table import read_table
from nwsmrs.io.text import read_text, to_number

_FILES = ("adc.csv", "results.csv")


def _runs(folder: Path) -> list[Path]:
    """A folder without results of its own stands for the runs in it: in a study, those that it lists."""
    own, listed = any((folder / name).is_file() for name in _FILES), scan_folders(folder)
    if listed is not None and (own or not (folder / "summary.csv").is_file()):
        cause = "beside another run's results" if own else "that was stopped before its summary.csv"
        raise InputError(
            f"{folder}: holds a study {cause}; run it again, or name its scans' folders"
        )
    inside = [folder] if own else sorted(folder.glob("[!.]*") if listed is None else listed)
    runs = [run for run in inside if any((run / name).is_file() for name in _FILES)]
    if not runs:
        raise InputError(f"{folder}: holds no adc.csv or results.csv")
    return runs


def _table(path: Path, kind: Any) -> dict[str, Any]:
    """Unlike `load_result`, this takes a table that a spreadsheet has saved again."""
    rows, columns = {}, dict.fromkeys(kind.__annotations__, ())
    for row in read_table(path, columns, "name") if path.is_file() else ():
        line, cells = row.line, row.cells
        if row.fault:
            raise InputError(row.fault)
        name = cells.pop("name", "").removeprefix("'")
        numbers = {
            k: to_number(cell) for k, cell in cells.items() if cell.lower() not in ("", "nan")
        }
        if None in numbers.values():
            raise InputError(f"{path}: line {line} has a cell that is not a number")
        rows[name] = kind(name, **numbers)
    return rows


def _read(run: Path) -> Any:
    path = run / "quality.json"
    try:
        quality = json.loads(read_text(path)) if path.is_file() else {"command": "diffusion"}
        flags = [Flag("", "", quality.get("reliable") is False)]
        kind_of(quality)
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: not the record of a run") from None
    # Release 0.1.0 left an earlier run's ADCs beside the results of another command.
    has_adc = command_of(quality) == "diffusion" or "format" not in quality
    adc = _table(run / "adc.csv", records.Adc) if has_adc else {}
    estimates = _table(run / "results.csv", records.Estimate)
    return SimpleNamespace(adc=adc, estimates=estimates, flags=flags, quality=quality)


def cohort(
    folders: Iterable[PathLike | ScanRecord | StudyRecord] | PathLike | StudyRecord,
) -> CohortResult:
    """Summarises results, or their folders. A study stands for its scans.

    Only runs of one kind are pooled: those alike in suppression, editing, sequence, echo time, field and
    motion compensation. Leaves out values whose absolute uncertainty is over twice their median.
    """
    paths: dict[Path, Path] = {}
    runs: list[tuple[str, Any]] = []
    if isinstance(folders, str | os.PathLike | StudyRecord | ScanRecord):
        folders = [folders]
    for one in folders:
        if isinstance(one, StudyRecord):
            runs += [(scan.label, scan) for scan in one.scans if not scan.error]
        elif isinstance(one, ScanRecord):
            runs.append((one.quality["file"], one))
        else:
            paths |= {run.resolve(): run for run in _runs(Path(one))}
    names = Counter(path.name for path in paths)
    for own, path in paths.items():
        runs.append((own.name if names[own.name] == 1 else str(path), _read(path)))
    if not runs:
        raise ValueError("folders must name at least one run")
    groups: dict[tuple[str, str, str], list[CohortValue]] = {}
    kinds = Counter(kind_of(run.quality) for _, run in runs)
    for label, (_, run) in zip(numbered(label for label, _ in runs), runs, strict=True):
        for value in cohort_values(label, run):
            groups.setdefault((value.kind, value.quantity, value.name), []).append(value)
    rows, values = [], []
    for (kind, quantity, name), group in sorted(
        groups.items(), key=lambda g: (-kinds[g[0][0]], g[0][0])
    ):
        errors = [v.sd for v in group if not v.excluded and math.isfinite(v.sd)]
        limit = 2 * np.median(errors) if errors else math.inf
        reason = "uncertainty over twice the median"
        judged = [replace(v, excluded=v.excluded or reason) if v.sd > limit else v for v in group]
        kept = [v.value for v in judged if not v.excluded]
        middle, low, high = np.quantile(kept or [math.nan], [0.5, 0.25, 0.75])
        spread = np.std(kept, ddof=1) if len(kept) > 1 else math.nan
        mean = float(np.mean(kept or [math.nan]))
        counts = len(kept), len(group) - len(kept)
        rows.append(
            CohortRow(quantity, name, *counts, mean, float(spread), middle, low, high, kind)
        )
        values += judged
    return CohortResult(tuple(rows), tuple(values), Internal(tuple(map(str, paths))))
