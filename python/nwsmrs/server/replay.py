"""A scan as the messages that a scanner would send."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs._arrays import Complexes
from nwsmrs._errors import InputError
from nwsmrs._scan import Scan
from nwsmrs.io.mrd_grid import placement, to_kspace
from nwsmrs.io.mrd_header import STEP_1, STEP_2, TIMINGS, USER_NUMBERS
from nwsmrs.io.mrd_stream import MAX_COILS, Kind, Message, package
from nwsmrs.preprocess.axes import COILS, arrange, axes_tagged, size_of

_GRID_COUNTERS = (STEP_1, STEP_2, "segment")
_LARGEST_COUNT = 0xFFFF


@dataclass(frozen=True)
class Replay:
    scan: Scan
    config: str
    fids: Complexes
    """One axis for each counter, then coils and time."""
    counters: tuple[str, ...]
    bvals: tuple[float, ...] = ()
    """One for each step of the first counter."""
    edit_names: tuple[str, ...] | None = None

    def messages(self) -> Iterator[Message]:
        mrd, scan = package(), self.scan
        fields, fov_mm = placement(scan.affine, scan.grid)
        yield Message(Kind.HEADER, self._header(fov_mm).toXML("utf-8").encode())
        for number, place in enumerate(np.ndindex(self.fids.shape[:-2])):
            acquisition = mrd.Acquisition.from_array(
                self.fids[place], sample_time_us=1e6 * scan.dwell, scan_counter=number, **fields
            )
            for counter, step in zip(self.counters, place, strict=True):
                setattr(acquisition.idx, counter, step)
            yield Message(Kind.ACQUISITION, acquisition)

    def _header(self, fov_mm: tuple[float, ...]) -> Any:
        xsd, scan = package().xsd, self.scan
        space = xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(**dict(zip("xyz", scan.grid, strict=True))),
            fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", fov_mm, strict=True))),
        )
        limits = {
            counter.replace("_encode_", "_encoding_"): xsd.limitType(
                minimum=0, maximum=size - 1, center=size // 2
            )
            for counter, size in zip(self.counters, self.fids.shape, strict=False)
        }
        encoding = xsd.encodingType(
            encodedSpace=space,
            reconSpace=space,
            encodingLimits=xsd.encodingLimitsType(**limits),
            trajectory=xsd.trajectoryType.CARTESIAN,
        )
        return xsd.ismrmrdHeader(
            experimentalConditions=xsd.experimentalConditionsType(
                H1resonanceFrequency_Hz=round(1e6 * scan.mhz)
            ),
            encoding=[encoding],
            sequenceParameters=self._sequence(xsd),
            userParameters=self._user(xsd),
        )

    def _sequence(self, xsd: Any) -> Any:
        timings = {
            tag: [per_unit * value]
            for key, (tag, per_unit) in TIMINGS.items()
            if (value := self.scan.number(key)) is not None
        }
        unknown = xsd.gradientDirectionType(rl=0, ap=0, fh=0)
        return xsd.sequenceParametersType(
            **timings,
            sequence_type=str(self.scan.header.get("SequenceName") or "") or None,
            diffusionDimension=xsd.diffusionDimensionType(self.counters[0]) if self.bvals else None,
            diffusion=[xsd.diffusionType(gradientDirection=unknown, bvalue=b) for b in self.bvals],
        )

    def _user(self, xsd: Any) -> Any:
        numbers = {key: self.scan.number(key) for key in USER_NUMBERS}
        if isinstance(suppressed := self.scan.header.get("WaterSuppressed"), bool):
            numbers["WaterSuppressed"] = float(suppressed)
        words = {"GridCounters": " ".join(_GRID_COUNTERS)} if self.config == "mrsi" else {}
        if self.edit_names is not None:
            words |= {"EditCounter": "contrast", "EditCondition": " ".join(self.edit_names)}
        return xsd.userParametersType(
            userParameterDouble=[
                xsd.userParameterDoubleType(name=name, value=value)
                for name, value in numbers.items()
                if value is not None
            ],
            userParameterString=[
                xsd.userParameterStringType(name=name, value=text) for name, text in words.items()
            ],
        )


def _ordered(scan: Scan, leading: list[int]) -> Complexes:
    """By x, y, z, the leading axes as one, all others as one, coils and time."""
    coils = axes_tagged(scan, COILS)
    others = [axis for axis in range(len(scan.axes)) if axis not in leading + coils]
    fids = scan.fid.transpose(0, 1, 2, *(3 + axis for axis in leading + others + coils), -1)
    return fids.reshape(*scan.grid, *(size_of(scan, a) for a in (leading, others, coils)), -1)


def _laid_out(scan: Scan) -> Replay:
    if math.prod(scan.grid) > 1:
        conditions = [
            i for i, tag in enumerate(scan.axes) if tag.startswith(("DIM_EDIT", "DIM_USER"))
        ]
        if size_of(scan, conditions) > 1:
            raise InputError(f"{scan.name}: a grid with several conditions cannot be sent")
        kspace = to_kspace(_ordered(scan, [])[:, :, :, 0])
        return Replay(scan, "mrsi", kspace, (*_GRID_COUNTERS, "average"))
    for axis, tag in enumerate(scan.axes):
        if bvals := scan.axis_values(axis, "Bval"):
            numeric = all(isinstance(b, int | float) for b in bvals)
            if not numeric or len(bvals) != size_of(scan, [axis]):
                raise InputError(f"{scan.name}: Bval must be one number for each step of {tag}")
            counters = ("repetition" if tag == "DIM_DYN" else "contrast", "average")
            fids = _ordered(scan, [axis])[0, 0, 0]
            return Replay(scan, "diffusion", fids, counters, tuple(map(float, bvals)))
    arranged = arrange(scan)
    return Replay(scan, "svs", arranged.fids, ("contrast", "average"), (), arranged.edit_names)


def replay(scan: Scan) -> Replay:
    made = _laid_out(scan)
    if max(made.fids.shape) > _LARGEST_COUNT or made.fids.shape[-2] > MAX_COILS:
        raise InputError(
            f"{scan.name}: too large to send: the limits are {MAX_COILS} coils, "
            f"and {_LARGEST_COUNT} points or steps"
        )
    return made
