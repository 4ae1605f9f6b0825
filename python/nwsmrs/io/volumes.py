"""Images of the head, of which only the part around a scan is read."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Forms
from nwsmrs.io import nifti, packing

MOST_READ_VOXELS = 1 << 27  # a whole head at 0.4 mm
_MOST_VOXELS, _MOST_IN_A_SLICE = 1 << 31, 1 << 24
_TEMPLATE_CODES = (3, 4, 5)  # Talairach, MNI and any other
# These keep their source's code: BIDS derivatives, and SPM's warped maps.
_TEMPLATE_NAMES = re.compile(r"space-(MNI|Talairach|OASIS)|^m?wc[123]")


class Frame(NamedTuple):
    """The qform or the sform: a way from indices to millimetres."""

    name: str
    affine: Reals
    code: int
    """NIfTI's number for the frame."""

    @property
    def is_template(self) -> bool:
        return self.code in _TEMPLATE_CODES


def is_regular(affine: Reals) -> bool:
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(affine[:3, :3])) > 1e-9)


def usable_frames(forms: Forms) -> list[Frame]:
    """The sform first."""
    frames = Frame("sform", *forms.sform), Frame("qform", *forms.qform)
    return [frame for frame in frames if frame.code and is_regular(frame.affine)]


class Volume:
    """A NIfTI image with one number in each voxel. Opening it reads the header alone."""

    def __init__(self, path: Path) -> None:
        self.path, self._image = path, nifti.open_image(path)
        shape = self._image.shape
        if math.prod(shape[3:]) != 1 or self._image.get_data_dtype().kind not in "cfiu":
            raise InputError(
                f"{path}: not one 3D image of numbers; its shape is {shape} "
                f"and its type {self._image.header.get_value_label('datatype')}"
            )
        self.shape: tuple[int, ...] = (*shape, 1, 1)[:3]
        if not 0 < math.prod(shape) <= _MOST_VOXELS or math.prod(shape[:2]) > _MOST_IN_A_SLICE:
            raise InputError(f"{path}: the shape {shape} is empty, or too large for a head")

    @property
    def affine(self) -> Reals:
        """As viewers place it, even if the header gives it no place."""
        return nifti.affine_mm(self._image)

    def frames(self) -> list[Frame]:
        frames = usable_frames(nifti.forms_mm(self._image))
        if _TEMPLATE_NAMES.search(self.path.name):
            return [frame._replace(code=_TEMPLATE_CODES[-1]) for frame in frames]
        return frames

    def _opened(self) -> Any:
        is_packed = self.path.suffix.lower() == ".gz"
        return packing.unpacked(self.path) if is_packed else nib.openers.ImageOpener(str(self.path))

    def read(self, low: Integers, high: Integers) -> Reals:
        """The block from `low` up to `high`. What is not finite counts as zero."""
        if math.prod((high - low).tolist()) > MOST_READ_VOXELS:
            raise InputError(
                f"{self.path}: over {MOST_READ_VOXELS:,} of its voxels lie around the scan; "
                "resample it to a coarser grid"
            )
        stored, block = self._image.dataobj, np.empty(high - low, "f4", order="F")
        size = self.shape[0] * self.shape[1] * stored.dtype.itemsize
        with nifti.reading(self.path), self._opened() as file, np.errstate(all="ignore"):
            # A packed file seeks in small steps, so reading past its slices is faster.
            skipped = int(low[2]) if self.path.suffix.lower() == ".nii" else 0
            file.seek(stored.offset + skipped * size)
            for k in range(skipped, high[2] if block.size else 0):
                content = file.read(size)
                if k >= low[2]:
                    plane = np.frombuffer(content, stored.dtype).reshape(self.shape[:2], order="F")
                    part = plane[low[0] : high[0], low[1] : high[1]].real
                    block[..., k - low[2]] = part * float(stored.slope) + float(stored.inter)
        block[~np.isfinite(block)] = 0
        return block
