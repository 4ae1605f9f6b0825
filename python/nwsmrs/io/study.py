"""The table of a study: one row per scan."""

from dataclasses import dataclass
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Scan
from nwsmrs.io.table import read_table
from nwsmrs.io.text import to_number

_TISSUES = {
    "gm": ("grey matter", "gray matter"),
    "wm": ("white matter",),
    "csf": ("cerebrospinal fluid",),
}
_COLUMNS = {
    "file": ("scan", "path", "file name", "scan file", "metabolite file", "data"),
    "water": ("water file", "water scan", "water reference", "reference", "ref", "h2o"),
    "label": ("name", "id", "subject"),
    **{
        short: tuple(
            form.format(title)
            for title in (short, *longer)
            for form in ("{}", "f {}", "{} fraction", "fraction {}", "{} frac", "frac {}")
        )
        for short, longer in _TISSUES.items()
    },
}
_EMPTY = ("", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null")


@dataclass(frozen=True)
class StudyRow:
    file: Path | Scan
    water: Path | None = None
    tissue: tuple[float, float, float] | None = None
    label: str = ""


def _tissue(cells: dict[str, str], where: str) -> tuple[float, float, float] | None:
    given = {name: cells[name] for name in _TISSUES if name in cells}
    if not given:
        return None
    values = {}
    for name, cell in given.items():
        number = to_number(cell.rstrip("% "))
        if number is None or number < 0:
            raise InputError(
                f"{where}: the {name.upper()} fraction '{cell[:30]}' is not a fraction"
            )
        values[name] = number / 100 if cell.endswith("%") else number
    total = sum(values.values())
    whole = 100 if total > 50 else 1
    if len(values) == 2 and total <= whole * 1.02:
        values |= {name: max(whole - total, 0) for name in _TISSUES if name not in values}
        total = sum(values.values())
    if abs(total / whole - 1) > 0.02:
        raise InputError(f"{where}: the tissue fractions add up to {total:g}, not to 1")
    gm, wm, csf = (values.get(name, 0) / total for name in _TISSUES)
    return gm, wm, csf


def read_study(path: Path) -> tuple[list[StudyRow], list[str]]:
    """The rows, with paths taken from the table's folder, and the columns passed over."""
    table, ignored = read_table(path, _COLUMNS, "file")
    rows = []
    for line, all_cells in table:
        cells = {name: cell for name, cell in all_cells.items() if cell.lower() not in _EMPTY}
        if "file" not in cells:
            raise InputError(f"{path}: line {line} names no file")
        files = {
            name: path.parent / cells[name].replace("\\", "/")
            for name in ("file", "water")
            if name in cells
        }
        tissue = _tissue(cells, f"{path}: line {line}")
        rows.append(StudyRow(files["file"], files.get("water"), tissue, all_cells.get("label", "")))
    if not rows:
        raise InputError(f"{path}: the table lists no scan")
    return rows, ignored
