"""NIfTI-MRS (Clarke et al. 2022)."""

import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from nwsmrs._core import MAX_LENGTH
from nwsmrs.core.arrays import Complexes
from nwsmrs.core.axes import UNTAGGED
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Form, Forms, Scan, forms_of
from nwsmrs.io import packing

MAX_LOADED_SAMPLES = 1 << 29
_EXTENSION_CODE = 44
_DEFAULT_AXES = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
_SECONDS_PER_UNIT = {16: 1e-3, 24: 1e-6}
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}
BLOCK_BYTES = 1 << 22
_MOST_PACKING = 1100  # gzip shrinks nothing by more than 1032 times


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a damaged file makes a library raise into one message."""
    if not path.is_file():
        raise InputError(f"{path}: {'a folder, not a file' if path.is_dir() else 'no such file'}")
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    except nib.filebasedimages.ImageFileError:
        raise InputError(f"{path}: not a NIfTI file, or cut off within its header") from None
    except (
        OSError,
        EOFError,
        ValueError,
        OverflowError,
        zlib.error,
        nib.spatialimages.HeaderDataError,
    ) as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(f"{path}: the file is cut off or damaged ({cause})") from None


def promised_bytes(image: Any) -> int:
    """The size of its file, unpacked."""
    return int(image.dataobj.offset + math.prod(image.shape) * image.dataobj.dtype.itemsize)


def _holds(path: Path, promised: int) -> bool:
    """Whether the file unpacks to so many bytes. It keeps none of them."""
    size, suffix = path.stat().st_size, path.suffix.lower()
    if suffix == ".nii":
        return size >= promised
    if suffix == ".gz" and promised < _MOST_PACKING * size:
        # A whole file ends with its unpacked size, which spares unpacking it twice.
        with path.open("rb") as file:
            file.seek(size - 4)
            if int.from_bytes(file.read(), "little") == promised % (1 << 32):
                return True
    with nib.openers.ImageOpener(str(path)) as file, suppress(EOFError):
        while promised > 0 and (block := file.read(min(promised, BLOCK_BYTES))):
            promised -= len(block)
    return promised <= 0


def open_image(path: Path) -> Any:
    """Reads the header alone, and refuses a file that lacks the samples which that promises."""
    with reading(path), nib.imageglobals.LoggingOutputSuppressor():
        try:
            image = nib.load(path, mmap=False)
        except MemoryError:
            raise EOFError("its header claims a huge extension") from None
        if not isinstance(image, nib.Nifti1Image):
            raise InputError(f"{path}: not a NIfTI file")
        if not _holds(path, promised := promised_bytes(image)):
            raise InputError(
                f"{path}: the file is cut off: it ends before the {promised:,} bytes that its header "
                f"promises for the shape {image.shape}. Copy or convert it again"
            )
    return image


def _in_mm(affine: Any, image: Any) -> Any:
    affine = np.array(affine)
    affine[:3] *= _MM_PER_UNIT.get(int(image.header["xyzt_units"]) & 7, 1)
    return affine


def affine_mm(image: Any) -> Any:
    return _in_mm(image.affine, image)


def forms_mm(image: Any) -> Forms:
    """A form that is not set, or is damaged, has the code 0 and the image's affine."""

    def form(get: Callable[..., Any]) -> Form:
        with suppress(ValueError, nib.spatialimages.HeaderDataError), np.errstate(all="ignore"):
            affine, code = get(coded=True)
            if code:
                return Form(_in_mm(affine, image), int(code))
        return Form(affine_mm(image), 0)

    return Forms(form(image.header.get_qform), form(image.header.get_sform))


def _read_extension(path: Path, image: Any) -> dict[str, Any]:
    found = [e for e in image.header.extensions if e.get_code() == _EXTENSION_CODE]
    if image.get_data_dtype().kind != "c" or not 4 <= image.ndim <= 7:
        raise InputError(
            f"{path}: not NIfTI-MRS, which has complex samples along a fourth axis; "
            "this looks like an anatomical image"
        )
    if not found:
        raise InputError(f"{path}: not NIfTI-MRS: the JSON header extension is missing")
    try:
        header = json.loads(found[0].get_content().rstrip(b"\0 ").decode("utf-8-sig", "replace"))
    except (ValueError, RecursionError, AttributeError):
        header = None
    if not isinstance(header, dict):
        raise InputError(f"{path}: the NIfTI-MRS header extension is not a JSON object")
    return header


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else value


