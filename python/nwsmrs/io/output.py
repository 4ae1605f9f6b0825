"""Result files that appear whole or not at all."""

import csv
import json
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._errors import InputError


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write the results: {error.strerror or error}") from None


def _publish(stage: Path, folder: Path, outdated: Iterable[str], inputs: Iterable[str]) -> None:
    names = sorted(entry.name for entry in stage.iterdir())
    sources = [Path(source).resolve() for source in inputs if Path(source).exists()]

    def holds_input(name: str) -> bool:
        return any(source.is_relative_to((folder / name).resolve()) for source in sources)

    for name in names:
        if holds_input(name):
            raise InputError(f"{folder / name}: is an input and would be overwritten; change -o")
        if (folder / name).is_dir() and not (stage / name).is_dir():
            raise InputError(f"{folder / name}: a folder is in the way of this result")
    # Earlier results step aside first, so that a failure half way can put them back.
    earlier = Path(tempfile.mkdtemp(dir=stage))
    leaving = {*names, *(name for name in outdated if not holds_input(name))}
    moves = [(folder / name, earlier / name) for name in leaving if (folder / name).exists()]
    moves += [(stage / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


@contextmanager
def staged(
    folder: Path, *, outdated: Iterable[str] = (), inputs: Iterable[str] = ()
) -> Iterator[Path]:
    """Yields a scratch folder whose entries move into `folder` once all are written.

    `outdated` names what an earlier run may have left that must not outlive it.
    """
    is_new = not folder.exists()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            yield stage
            _publish(stage, folder, outdated, inputs)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    folder.rmdir()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run these as a formula.
        return "'" + value if value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value
    if isinstance(value, float | np.floating):
        return f"{value:.8g}" if math.isfinite(value) else ""
    return value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """What is missing or not finite stays empty."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(_plain(content), indent=2) + "\n")
