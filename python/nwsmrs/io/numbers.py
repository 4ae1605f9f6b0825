"""Short lists of numbers, as people save them."""

import re
from collections.abc import Collection
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.io.text import read_text, to_number

_SEPARATORS = r"[\s;|\"'\[\]()]+"
_UNITS = r"(?<=[\d\s])m?s\s?/\s?[mµμu]?m(\^?2|²)"


def _rows(lines: list[str], comma_separates: bool) -> list[list[float]] | None:
    rows = []
    for line in lines:
        if comma_separates:
            # A quoted cell keeps its decimal comma.
            line = re.sub(r'"(\d+),(\d+)"', r"\1.\2", line).replace(",", " ")
        numbers = [to_number(cell) for cell in re.split(_SEPARATORS, line) if cell]
        if None in numbers:
            return None
        rows.append([number for number in numbers if number is not None])
    return rows


def read_numbers(path: Path, counts: Collection[int], what: str) -> tuple[list[float], str]:
    """The numbers row by row, and the words around them. `counts` settles what a comma means."""
    lines: list[str] = []
    words = []
    for number, whole_line in enumerate(read_text(path, 16 << 20).split("\n"), 1):
        line, _, comment = whole_line.partition("#")
        words.append(comment + " ".join(m[0] for m in re.finditer(_UNITS, line)))
        line = re.sub(_UNITS, "", line)
        label, body = re.match(r"(\s*\"?[^\W\d][^\t,;:=]{0,60}[\t,;:=])?(.*)", line).groups("")  # type: ignore[union-attr]
        cells = [cell for cell in re.split(_SEPARATORS + "|,", body) if cell]
        if (
            cells
            and all(to_number(cell) is not None for cell in cells)
            and not (label and len(cells) == 1 and not lines)
        ):
            lines.append(body)
            words.append(label)
        elif lines and (cells or label):
            raise InputError(f"{path}: line {number} is not numbers: '{whole_line[:40]}'")
        else:
            words.append(whole_line)
    readings = []
    for comma_separates in (True, False):
        rows = _rows(lines, comma_separates)
        if rows is not None and (flat := [x for row in rows for x in row]) not in readings:
            readings.append(flat)
    fitting = [flat for flat in readings if len(flat) in counts]
    if len(fitting) > 1:
        raise InputError(f"{path}: its commas may be decimal or separate the {what}; use points")
    if not fitting:
        wanted = " or ".join(map(str, sorted(counts)))
        raise InputError(
            f"{path}: holds {min(map(len, readings), default=0)} {what}, but the scan needs {wanted}"
        )
    grouped = re.search(r"(?<![\d.,])[1-9]\d?[.,]\d{3}(?![\d.,e])", "\n".join(lines))
    if grouped and max(fitting[0]) > 100 and to_number(grouped[0]) in fitting[0]:
        raise InputError(f"{path}: '{grouped[0]}' may have a thousands separator; write it without")
    return fitting[0], " ".join(words)
