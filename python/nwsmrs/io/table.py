"""Tables as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.io.text import read_text

MAX_TABLE_BYTES = 16 << 20


def _key(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", title.lower())


def _rows(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num} is broken ({error})") from None


def read_table(
    path: Path, columns: Mapping[str, tuple[str, ...]], required: str
) -> tuple[list[tuple[int, dict[str, str]]], list[str]]:
    """Line numbers with cells by column, and the titles of the columns that were passed over.

    `columns` gives the titles that each may have. Rows above the header are passed over.
    """
    text = read_text(path, MAX_TABLE_BYTES)
    column_of = {_key(title): name for name, titles in columns.items() for title in (name, *titles)}

    def known(cells: list[str]) -> int:
        names = {column_of[_key(cell)] for cell in cells if _key(cell) in column_of}
        return len(names) if required in names else 0

    head = "\n".join(text.split("\n", 100)[:100])
    headers = [(known(cells), -line, d) for d in ",;\t|" for line, cells in _rows(head, d, path)]
    best, line, delimiter = max(headers, key=lambda header: header[:2], default=(0, 0, ","))
    if not best:
        raise InputError(f"{path}: no header row with a column '{required}'")
    (_, titles), *rows = [row for row in _rows(text, delimiter, path) if row[0] >= -line]
    names = [column_of.get(_key(title)) for title in titles]
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise InputError(f"{path}: the column '{twice.pop()}' stands twice")
    table = []
    for line, cells in rows:
        if not any(cells) or cells[0].startswith(("#", "```")) or cells == titles:
            continue
        if any(cells[len(titles) :]):
            raise InputError(
                f"{path}: line {line} has more cells than the header; "
                "put decimal commas in quotes, or use points"
            )
        table.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    return table, [title for title, name in zip(titles, names, strict=True) if title and not name]
