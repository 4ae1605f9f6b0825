"""What the commands return: records that can be asked, drawn, saved and loaded."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from nwsmrs.analyses.paper import load_paper
from nwsmrs.core import records
from nwsmrs.core.arrays import PathLike, Reals
from nwsmrs.core.compensation import Effect, effects_in
from nwsmrs.core.errors import InputError
from nwsmrs.core.kinds import command_of, kind_of
from nwsmrs.core.names import HEADLINE, numbered
from nwsmrs.core.records import Adc, CohortRow, CohortValue, Estimate
from nwsmrs.core.scores import BenchRecord, Score, SidebandScore
from nwsmrs.io import folders, summary
from nwsmrs.io.output import discard_chunks, result_folder
from nwsmrs.io.ownership import RECORDS, files_of, scan_folders
from nwsmrs.report import bench, cohort, diffusion, mrsi, svs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Value = TypeVar("_Value")
_BENCH_KEYS = ("absent", "hardware", "versions", "settings")


def _write_page(page: str, stage: Path, name: str = "report.html") -> None:
    if page:
        (stage / name).write_text(page, encoding="utf-8", errors="replace")


class _Result(Generic[_Value]):
    """`in`, iteration and `[]` go by name."""

    def _named(self) -> Mapping[str, _Value]:
        raise NotImplementedError

    def _table(self) -> list[Mapping[str, Any]]:
        return [vars(row) for row in self._named().values()]

    def _summary(self) -> str:
        raise NotImplementedError

    @property
    def reliable(self) -> bool:
        """False if the numbers should not be used as they are; `flags` says why."""
        return not any(flag.severe for flag in vars(self)["flags"])

    def __getitem__(self, name: str) -> _Value:
        return self._named()[name]

    def __contains__(self, name: object) -> bool:
        return name in self._named()

    def __iter__(self) -> Iterator[str]:
        return iter(self._named())

    def __len__(self) -> int:
        return len(self._named())

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}; {'reliable' if self.reliable else 'UNRELIABLE'}>"

    def to_pandas(self) -> Any:
        """The main table, as a DataFrame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._table())


def _save(record: records.ScanRecord, folder: PathLike, draw: Any, *, raw: bool = False) -> None:
    quality, internal = record.quality, record.internal
    with result_folder(Path(folder), "quality.json", quality, internal.inputs) as stage:
        folders.write_scan_record(record, stage, raw=raw)
        _write_page(draw(record) if internal.page is None else internal.page, stage)


def _brief(rows: Mapping[str, Any], column: str, unit: str) -> str:
    names = [name for name in HEADLINE[:3] if name in rows] or list(rows)[:3]
    return f"{', '.join(f'{name[:12]} {getattr(rows[name], column):.3g}' for name in names)} {unit}"


class SvsResult(_Result[Estimate], records.SvsRecord):
    """One voxel. `result["tNAA"]` is an `Estimate`, and `to_pandas()` is `results.csv`."""

    def _named(self) -> Mapping[str, Estimate]:
        return self.estimates

    def _summary(self) -> str:
        return _brief(self.estimates, *(("mm", "mM") if "water" in self else ("per_tcr", "/ tCr")))

    def plot(self) -> "Figure":
        """The spectrum with its fit, baseline and residual."""
        return svs.plot(self)

    def save(self, folder: PathLike, *, raw: bool = False) -> None:
        """Writes all files or none. `raw` adds LCModel `.RAW` copies of the fitted spectra."""
        _save(self, folder, svs.page, raw=raw)


class DiffusionResult(_Result[Adc], records.DiffusionRecord):
    """One diffusion-weighted scan. `result["tNAA"]` is an `Adc`, and `to_pandas()` is `adc.csv`.

    `estimates` are the concentrations at the lowest b-value, taken back to b = 0.
    """

    def _named(self) -> Mapping[str, Adc]:
        return self.adc

    def _table(self) -> list[Mapping[str, Any]]:
        return [adc.row() for adc in self.adc.values()]

    def _summary(self) -> str:
        return _brief(self.adc, "adc", "mm²/s")

    def plot(self) -> "Figure":
        """The decays of the main signals."""
        return diffusion.plot(self)

    def save(self, folder: PathLike) -> None:
        """Writes all files or none."""
        _save(self, folder, diffusion.page)


