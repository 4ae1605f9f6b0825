"""Vendor files, converted by spec2nii."""

import importlib.util
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Scan
from nwsmrs.io import nifti

_COMMANDS = {
    ".sdat": ["philips"],
    ".spar": ["philips"],
    ".rda": ["rda"],
    ".dat": ["twix", "-e", "image"],
    ".ima": ["dicom"],
    ".dcm": ["dicom"],
    ".7": ["ge"],
}
_BRUKER = ["bruker", "-m", "FID"]
_TIMEOUT_S = 1800


def is_vendor_file(path: Path) -> bool:
    return path.suffix.lower() in _COMMANDS or path.name in ("fid", "rawdata.job0")


def _philips_pair(path: Path) -> list[Path]:
    siblings = {p.suffix.lower(): p for p in path.parent.iterdir() if p.stem == path.stem}
    for suffix in (".sdat", ".spar"):
        if suffix not in siblings:
            raise InputError(f"{path}: its {suffix.upper()} file is not beside it")
    return [siblings[".sdat"], siblings[".spar"]]


def read(path: Path, dwell: float | None, mhz: float | None) -> tuple[Scan, Scan | None]:
    """The scan, and the water reference if the file holds one."""
    with nifti.reading(path):
        command = _COMMANDS.get(path.suffix.lower(), _BRUKER)
        sources = _philips_pair(path) if command[0] == "philips" else [path]
    if importlib.util.find_spec("spec2nii") is None:
        raise InputError(f"{path}: vendor files need spec2nii; install nwsmrs with [vendor]")
    with tempfile.TemporaryDirectory() as folder:
        call = [sys.executable, "-P", "-c", "from spec2nii.spec2nii import main; main()", *command]
        call += ["-o", folder, "-f", "scan", *(str(source.resolve()) for source in sources)]
        try:
            done = subprocess.run(
                call, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{path}: spec2nii did not finish converting it") from None
        made = sorted(Path(folder).glob("*.nii*"), key=lambda p: (len(p.name), p.name))
        if done.returncode or not made:
            cause = (done.stderr.strip().splitlines() or ["no output"])[-1]
            raise InputError(f"{path}: spec2nii could not convert it ({cause})")
        references = [p for p in made[1:] if re.search("ref|ecc|water", p.name)]
        try:
            wanted = [made[0], *references[:1]]
            scan, *water = (replace(nifti.read(p, dwell, mhz), name=str(path)) for p in wanted)
        except InputError as error:
            raise InputError(f"{path}: {str(error).partition(': ')[2]}") from None
    return scan, next(iter(water), None)
