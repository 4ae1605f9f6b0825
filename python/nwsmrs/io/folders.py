"""Records to and from their folders, of this release and of every earlier one."""

import csv
import re
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nwsmrs.core import records
from nwsmrs.core.arrays import thread_count
from nwsmrs.core.errors import Flag, InputError, Status
from nwsmrs.core.kinds import command_of
from nwsmrs.core.records import TRANSIENT_COLUMNS, Adc, Estimate, Internal, Maps
from nwsmrs.core.scan import Scan
from nwsmrs.core.version import __version__
from nwsmrs.io import lcmodel, nifti
from nwsmrs.io.output import write_columns, write_csv, write_table
from nwsmrs.io.ownership import files_of, read_record
from nwsmrs.io.spectra import Saved

FORMAT = 1
_SCANS = ("metabolites", "water", "difference", "difference_gsh")
_CURVES = ("fit", "difference_fit", "difference_gsh_fit")
_TABLES = {
    "svs": ("series", "transients", "contrasts", "relaxation"),
    "diffusion": ("series",),
    "mrsi": ("regions", "tissues"),
}
# The columns of those that are text, even if it is empty or looks like a number.
_WORDS = ("name", "condition", "baseline", "edit", "reason", "flags", "remark", "tissue")
_Row = TypeVar("_Row")


def bare_record(**content: Any) -> dict[str, Any]:
    return {"format": FORMAT, "versions": {"nwsmrs": __version__}, **content}


def write_rows(path: Path, kind: type, rows: Iterable[Any]) -> None:
    write_csv(path, [column.name for column in fields(kind)], map(vars, rows))


def _text(cell: str) -> str:
    """Without the mark that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?= *[-=+@\t\r\n])", "", cell)


def read_cells(path: Path) -> list[dict[str, str]]:
    with nifti.reading(path), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        return [{_text(k): _text(v or "") for k, v in row.items() if k} for row in rows]


def _typed(kind: type[_Row], row: Mapping[str, str]) -> _Row:
    types: dict[str, Any] = {column.name: column.type for column in fields(kind)}  # type: ignore[arg-type]
    values = {k: types[k](v or "nan" * (types[k] is float)) for k, v in row.items() if k in types}
    if "terms" in types:
        further = [key for key in row if key not in (*types, *"xyz") and row[key]]
        with suppress(ValueError):  # a column of the user's own
            values["terms"] = {key: float(row[key]) for key in further}
    return kind(**values)


def read_rows(path: Path, kind: type[_Row]) -> tuple[_Row, ...]:
    return tuple(_typed(kind, row) for row in read_cells(path))


def read_curves(path: Path) -> records.Curves:
    with nifti.reading(path), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        titles, *rows = [row for row in csv.reader(file) if row] or [[]]
    columns = np.array([[cell or "nan" for cell in row] for row in rows], float).T.copy()
    return {_text(title): column for title, column in zip(titles, columns, strict=False)}


def write_scan_record(record: records.ScanRecord, stage: Path, *, raw: bool) -> None:
    write_rows(stage / "results.csv", Estimate, record.estimates.values())
    for name in (*_SCANS, "downfield") if isinstance(record, records.SpectrumRecord) else ():
        if (scan := getattr(record, name, None)) is None:
            continue
        nifti.write(scan, stage / f"{name}.nii.gz")
        if raw:
            fids = scan.fid.reshape(-1, scan.length)
            one = fids[min(record.quality["fitted_condition"], len(fids) - 1)]
            single = Scan(one, scan.dwell, scan.mhz, header=scan.header)
            lcmodel.write_raw(single, stage / f"{name}.RAW")
    for name in _CURVES:
        if curves := getattr(record, name, None):
            write_columns(stage / f"{name}.csv", curves)
    for name in _TABLES[command_of(record.quality)]:
        if rows := getattr(record, name, None):
            write_table(stage / f"{name}.csv", rows)
    if isinstance(record, records.DiffusionRecord):
        write_table(stage / "adc.csv", [adc.row() for adc in record.adc.values()])
        write_csv(stage / "transients.csv", TRANSIENT_COLUMNS, record.transients)
        each = [
            dict(zip("xyz", v, strict=True)) | adc.row()
            for v, own in record.directions.items()
            for adc in own.values()
        ]
        if each:
            write_table(stage / "adc_directions.csv", each)
    if isinstance(record, records.MrsiRecord):
        _write_images(record, stage)


def _write_images(record: records.MrsiRecord, stage: Path) -> None:
    def write(name: str) -> None:
        file = re.sub(r"[^\w+-]", lambda match: f"%{ord(match[0]):x}", name)
        nifti.write_map(
            record.maps[name], record.affine, stage / f"maps/{file}.nii.gz", record.forms
        )

    (stage / "maps").mkdir()
    with ThreadPoolExecutor(min(thread_count(record.quality["settings"]["threads"]), 4)) as pool:
        grids = record.internal.spectra.items()
        tasks = [pool.submit(own.write, stage / f"{name}.nii.gz") for name, own in grids]
        for task in tasks + [pool.submit(write, name) for name in record.maps]:
            task.result()


def _read_maps(paths: Iterable[Path], folder: Path) -> dict[str, Any]:
    def values(path: Path) -> Any:
        with nifti.reading(path):
            return np.asarray(nifti.open_image(path).dataobj).ravel(order="F")

    image = nifti.open_image(folder / "status.nii.gz")
    voxels = np.flatnonzero(values(folder / "status.nii.gz") != Status.OUTSIDE_MASK)
    maps = {}
    for path in sorted(path for path in paths if path.parent == folder):
        stem = path.name.removesuffix(".nii.gz")
        maps[re.sub("%([0-9a-f]{2})", lambda m: chr(int(m[1], 16)), stem)] = values(path)[voxels]
    return {
        "maps": Maps(image.shape, voxels, maps),
        "affine": nifti.affine_mm(image),
        "forms": nifti.forms_mm(image),
    }


def _number(cell: str) -> float:
    return int(cell) if cell.isdecimal() else float(cell or "nan")


def _of_a_table(column: str, cell: str) -> Any:
    """The values of a user's own axis may be text."""
    with suppress(ValueError):
        return cell if column in _WORDS else _number(cell)
    return cell