class MrsiResult(_Result[Reals], records.MrsiRecord):
    """One grid. `result["tNAA_mm"]` is a map.

    `estimates` and `to_pandas()` are `results.csv`: the medians over the reliable voxels.
    """

    def _named(self) -> Mapping[str, Reals]:
        return self.maps

    def _table(self) -> list[Mapping[str, Any]]:
        return [vars(row) for row in self.estimates.values()]

    def _summary(self) -> str:
        return f"{self.quality['fitted_voxels']} of {self.quality['voxels']} voxels fitted, {len(self)} maps"

    def plot(self) -> "Figure":
        """The main maps, in the slice with the most voxels."""
        return mrsi.plot(self)

    def save(self, folder: PathLike) -> None:
        """Writes all files or none, and then forgets the chunks that were kept for resuming."""
        _save(self, folder, mrsi.page)
        if self.internal.work is not None:
            discard_chunks(self.internal.work)


class StudyResult(_Result[dict[str, Estimate]], records.StudyRecord):
    """Many single voxels. `result["tNAA"]` has each scan's `Estimate` by its label.

    `to_pandas()` is `summary_long.csv`, with a row for each scan and signal.
    """

    def _named(self) -> Mapping[str, dict[str, Estimate]]:
        named: dict[str, dict[str, Estimate]] = {}
        for label, scan in zip(numbered(s.label for s in self.scans), self.scans, strict=True):
            for name, estimate in scan.estimates.items():
                named.setdefault(name, {})[label] = estimate
        return named

    def _table(self) -> list[Mapping[str, Any]]:
        return list(summary.long_rows(self.scans))

    def _summary(self) -> str:
        return f"{sum(not scan.error for scan in self.scans)} of {len(self.scans)} scans done"

    @property
    def reliable(self) -> bool:
        """Whether every scan was done, and is reliable."""
        return all(scan.reliable for scan in self.scans)

    def plot(self) -> "Figure":
        """The concentrations or, without water, the ratios, with each scan as a point."""
        return cohort.plot([v for scan in self.scans for v in cohort_values(scan.label, scan)])


class CohortResult(_Result[dict[str, CohortRow]], records.CohortRecord):
    """Statistics over runs. `result["tNAA"]["mm"]` is a `CohortRow`, and `to_pandas()` is `cohort.csv`.

    Unlike runs are never pooled. `[]` gives the kind with the most runs, and `rows` has all.
    """

    def _named(self) -> Mapping[str, dict[str, CohortRow]]:
        named: dict[str, dict[str, CohortRow]] = {}
        for row in self.rows:
            named.setdefault(row.name, {}).setdefault(row.quantity, row)
        return named

    def _table(self) -> list[Mapping[str, Any]]:
        return [vars(row) for row in self.rows]

    def _summary(self) -> str:
        return f"{len({value.run for value in self.values})} runs, {len(self)} signals"

    @property
    def reliable(self) -> bool:
        """Whether any value counts. Those of unreliable runs never do."""
        return any(row.n for row in self.rows)

    def plot(self) -> "Figure":
        """Box plots of the ADCs, or else of the concentrations or the ratios."""
        return cohort.plot(self.values)

    def save(self, folder: PathLike) -> None:
        """Writes all files or none. Beside a study's summary, the page is `cohort.html`."""
        inputs = self.internal.inputs
        if any(Path(folder).resolve() == Path(run).resolve() for run in inputs):
            raise InputError(f"{folder}: is one of the runs, whose report would be overwritten")
        record, beside = folders.bare_record(), ("study.json",)
        with result_folder(Path(folder), "cohort.json", record, inputs, beside) as stage:
            folders.write_rows(stage / "cohort.csv", CohortRow, self.rows)
            folders.write_rows(stage / "values.csv", CohortValue, self.values)
            if effects := effects_in(self.rows):
                folders.write_rows(stage / "compensation.csv", Effect, effects)
            _write_page(cohort.page(self), stage, cohort_page(Path(folder)).name)


