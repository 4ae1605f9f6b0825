"""`nwsmrs study` and `nwsmrs cohort`."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nwsmrs
from nwsmrs.cli import common
from nwsmrs.core.errors import InputError
from nwsmrs.core.options import StudyOptions


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "study", _study, "Process and compare a study's scans.")
    text = "a BIDS data set, or a CSV with the column file and any of water, gm, wm, csf and label"
    parser.add_argument("source", type=Path, metavar="BIDS_FOLDER|TABLE", help=text)
    common.add_output(parser)
    parser.add_argument("--raw", action="store_true", help="also write LCModel .RAW files")
    common.add_options(parser, StudyOptions)

    parser = common.add_command(commands, "cohort", _cohort, "Summarise many runs.")
    parser.add_argument(
        "folders", nargs="+", metavar="DIR", help="results of svs, mrsi, diffusion or study"
    )
    common.add_output(parser)


def _tell_kinds(kinds: Sequence[str]) -> None:
    if len(counts := Counter(kinds)) > 1:
        listed = "; ".join(f"{kind or 'unknown'} ({count})" for kind, count in counts.items())
        common.tell((), [f"Unlike scans are kept apart: {listed}."])


def summarise(done: "nwsmrs.StudyResult", output: Path) -> int:
    """Returns the exit status."""
    good = [scan for scan in done.scans if not scan.error]
    notes = Counter(note for scan in good for note in scan.notes)
    counted = [note + f" ({n} of {len(good)} scans)" * (n < len(good)) for note, n in notes.items()]
    common.tell((), [*done.notes, *counted])
    _tell_kinds([scan.kind for scan in good])
    for scan in done.scans:
        common.tell(scan.flags, (), f"{scan.label}: ")
        if scan.error:
            print(f"nwsmrs: error: {' '.join(scan.error.splitlines())}", file=sys.stderr)
    if good:
        print(f"{len(good)} of {len(done.scans)} scans done. Summary: {output / 'summary.csv'}")
        print(f"Report: {output / 'report.html'}")
    return 0 if len(good) == len(done.scans) else 2


def run(files: Any, output: Path, options: dict[str, Any]) -> int:
    try:
        return summarise(nwsmrs.study(files, output=output, progress=True, **options), output)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "__notes__"):
            raise
        print(f"nwsmrs: {interrupt.__notes__[-1]}", file=sys.stderr)
        return 130


def _study(arguments: argparse.Namespace) -> int:
    from nwsmrs.io.bids import is_data_set

    source, options = arguments.source, common.options(arguments) | {"raw": arguments.raw}
    if not source.is_dir():
        return run((), arguments.output, options | {"table": source})
    if not is_data_set(source):
        raise InputError(f"{source}: not a BIDS data set: it has no folder like sub-01")
    return run(source, arguments.output, options)


def _cohort(arguments: argparse.Namespace) -> None:
    from nwsmrs.analyses.results import cohort_page

    common.check_output(arguments.output)
    result = nwsmrs.cohort(arguments.folders)
    result.save(arguments.output)
    _tell_kinds(list({value.run: value.kind for value in result.values}.values()))
    print(f"Report: {cohort_page(arguments.output)}")
