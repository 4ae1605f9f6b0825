"""Many scans in one run; a bad one does not cost the others."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

from tqdm import tqdm

from nwsmrs.analyses.results import StudyResult
from nwsmrs.analyses.studies import job as jobs
from nwsmrs.analyses.studies.groups import compare
from nwsmrs.analyses.studies.job import Job, Outcome, failure
from nwsmrs.analyses.studies.plan import Plan, path_of, plan_of
from nwsmrs.analyses.studies.resume import (
    Fingerprints,
    earlier_outcome,
    fingerprint_of,
    is_whole,
    saved_spectra,
)
from nwsmrs.core.arrays import PathLike, thread_count
from nwsmrs.core.errors import InputError
from nwsmrs.core.options import Options, StudyOptions, declared, files_named, settled, takes
from nwsmrs.core.records import StudyScan
from nwsmrs.core.scan import Scan
from nwsmrs.io import derivative, summary
from nwsmrs.io.folders import bare_record
from nwsmrs.io.output import check_free, result_folder
from nwsmrs.io.ownership import RECORDS, files_of, read_record, scan_folders
from nwsmrs.io.study import StudyRow
from nwsmrs.pipeline import workers
from nwsmrs.pipeline.decide.basis import with_basis_loaded
from nwsmrs.report import study as report

_FEWEST_FOR_PROCESSES = 8  # fewer scans are done before a process has started


def _jobs(plan: Plan, settings: StudyOptions, raw: bool) -> list[Job]:
    shared = cast(Options, {name: dict(settings)[name] for name in declared(Options)})
    shared = with_basis_loaded(shared | {"anonymise": settings["anonymise"] is not False})

    def own(row: StudyRow) -> Options:
        tissue, anatomy = row.tissue or shared["tissue"], row.anatomy or shared["anatomy"]
        return shared | {
            "tissue": tissue,
            "anatomy": anatomy,
            "events": shared["events"] or row.events,
        }

    return [Job(row, own(row), raw) for row in plan.rows]


def _scan(row: StudyRow, outcome: Outcome) -> StudyScan:
    named: dict[str, Any] = {"covariates": row.covariates, "folder": row.folder}
    return StudyScan(row.label, path_of(row.file), **outcome.found, **named)


class _Folder:
    """The output. An earlier study there stays whole until a scan has new results."""

    def __init__(self, root: Path, plan: Plan, todo: list[Job]) -> None:
        self.root, self._plan, self.has_changed = root, plan, False
        if plan.data_set and root.resolve() == plan.data_set.resolve():
            raise InputError(
                f"{root}: is the data set itself; use -o {root / 'derivatives/nwsmrs'}"
            )
        sources = {plan.table, *(own for job in todo for own in (job.row.file, job.row.water))}
        named = {Path(own) for job in todo for own in files_named(job.settings)}
        paths = {path.resolve() for path in (*sources, *named) if isinstance(path, Path)}
        self._inputs = [path for path in paths if path.is_relative_to(root.resolve())]
        names = (*summary.OWN_FILES, *derivative.OWN_FILES * bool(plan.data_set))
        ours = {path for kind in RECORDS for path in files_of(root, kind)}
        check_free([root / name for name in names], ours, self._inputs)
        earlier = {own for own in scan_folders(root) or () if own.is_dir()}
        self.dropped = earlier - {root / row.folder for row in plan.rows}

    def _replacing(self, folders: list[str], notes: Iterable[str], **more: str) -> Any:
        covariates = list(self._plan.rows[0].covariates)
        record = bare_record(notes=list(notes), folders=folders, covariates=covariates, **more)
        kept = [*self._inputs, *(self.root / folder for folder in folders)]
        return result_folder(self.root, summary.RECORD, record, kept)

    def add(self, row: StudyRow, outcome: Outcome) -> None:
        if not self.has_changed:
            # No summary outlives its scans, and a killed run leaves a list of what it may have written.
            with self._replacing([own.folder for own in self._plan.rows], ()):
                self.has_changed = True
        folder = self.root / row.folder
        with result_folder(folder, "quality.json", outcome.quality, self._inputs) as stage:
            for name, content in outcome.files.items():
                (stage / name).parent.mkdir(exist_ok=True)
                (stage / name).write_bytes(content)

    def _fingerprint(self, scans: list[StudyScan], notes: list[str]) -> str:
        """Of all that the tables, the report and the derivative depend on."""
        rows = [
            (s.label, str(s.file), s.folder, s.covariates, s.error, s.quality.get("study"))
            for s in scans
        ]
        source = self._plan.data_set
        link = source and derivative.link_to(source, self.root)
        return fingerprint_of(rows, self._plan.group, notes, link)

    def finish(self, done: dict[int, Outcome], notes: list[str]) -> None:
        plan = self._plan
        scans = [_scan(plan.rows[i], done[i]) for i in sorted(done)]
        fingerprint = self._fingerprint(scans, notes)
        earlier = read_record(self.root / summary.RECORD) or {}
        is_same = earlier.get("fingerprint") == fingerprint
        if is_same and is_whole(self.root, summary.RECORD, earlier):
            return
        spectra = {
            scan.folder: done[i].spectra or saved_spectra(self.root / scan.folder)
            for i, scan in zip(sorted(done), scans, strict=True)
            if not scan.error
        }
        kinds = compare(scans, plan.group, spectra)
        outliers = {folder: why for kind in kinds for folder, why in kind.outliers.items()}
        folders = [scan.folder for scan in scans if not scan.error]
        with self._replacing(folders, notes, fingerprint=fingerprint) as stage:
            summary.write_tables(scans, outliers, stage)
            page = report.page(scans, kinds, plan.group, notes)
            (stage / summary.REPORT).write_text(page, encoding="utf-8", errors="replace")
            if plan.data_set:
                derivative.write_derivative(scans, plan.data_set, self.root, stage)


def _outcomes(
    todo: dict[int, Job], settings: StudyOptions
) -> Generator[tuple[int, Outcome], None, None]:
    """Most of a scan's time is Python's, so scans are shared out among processes, not threads."""

    def alone(index: int) -> tuple[Job]:
        return (replace(todo[index], settings=todo[index].settings | {"threads": 1}),)

    count = thread_count(settings["threads"])
    if settings["scheduler"] and todo:
        todo = {index: jobs.for_elsewhere(job) for index, job in todo.items()}
        yield from workers.on_cluster(jobs.do, list(todo), alone, settings["scheduler"])
    elif count > 1 and len(todo) >= _FEWEST_FOR_PROCESSES:
        yield from workers.in_processes(jobs.do, list(todo), alone, min(count, len(todo)))
    else:
        yield from ((index, jobs.do(job)) for index, job in todo.items())


def _sorted_out(every: list[Job], root: Path | None) -> tuple[dict[int, Outcome], dict[int, Job]]:
    """What needs no work, and what does."""
    done, todo, fingerprints = {}, {}, Fingerprints()
    for index, job in enumerate(every):
        if job.row.error:
            done[index] = failure(job.row.error)
            continue
        job = replace(job, fingerprint=fingerprints.of(job)) if root else job
        if root and (earlier := earlier_outcome(job, root / job.row.folder)):
            done[index] = earlier
        else:
            todo[index] = job
    return done, todo


@takes(StudyOptions)
def study(
    files: Iterable[PathLike | Scan] | PathLike | Scan = (),
    *,
    table: PathLike | None = None,
    output: PathLike | None = None,
    water: PathLike | Scan | None = None,
    raw: bool = False,
    progress: bool = False,
    **options: Unpack[StudyOptions],
) -> StudyResult:
    """Processes a BIDS data set, a study table, or a list of files and scans.

    With `output`, each scan is saved in a folder of its own as it is done, beside `summary.csv` and
    the group report. Scans whose results there still hold are not done again. After Ctrl-C the
    summary holds the scans done so far.
    """
    settings = settled(StudyOptions, options)
    plan = plan_of(files, table, water, settings)
    every = _jobs(plan, settings, raw)
    folder = None if output is None else _Folder(Path(output), plan, every)
    done, todo = _sorted_out(every, folder.root if folder else None)
    bar = tqdm(total=len(every), initial=len(done), unit="scan", disable=not progress)
    try:
        with bar, closing(_outcomes(todo, settings)) as outcomes:
            for index, outcome in outcomes:
                try:
                    if folder and outcome.files:
                        folder.add(plan.rows[index], outcome)
                except InputError as error:
                    outcome = failure(str(error))
                done[index] = Outcome(outcome.found, outcome.spectra)
                bar.update()
    except (KeyboardInterrupt, InputError) as cause:
        if folder and folder.has_changed:
            stopped = f"interrupted after {len(done)} of {len(every)} scans"
            folder.finish(done, [*plan.notes, f"The study was {stopped}."])
            cause.add_note(f"{stopped}. Summary so far: {folder.root / summary.SUMMARY}")
        raise
    scans = tuple(_scan(row, done[index]) for index, row in enumerate(plan.rows))
    notes = plan.notes
    if folder and not all(scan.error for scan in scans):
        folder.finish(done, notes)
        if folder.dropped:
            gone = "Removed the results of scans that are no longer in the study"
            notes = [*notes, f"{gone} ({len(folder.dropped)})."]
    return StudyResult(scans, tuple(notes))
