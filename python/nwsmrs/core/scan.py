"""A scan in memory."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals, as_fids, positive

_ALIGNED = 2
MOST_NOISE_SAMPLES = 1 << 14  # of a noise scan are used
UNLOCALISED_MM = 1000  # NIfTI-MRS gives such a voxel a side of 10 m


class Form(NamedTuple):
    """One of NIfTI's two maps from voxel indices to mm."""

    affine: Reals
    code: int
    """Its frame: 1 the scanner's, 2 aligned to another image, 3 to 5 a template's; 0 if not set."""


class Forms(NamedTuple):
    qform: Form
    sform: Form


def forms_of(affine: Reals, stored: Forms | None) -> Forms:
    """A file's forms hold only while `affine` is the one of them that was read as such."""
    if stored is not None:
        preferred = stored.sform if stored.sform.code else stored.qform
        if np.array_equal(preferred.affine, affine, equal_nan=True):
            return stored
    return Forms(Form(affine, _ALIGNED), Form(affine, _ALIGNED))


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """FIDs with axes `(x, y, z, *axes, time)`. The spatial axes may be left out for one voxel.

    `axes` are NIfTI-MRS tags such as `DIM_COIL` and `DIM_DYN`, and `header` holds NIfTI-MRS keys
    such as `EchoTime` (seconds). Metabolites lie at negative frequencies from water.
    """

    fid: Complexes
    dwell: float
    mhz: float
    axes: tuple[str, ...] = field(default=(), kw_only=True)
    header: dict[str, Any] = field(default_factory=dict, kw_only=True)
    affine: Reals = field(default_factory=lambda: np.diag([20.0, 20.0, 20.0, 1.0]), kw_only=True)
    name: str = field(default="scan", kw_only=True)
    """What messages call the scan: for a loaded one, its path."""
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """What the reader had to assume."""
    noise: Complexes | None = field(default=None, kw_only=True)
    """A scan without signal, coils by points, to whiten the coils by."""
    forms: Forms | None = field(default=None, kw_only=True)
    """As its NIfTI file had them. Read `qform` and `sform`, which follow a changed `affine`."""

    def __post_init__(self) -> None:
        fid = as_fids(self.fid, shortest=1)
        if fid.ndim == len(self.axes) + 1:
            fid = fid[None, None, None]
        if fid.ndim != len(self.axes) + 4:
            raise ValueError(f"fid of shape {np.shape(self.fid)} does not match axes {self.axes}")
        object.__setattr__(self, "fid", fid)
        object.__setattr__(self, "axes", tuple(self.axes))
        object.__setattr__(self, "dwell", positive(self.dwell, "dwell"))
        object.__setattr__(self, "mhz", positive(self.mhz, "mhz"))

    def __repr__(self) -> str:
        sizes = zip((*"xyz", *self.axes, "points"), self.fid.shape, strict=True)
        shape = ", ".join(f"{axis} {size}" for axis, size in sizes if size > 1)
        return f"<Scan {self.name!r}: {shape}, {1 / self.dwell:.0f} Hz, {self.mhz:.2f} MHz>"

    @property
    def grid(self) -> tuple[int, ...]:
        return self.fid.shape[:3]

    @property
    def length(self) -> int:
        return self.fid.shape[-1]

    @property
    def qform(self) -> Form:
        """By convention in the scanner's frame."""
        return forms_of(self.affine, self.forms).qform

    @property
    def sform(self) -> Form:
        """It may be in another frame, as after a registration. If set, it is `affine`."""
        return forms_of(self.affine, self.forms).sform

    @property
    def centre_ppm(self) -> float:
        """The chemical shift at zero frequency."""
        shift, offset = self.number("SpecFreqChemShift"), self.number("RxOffset")
        return (WATER_PPM if shift is None else shift) + (offset or 0)

    @property
    def water_hz(self) -> float:
        """Where the header puts the water."""
        # A centre near the water's shift is only another convention for where the water is.
        water_ppm = self.number("SpecFreqChemShift") or WATER_PPM
        return ((water_ppm if 4.4 < water_ppm < 5 else WATER_PPM) - self.centre_ppm) * self.mhz

    def number(self, key: str) -> float | None:
        """A header value, if it is one finite number."""
        value = self.header.get(key)
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            return None
        return number if np.isfinite(number) else None

    def axis_values(self, axis: int, key: str) -> list[Any] | None:
        """What the header says of `key` for each step along one of `axes`, in any letter case."""
        entries = self.header.get(f"dim_{axis + 5}_header")
        if not isinstance(entries, dict):
            return None
        values = next((v for name, v in entries.items() if name.lower() == key.lower()), None)
        if isinstance(values, dict) and "Value" in values:
            values = values["Value"]
        if isinstance(values, dict):
            start, step = values.get("start"), values.get("increment")
            if isinstance(start, int | float) and isinstance(step, int | float):
                return [start + step * i for i in range(self.fid.shape[3 + axis])]
        return values if isinstance(values, list) else None
