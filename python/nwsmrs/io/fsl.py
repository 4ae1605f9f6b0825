"""FSL-MRS basis folders: one JSON file per signal."""

import json
import re
from pathlib import Path

import numpy as np

from nwsmrs.core.basis import Basis
from nwsmrs.core.errors import InputError
from nwsmrs.io.text import read_text

# FSL-MRS itself writes more under `meta`.
OUR_SIGNAL = r'"basis_width": 1.0, "basis_name": ".*"\}, "meta": \{"SimVersion": "[^"]*"\}\}$'


def read_signal(path: Path) -> Basis:
    text = read_text(path)
    try:
        entry = json.loads(text)["basis"]
        real, imaginary = (np.array(entry[key], float) for key in ("basis_re", "basis_im"))
        if real.shape != imaginary.shape:
            raise ValueError("basis_re and basis_im differ in length")
        fid = np.stack([real, imaginary], -1).view(complex).reshape(1, -1)
        name = str(entry.get("basis_name") or path.stem)
        return Basis((name,), fid, float(entry["basis_dwell"]), float(entry["basis_centre"]))
    except KeyError as error:
        raise InputError(f"{path}: not an FSL-MRS basis file: {error} is missing") from None
    except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: a broken FSL-MRS basis file ({error})") from None


def signal_files(basis: Basis) -> dict[str, str]:
    """File names and their text."""
    files = {}
    for name, fid in zip(basis.names, basis.fids, strict=True):
        entry = {
            "basis_re": fid.real.tolist(),
            "basis_im": fid.imag.tolist(),
            "basis_dwell": basis.dwell,
            "basis_centre": basis.mhz,
            "basis_width": 1.0,
            "basis_name": name,
        }
        stem = re.sub(r"[^\w+-]", "_", name)
        while f"{stem}.json" in files:
            stem += "_"
        files[f"{stem}.json"] = json.dumps({"basis": entry, "meta": {"SimVersion": basis.origin}})
    return files