def read_header(path: Path, dwell: float | None, mhz: float | None) -> tuple[Scan, Any]:
    """The scan with placeholder samples that take no memory, and the image that holds the real."""
    image = open_image(path)
    header = _read_extension(path, image)
    nucleus = _first(header.get("ResonantNucleus")) or "1H"
    if str(nucleus).strip().upper() not in ("1H", "H1"):
        raise InputError(f"{path}: the nucleus is {nucleus}; only 1H is supported")
    if dwell is None:
        unit = _SECONDS_PER_UNIT.get(int(image.header["xyzt_units"]) & 56, 1)
        dwell = float(image.header["pixdim"][4]) * unit
        if not 1e-7 <= dwell <= 0.02:
            raise InputError(f"{path}: the dwell time is {dwell:g} s; give it with --dwell")
    if mhz is None:
        mhz = _first(header.get("SpectrometerFrequency"))
        if not isinstance(mhz, int | float) or not 1 <= mhz <= 2000:
            raise InputError(
                f"{path}: SpectrometerFrequency is {mhz}, not a frequency in MHz; "
                "give it with --mhz"
            )
    shape = image.shape
    if min(shape) < 1 or shape[3] > MAX_LENGTH or math.prod(shape) > 1 << 44:
        raise InputError(f"{path}: the shape {shape} is empty or beyond {MAX_LENGTH} points")

    axes, notes = [], []
    for axis, size in enumerate(shape[4:]):
        tag = header.get(f"dim_{axis + 5}")
        axes.append(str(tag or _DEFAULT_AXES[axis]).upper())
        if not tag and size > 1:
            notes.append(f"Axis {axis + 5} {UNTAGGED}; assumed the standard's default, {axes[-1]}.")
    scan = Scan(
        np.broadcast_to(np.complex64(0), (*shape[:3], *shape[4:], shape[3])),
        dwell,
        mhz,
        axes=tuple(axes),
        header=header,
        affine=affine_mm(image),
        forms=forms_mm(image),
        name=str(path),
        notes=tuple(notes),
    )
    return scan, image


def read(path: Path, dwell: float | None = None, mhz: float | None = None) -> Scan:
    scan, image = read_header(path, dwell, mhz)
    if scan.fid.size > MAX_LOADED_SAMPLES:
        raise InputError(f"{path}: more than {MAX_LOADED_SAMPLES} samples to hold in memory")
    with reading(path), np.errstate(all="ignore"):
        stored = np.asarray(image.dataobj)
    return replace(scan, fid=np.conjugate(np.moveaxis(stored, 3, -1), order="C"))


def set_geometry(image: Any, affine: Any, forms: Forms | None = None) -> None:
    qform, sform = forms_of(affine, forms)
    image.set_sform(*sform)
    if np.isfinite(qform.affine).all() and abs(np.linalg.det(qform.affine)) > 0:
        image.set_qform(*qform)
    image.header.set_xyzt_units("mm", "sec")


def _save(image: Any, blocks: Iterable[Any], path: Path) -> None:
    """`blocks` are its samples in the file's order, which nibabel would want all at once."""
    image.update_header()
    image.header.set_slope_inter(1, 0)
    with packing.created(path) as file:
        image.header.write_to(file)
        for block in blocks:
            file.write(np.ascontiguousarray(block).view("u1").reshape(-1).data)


def write_map(values: Any, affine: Any, path: Path, forms: Forms | None = None) -> None:
    image = nib.Nifti1Image(values, None)
    set_geometry(image, affine, forms)
    _save(image, [values.T], path)


def write(scan: Scan, path: Path, planes: Iterable[Complexes] | None = None) -> None:
    """`planes` stand in for the samples, in the file's order."""
    if len(scan.axes) > 3:
        raise ValueError("NIfTI-MRS holds at most three axes beside space and time")
    header = {
        **scan.header,
        "SpectrometerFrequency": [scan.mhz],
        "ResonantNucleus": ["1H"],
        "SpectralWidth": 1 / scan.dwell,
    }
    for axis in range(3):
        if axis < len(scan.axes):
            header[f"dim_{axis + 5}"] = scan.axes[axis]
        else:
            for ending in ("", "_info", "_header"):
                header.pop(f"dim_{axis + 5}{ending}", None)
    image = nib.Nifti2Image(stored := np.moveaxis(scan.fid, -1, 3), None)
    set_geometry(image, scan.affine, scan.forms)
    image.header["pixdim"][4] = scan.dwell
    image.header["intent_name"] = b"mrs_v0_9"
    content = json.dumps({key: value for key, value in header.items() if value is not None})
    image.header.extensions.append(nib.nifti1.Nifti1Extension(_EXTENSION_CODE, content.encode()))
    _save(image, (np.conjugate(own, order="C") for own in planes or [stored.T]), path)