class BenchResult(_Result[list[Score]], BenchRecord):
    """The benchmark. `result["hsvd"]` lists that method's scores, and `to_pandas()` is `scores.csv`.

    `sidebands` has the rows of `sidebands.csv`. If only those were run, `to_pandas()` gives them.
    """

    def _named(self) -> Mapping[str, list[Score]]:
        methods = dict.fromkeys(score.method for score in self.scores)
        return {method: [s for s in self.scores if s.method == method] for method in methods}

    def _table(self) -> list[Mapping[str, Any]]:
        return [vars(score) for score in self.scores or self.sidebands]

    def _summary(self) -> str:
        return f"{len(self)} methods, {len(self.scores)} scores, {len(self.sidebands)} of sidebands"

    @property
    def reliable(self) -> bool:
        """Whether every method ran on every case that it did not refuse."""
        statuses = {s.status for s in self.scores} | {s.status for s in self.sidebands}
        return statuses <= {"ok", "refused"}

    def plot(self) -> "Figure":
        """Accuracy, time and memory, as medians over the problems; or else the sideband scores."""
        if not self.scores:
            return bench.plot_sidebands(self.sidebands)
        return bench.plot(self.scores, list(self))

    def save(self, folder: PathLike) -> None:
        """Writes `scores.csv`, `sidebands.csv`, `run.json` and `report.html`."""
        record = folders.bare_record(**{key: getattr(self, key) for key in _BENCH_KEYS})
        inputs = [name for pair in self.settings.get("pairs", ()) for name in pair]
        with result_folder(Path(folder), "run.json", record, inputs) as stage:
            folders.write_rows(stage / "scores.csv", Score, self.scores)
            folders.write_rows(stage / "sidebands.csv", SidebandScore, self.sidebands)
            _write_page(bench.page(self.scores, self.sidebands, record), stage)


def cohort_page(folder: Path) -> Path:
    """A study in the folder keeps its own report."""
    is_taken = folder / summary.REPORT in files_of(folder, summary.RECORD, unchanged=False)
    return folder / ("cohort.html" if is_taken else summary.REPORT)


def cohort_values(label: str, run: records.StudyScan | records.ScanRecord) -> list[CohortValue]:
    excluded = "flagged as unreliable" * any(flag.severe for flag in run.flags)
    kind = kind_of(run.quality)
    return [CohortValue(label, *row, excluded, kind) for row in records.measured(run)]


def load_result(folder: PathLike) -> Any:
    """Opens the folder that any command saved, in this release or an earlier one."""
    own = Path(folder)
    try:
        if (own / "quality.json").is_file():
            found = folders.read_scan_record(own)
            kinds = {"svs": SvsResult, "mrsi": MrsiResult, "diffusion": DiffusionResult}
            return kinds[command_of(found["quality"])](**found)
        if scan_folders(own) is not None:
            path = own / "study.json"
            record = folders.checked_record(path) if path.exists() else {}
            scans = summary.read_study_scans(own, record.get("covariates", ()))
            return StudyResult(scans, tuple(record.get("notes", ())))
        if (own / "cohort.csv").is_file():
            rows = folders.read_rows(own / "cohort.csv", CohortRow)
            return CohortResult(rows, folders.read_rows(own / "values.csv", CohortValue))
        if (own / "run.json").is_file():
            record = folders.checked_record(own / "run.json")
            if "paper" in record:
                return load_paper(own, record)
            rest = {key: record[key] for key in _BENCH_KEYS}
            # The first release scored no sideband removers.
            if (own / "sidebands.csv").is_file():
                rest["sidebands"] = folders.read_rows(own / "sidebands.csv", SidebandScore)
            return BenchResult(folders.read_rows(own / "scores.csv", Score), **rest)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, csv.Error) as error:
        raise InputError(
            f"{own}: its results are damaged, or were saved by another program ({error!r})"
        ) from None
    cause = f"holds no results, such as {RECORDS[0]}" if own.is_dir() else "no such folder"
    raise InputError(f"{own}: {cause}")
