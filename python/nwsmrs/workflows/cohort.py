"""Statistics over many runs, with the outlier rule of Döring et al. 2018, Eq. 12."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from nwsmrs._errors import InputError
from nwsmrs.io.output import staged, write_csv
from nwsmrs.io.scans import PathLike
from nwsmrs.io.table import read_table
from nwsmrs.io.text import read_text, to_number

_FILES = {"adc.csv": ("adc",), "results.csv": ("mm", "per_tcr")}
_COLUMNS = ("name", "adc", "adc_sd", "mm", "mm_sd", "per_tcr", "amplitude", "amplitude_sd")


@dataclass(frozen=True)
class CohortValue:
    run: str
    quantity: str
    """`adc`, `mm` or `per_tcr`."""
    name: str
    value: float
    sd: float
    excluded: str = ""
    """The reason, if it does not count."""


@dataclass(frozen=True)
class CohortRow:
    quantity: str
    name: str
    n: int
    n_excluded: int
    mean: float
    sd: float
    median: float
    lower_quartile: float
    upper_quartile: float


@dataclass(frozen=True)
class CohortResult:
    rows: tuple[CohortRow, ...]
    values: tuple[CohortValue, ...]
    _inputs: tuple[str, ...]

    def save(self, folder: PathLike) -> None:
        from nwsmrs.report.cohort import cohort_report

        if any(Path(folder).resolve() == Path(run).resolve() for run in self._inputs):
            raise InputError(f"{folder}: is one of the runs, whose report would be overwritten")
        with staged(Path(folder)) as stage:
            for name, kind, rows in (
                ("cohort", CohortRow, self.rows),
                ("values", CohortValue, self.values),
            ):
                write_csv(stage / f"{name}.csv", [f.name for f in fields(kind)], map(asdict, rows))
            (stage / "report.html").write_text(
                cohort_report(self), encoding="utf-8", errors="replace"
            )


def _runs(folders: Iterable[PathLike]) -> list[Path]:
    """A folder without results of its own stands for the runs in it, as that of a study does."""
    runs: dict[Path, Path] = {}
    for folder in map(Path, folders):
        inside = (
            [folder]
            if any((folder / name).is_file() for name in _FILES)
            else sorted({path.parent for name in _FILES for path in folder.glob(f"[!.]*/{name}")})
        )
        if not inside:
            raise InputError(f"{folder}: holds no adc.csv or results.csv")
        runs |= {run.resolve(): run for run in inside}
    if not runs:
        raise ValueError("folders must name at least one run")
    return list(runs.values())


def _is_reliable(run: Path) -> bool:
    path = run / "quality.json"
    try:
        return not path.is_file() or json.loads(read_text(path)).get("reliable") is not False
    except (json.JSONDecodeError, AttributeError):
        raise InputError(f"{path}: not the record of a run") from None


def _read(run: Path, label: str) -> list[CohortValue]:
    values, excluded = [], "" if _is_reliable(run) else "flagged as unreliable"
    for file, quantities in _FILES.items():
        if not (run / file).is_file():
            continue
        for line, cells in read_table(run / file, dict.fromkeys(_COLUMNS, ()), "name")[0]:
            name = cells.pop("name", "").removeprefix("'")
            numbers = {
                key: to_number(cell)
                for key, cell in cells.items()
                if cell.lower() not in ("", "nan")
            }
            if None in numbers.values():
                raise InputError(f"{run / file}: line {line} has a cell that is not a number")
            own = {key: value for key, value in numbers.items() if value is not None}
            if own.get("amplitude") and {"per_tcr", "amplitude_sd"} <= set(own):
                own["per_tcr_sd"] = own["per_tcr"] * own["amplitude_sd"] / own["amplitude"]
            values += [
                CohortValue(label, q, name, own[q], own.get(f"{q}_sd", math.nan), excluded)
                for q in quantities
                if q in own
            ]
    return values


def cohort(folders: Iterable[PathLike]) -> CohortResult:
    """Leaves out values whose absolute uncertainty is over twice the cohort's median."""
    runs = _runs(folders)
    names = [run.resolve().name for run in runs]
    groups: dict[tuple[str, str], list[CohortValue]] = {}
    for run, name in zip(runs, names, strict=True):
        for value in _read(run, name if names.count(name) == 1 else str(run)):
            groups.setdefault((value.quantity, value.name), []).append(value)
    rows, values = [], []
    for (quantity, name), group in groups.items():
        errors = [v.sd for v in group if not v.excluded and math.isfinite(v.sd)]
        limit = 2 * np.median(errors) if errors else math.inf
        judged = [
            replace(v, excluded="uncertainty over twice the median")
            if not v.excluded and v.sd > limit
            else v
            for v in group
        ]
        kept = [v.value for v in judged if not v.excluded]
        middle, low, high = np.quantile(kept or [math.nan], [0.5, 0.25, 0.75])
        spread = np.std(kept, ddof=1) if len(kept) > 1 else math.nan
        rows.append(
            CohortRow(
                quantity,
                name,
                len(kept),
                len(group) - len(kept),
                float(np.mean(kept or [math.nan])),
                float(spread),
                middle,
                low,
                high,
            )
        )
        values += judged
    return CohortResult(tuple(rows), tuple(values), tuple(map(str, runs)))
