"""Short lists of numbers, as people save them."""

import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.io.text import read_text, to_number

_SEPARATORS = r"[\s;|\"'\[\]()]+"
_UNITS = r"(?<=[\d\s])m?s\s?/\s?[mµμu]?m(\^?2|²)"
_INDEXED_WIDTHS = (2, 4)  # cells in a row: the index, and a number or a vector
# pandas and R leave the title of the index empty, and pandas numbers columns that have no name.
_EMPTY_FIRST_CELL = r'("")?[,;\t]'
_NUMBERED_TITLES = _EMPTY_FIRST_CELL + r"0([,;\t]\d+)*\s*"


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


def _counts_rows(column: tuple[float, ...]) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(column))


def _without_index(rows: list[list[float]], is_announced: bool) -> list[float]:
    """Drops a column that counts the rows, or that the title shows to be an index."""
    if len({len(row) for row in rows}) == 1 and (columns := list(zip(*rows, strict=True))):
        if (is_announced and len(columns) > 1) or (
            _counts_rows(columns[0]) and (is_announced or len(columns) in _INDEXED_WIDTHS)
        ):
            rows = [row[1:] for row in rows]
        elif len(columns) == 2 and _counts_rows(columns[1]):
            rows = [row[:1] for row in rows]
    return [x for row in rows for x in row]


def read_numbers(path: Path, counts: Collection[int], what: str) -> tuple[list[float], str]:
    """The numbers row by row, and the words around them. `counts` settles what a comma means."""
    lines: list[str] = []
    words, title = [], ""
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
            title = line if not lines and (cells or label) else title
    is_indented = all(re.match(_EMPTY_FIRST_CELL, line) for line in lines)
    if not is_indented and re.fullmatch(_NUMBERED_TITLES, lines[0]):
        title = lines.pop(0)
    is_announced = not is_indented and bool(re.match(_EMPTY_FIRST_CELL, title))
    # A title of several cells shows what a comma is for.
    is_csv = re.fullmatch(r"[^,;\t]*(,[^\s,;][^,;\t]*)+", title) and "," in "".join(lines[:1])
    readings = []
    for comma_separates in (True,) if is_csv else (True, False):
        rows = _rows(lines, comma_separates)
        if rows is not None and (flat := _without_index(rows, is_announced)) not in readings:
            readings.append(flat)
    fitting = [flat for flat in readings if len(flat) in counts]
    if len(fitting) > 1:
        example = next(line.strip() for line in reversed(lines) if "," in line)
        raise InputError(
            f"{path}: its commas, as in '{example[:40]}', may be decimal or separate columns; "
            f"write the {what} with decimal points and without an index"
        )
    if not fitting:
        wanted = " or ".join(map(str, sorted(counts)))
        raise InputError(
            f"{path}: holds {min(map(len, readings), default=0)} {what}, but the scan needs {wanted}"
        )
    for grouped in re.findall(r"(?<![\d.,])[1-9]\d?[.,]\d{3}(?![\d.,e])", "\n".join(lines)):
        if max(fitting[0]) > 100 and to_number(grouped) in fitting[0]:
            raise InputError(
                f"{path}: '{grouped}' may have a thousands separator; write it without"
            )
    return fitting[0], " ".join(words)