def _of_transient(column: str, cell: str) -> Any:
    if column == "reason":
        return cell
    return None if not cell and column in ("direction", "half") else _number(cell)


def _read_decay(folder: Path, quality: dict[str, Any], files: set[Path]) -> dict[str, Any]:
    directions: dict[tuple[float, ...], dict[str, Adc]] = {}
    path = folder / "adc_directions.csv"
    for row in read_cells(path) if path in files else ():
        vector = tuple(float(row[axis]) for axis in "xyz")
        directions.setdefault(vector, {})[row["name"]] = _typed(Adc, row)
    return {
        "adc": {adc.name: adc for adc in read_rows(folder / "adc.csv", Adc)},
        "directions": directions,
        "b": np.array(quality["b_values"], float),
        "transients": [
            {column: _of_transient(column, cell) for column, cell in row.items()}
            for row in read_cells(folder / "transients.csv")
        ],
    }


def checked_record(path: Path) -> dict[str, Any]:
    if (record := read_record(path)) is None:
        raise InputError(f"{path}: missing, or not the record of a run")
    if record["format"] > FORMAT:
        raise InputError(f"{path}: format {record['format']} needs a newer nwsmrs")
    return {key: value for key, value in record.items() if key != "files"}


def read_numbers(folder: Path) -> dict[str, Any]:
    quality = checked_record(folder / "quality.json")
    return {
        "estimates": {row.name: row for row in read_rows(folder / "results.csv", Estimate)},
        "flags": tuple(
            Flag(f["code"], f["message"].partition(": ")[2], f["severe"]) for f in quality["flags"]
        ),
        "notes": tuple(quality["notes"]),
        "quality": quality,
    }


def read_scan_record(folder: Path) -> dict[str, Any]:
    """The fields of its record. Files of the user's that lie beside the results are passed over."""
    found, files = read_numbers(folder), files_of(folder, "quality.json", unchanged=False)
    command, page = command_of(found["quality"]), folder / "report.html"
    html = page.read_text(encoding="utf-8", errors="replace") if page in files else ""
    for name in _TABLES[command]:
        if folder / f"{name}.csv" in files:
            rows = read_cells(folder / f"{name}.csv")
            found[name] = [
                {column: _of_a_table(column, cell) for column, cell in row.items()} for row in rows
            ]
    if command == "mrsi":
        paths = {name: folder / f"{name}.nii.gz" for name in _SCANS[:2]}
        spectra = {name: Saved(path) for name, path in paths.items() if path in files}
        found["internal"] = Internal(page=html, spectra=spectra)
        return found | _read_maps(files, folder / "maps")
    found["internal"] = Internal(page=html)
    for name in _SCANS[: None if command == "svs" else 2]:
        if folder / f"{name}.nii.gz" in files or name == "metabolites":
            found[name] = nifti.read(folder / f"{name}.nii.gz")
    for name in _CURVES:
        if folder / f"{name}.csv" in files:
            found[name] = read_curves(folder / f"{name}.csv")
    return found | (_read_decay(folder, found["quality"], files) if command == "diffusion" else {})
