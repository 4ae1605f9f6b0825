"""Result files that appear whole or not at all, and take the place of none but our own."""

import csv
import json
import math
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from nwsmrs.core.arrays import PathLike, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.io.ownership import STAGE_PREFIX, digest, written_in
from nwsmrs.io.text import to_number

RESUME_FOLDER, CHUNKS_PREFIX = ".resume", "chunks-v1-"
_DIGITS = ".8g"
_NEW, _EARLIER, _LOCK = "new", "earlier", "lock"


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write the results: {error.strerror or error}") from None


def _locked(stage: Path) -> IO[bytes] | None:
    """Holds a stage for as long as this process lives. None if another does."""
    file = (stage / _LOCK).open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Other errors are those of network file systems that have no locks.
        if isinstance(error, PermissionError if sys.platform == "win32" else BlockingIOError):
            file.close()
            return None
    return file


def _clear_leftovers(folder: Path) -> None:
    """The stages of runs that were killed."""
    for stage in folder.glob(STAGE_PREFIX + "[a-z0-9_]" * 8):
        with suppress(OSError):
            if not stage.is_symlink() and (lock := _locked(stage)):
                lock.close()
                shutil.rmtree(stage, ignore_errors=True)


def check_free(
    targets: Iterable[Path], ours: Collection[Path], inputs: Iterable[PathLike] = ()
) -> None:
    sources = {Path(source).resolve() for source in inputs}
    for target in targets:
        if target.resolve() in sources:
            raise InputError(f"{target}: is an input and would be overwritten; change -o")
        if target not in ours and os.path.lexists(target):
            raise InputError(
                f"{target}: would be overwritten, but nwsmrs did not write it, or it has been changed since. "
                "Move it, or change -o"
            )
        parent = next(p for p in target.absolute().parents if os.path.lexists(p))
        if not parent.is_dir():
            raise InputError(f"{parent}: a file is in the way of the output folder")


def _swap(stage: Path, folder: Path, names: Iterable[Path], leaving: Collection[Path]) -> None:
    """Earlier results step aside first, so that a failure half way can put them back."""
    moves = [(path, stage / _EARLIER / path.relative_to(folder)) for path in leaving]
    moves += [(stage / _NEW / name, folder / name) for name in names]
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    parents = {own for path in leaving for own in path.parents if folder in own.parents}
    for emptied in sorted(parents, reverse=True):
        with suppress(OSError):
            emptied.rmdir()


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    is_new = not folder.exists()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stage = folder / (STAGE_PREFIX + os.urandom(4).hex())
        # On Windows the files of a private folder would stay private once moved out of it.
        stage.mkdir(0o777 if sys.platform == "win32" else 0o700)
        try:
            with _locked(stage) or nullcontext():
                (stage / _NEW).mkdir()
                yield stage
                _clear_leftovers(folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    folder.rmdir()


def _files_in(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


@contextmanager
def staged(
    folder: Path, is_ours: Callable[[Path], bool], outdated: Iterable[str] = ()
) -> Iterator[Path]:
    """Yields a scratch folder whose files move into `folder` once all are written.

    `outdated` names what an earlier run may have left that must not outlive it.
    """
    with _stage(folder) as stage:
        yield stage / _NEW
        names = _files_in(stage / _NEW)
        targets = [folder / name for name in (*map(str, names), *outdated)]
        leaving = {path for path in targets if path.is_file() and is_ours(path)}
        check_free((folder / name for name in names), leaving)
        _swap(stage, folder, names, leaving)


@contextmanager
def result_folder(
    folder: Path,
    kind: str,
    record: Mapping[str, Any],
    inputs: Collection[PathLike] = (),
    beside: tuple[str, ...] = (),
) -> Iterator[Path]:
    """Like `staged`, for a result that takes the place of all earlier ones in the folder.

    Its `record` is saved under the name `kind`. Nothing in `inputs`, files or folders, is touched.
    """
    with _stage(folder) as stage:
        yield stage / _NEW
        files = {name.as_posix(): digest(stage / _NEW / name) for name in _files_in(stage / _NEW)}
        write_json(stage / _NEW / kind, {**record, "files": files})
        names, ours = _files_in(stage / _NEW), written_in(folder, beside)
        check_free((folder / name for name in names), ours, inputs)
        spared = {Path(source).resolve() for source in inputs}
        leaving = {p for p in ours if spared.isdisjoint((p.resolve(), *p.resolve().parents))}
        _swap(stage, folder, names, leaving)
    discard_chunks(folder / RESUME_FOLDER)


def discard_chunks(work: Path) -> None:
    if kept := list(work.glob(CHUNKS_PREFIX + "[0-9a-f]" * 24)):
        for own in kept:
            shutil.rmtree(own, ignore_errors=True)
        with suppress(OSError):
            work.rmdir()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run these as a formula.
        would_run = value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") and to_number(value) is None
        return "'" + value if would_run else value
    if isinstance(value, float | np.floating):
        return format(value, _DIGITS) if math.isfinite(value) else ""
    return value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """What is missing or not finite stays empty."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """With every column that any row has."""
    write_csv(path, list(dict.fromkeys(key for row in rows for key in row)), rows)


def write_columns(path: Path, columns: Mapping[str, Reals]) -> None:
    """What `write_csv` would write, several times as fast."""
    write_csv(path, list(columns), ())
    values = np.transpose(list(columns.values()))
    line = ",".join([f"%{_DIGITS}"] * len(columns)) + "\n"
    text = (
        line * len(values) % tuple(np.where(np.isfinite(values), values, np.nan).ravel().tolist())
    )
    with path.open("a", newline="", encoding="utf-8") as file:
        file.write(text.replace("nan", ""))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(_plain(content), indent=2) + "\n", "utf-8", newline="\n")
