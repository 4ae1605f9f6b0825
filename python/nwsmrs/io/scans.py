"""Scans from and to files of any supported format."""

import os
from pathlib import Path
from typing import TypeAlias

from nwsmrs._errors import InputError
from nwsmrs._scan import Scan
from nwsmrs.io import jmrui, lcmodel, mrd, nifti, vendor
from nwsmrs.io.output import staged

PathLike: TypeAlias = str | os.PathLike[str]


def load_with_reference(
    path: Path, dwell: float | None, mhz: float | None
) -> tuple[Scan, Scan | None]:
    suffix = path.suffix.lower()
    try:
        if vendor.is_vendor_file(path):
            return vendor.read(path, dwell, mhz)
        if mrd.is_mrd_file(path):
            return mrd.read(path, dwell, mhz), None
        if suffix in (".raw", ".h2o") or path.name == "RAW":
            return lcmodel.read_raw(path, dwell, mhz), None
        if suffix == ".txt":
            fids, own_dwell, own_mhz, _ = jmrui.read(path)
            scan = Scan(fids, dwell or own_dwell, mhz or own_mhz, axes=("DIM_DYN",), name=str(path))
            return scan, None
        return nifti.read(path, dwell, mhz), None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def load_scan(path: PathLike, *, dwell: float | None = None, mhz: float | None = None) -> Scan:
    """Reads NIfTI-MRS, MRD, LCModel .RAW, jMRUI text or a vendor file. Options override the header."""
    return load_with_reference(Path(path), dwell, mhz)[0]


def save_scan(scan: Scan, path: PathLike) -> None:
    """Writes NIfTI-MRS (`.nii`, `.nii.gz`) or LCModel `.RAW`, whole or not at all."""
    path = Path(path)
    is_raw = path.suffix.lower() in (".raw", ".h2o")
    if not is_raw and not path.name.endswith((".nii", ".nii.gz")):
        raise ValueError(f"path must end in .nii, .nii.gz or .RAW, not {path.name!r}")
    with staged(path.parent) as folder:
        (lcmodel.write_raw if is_raw else nifti.write)(scan, folder / path.name)
