"""A scan as the messages that a scanner would send."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers
from nwsmrs.core.axes import B_KEYS, arrange
from nwsmrs.core.errors import InputError, naming
from nwsmrs.core.log import Log
from nwsmrs.core.scan import Scan
from nwsmrs.io.grid import Grid
from nwsmrs.io.kspace import to_kspace
from nwsmrs.io.mrd.grid import placement
from nwsmrs.io.mrd.header import STEP_1, STEP_2, TIMINGS, USER_NUMBERS
from nwsmrs.io.mrd.stream import MAX_COILS, Kind, Message, package
from nwsmrs.pipeline.decay.bvalues import Weighting, weighting_of
from nwsmrs.pipeline.decide.encoding import in_image_space

_GRID_COUNTERS = (STEP_1, STEP_2, "segment")
_LARGEST_COUNT = 0xFFFF


@dataclass(frozen=True)
class Replay:
    scan: Scan
    config: str
    fids: Complexes
    """Acquisition, coil, time."""
    counters: dict[str, Integers]
    """The step of each acquisition."""
    weighting: Weighting | None = None
    """Its conditions are the steps of `contrast`."""
    edit_names: tuple[str, ...] | None = None

    def messages(self) -> Iterator[Message]:
        mrd, scan = package(), self.scan
        fields, fov_mm = placement(scan.affine, scan.grid)
        yield Message(Kind.HEADER, self._header(fov_mm).toXML("utf-8").encode())
        for number, fids in enumerate(self.fids):
            acquisition = mrd.Acquisition.from_array(
                fids, sample_time_us=1e6 * scan.dwell, scan_counter=number, **fields
            )
            for counter, steps in self.counters.items():
                setattr(acquisition.idx, counter, steps[number])
            yield Message(Kind.ACQUISITION, acquisition)

    def _header(self, fov_mm: tuple[float, ...]) -> Any:
        xsd, scan = package().xsd, self.scan
        space = xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(**dict(zip("xyz", scan.grid, strict=True))),
            fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", fov_mm, strict=True))),
        )
        limits = {}
        for counter, steps in self.counters.items():
            size = int(steps.max()) + 1
            limit = xsd.limitType(minimum=0, maximum=size - 1, center=size // 2)
            limits[counter.replace("_encode_", "_encoding_")] = limit
        encoding = xsd.encodingType(
            encodedSpace=space,
            reconSpace=space,
            encodingLimits=xsd.encodingLimitsType(**limits),
            trajectory=xsd.trajectoryType.CARTESIAN,
        )
        conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=round(1e6 * scan.mhz))
        return xsd.ismrmrdHeader(
            experimentalConditions=conditions,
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
        entries, names = [], map(self.scan.header.get, ("SequenceName", "PulseSequenceType"))
        if self.weighting:
            # A condition without a direction has the index -1.
            vectors = np.vstack([self.weighting.vectors, np.zeros(3)])[self.weighting.direction]
            for b, (rl, ap, fh) in zip(self.weighting.b.tolist(), vectors.tolist(), strict=True):
                direction = xsd.gradientDirectionType(rl=rl, ap=ap, fh=fh)
                entries.append(xsd.diffusionType(gradientDirection=direction, bvalue=b))
        return xsd.sequenceParametersType(
            **timings,
            sequence_type=next((str(n) for n in names if n), None),
            diffusionDimension=xsd.diffusionDimensionType.CONTRAST if entries else None,
            diffusion=entries,
        )

    def _user(self, xsd: Any) -> Any:
        numbers = {key: self.scan.number(key) for key in USER_NUMBERS}
        if isinstance(suppressed := self.scan.header.get("WaterSuppressed"), bool):
            numbers["WaterSuppressed"] = float(suppressed)
        words: dict[str, str] = {}
        if self.config == "mrsi":
            words |= {"GridCounters": " ".join(_GRID_COUNTERS), "GridFlip": "none"}
        if protocol := self.scan.header.get("ProtocolName"):
            words["protocolName"] = str(protocol)
        if self.edit_names is not None:
            words |= {"EditCounter": "contrast", "EditCondition": " ".join(self.edit_names)}
        known = {name: value for name, value in numbers.items() if value is not None}
        doubles = [xsd.userParameterDoubleType(name=k, value=v) for k, v in known.items()]
        strings = [xsd.userParameterStringType(name=k, value=v) for k, v in words.items()]
        return xsd.userParametersType(userParameterDouble=doubles, userParameterString=strings)


def _on_counters(scan: Scan, config: str, fids: Complexes, counters: tuple[str, ...]) -> Replay:
    """`fids` have one axis for each counter, then coils and time."""
    steps = np.indices(fids.shape[:-2]).reshape(len(counters), -1)
    flat = fids.reshape(-1, *fids.shape[-2:])
    return Replay(scan, config, flat, dict(zip(counters, steps, strict=True)))


def _of_grid(scan: Scan) -> Replay:
    grid = in_image_space(Grid(scan), None, {}, None, Log())[0]
    fids = grid.read(np.arange(grid.voxels))
    fids = fids.reshape(*scan.grid[::-1], *fids.shape[1:]).swapaxes(0, 2)
    return _on_counters(scan, "mrsi", to_kspace(fids), (*_GRID_COUNTERS, "average"))


def _of_diffusion(scan: Scan, bvals: Any) -> Replay:
    fids = arrange(scan).fids
    with naming(scan.name):
        weighting = weighting_of(scan, bvals, None, (None, None), Log())
    condition, average = weighting.condition, np.zeros_like(weighting.condition)
    for step, count in enumerate(np.bincount(condition)):
        average[condition == step] = np.arange(count)
    counters = {"contrast": condition, "average": average}
    return Replay(scan, "diffusion", fids.reshape(-1, *fids.shape[2:]), counters, weighting)


def replay(scan: Scan, bvals: Any = None) -> Replay:
    """`bvals` override those of the header."""
    listed = any(scan.axis_values(axis, key) for axis in range(len(scan.axes)) for key in B_KEYS)
    if math.prod(scan.grid) > 1:
        made = _of_grid(scan)
    elif listed or bvals is not None:
        made = _of_diffusion(scan, bvals)
    else:
        arranged = arrange(scan)
        made = _on_counters(scan, "svs", arranged.fids, ("contrast", "average"))
        made = replace(made, edit_names=arranged.edit_names)
    largest = max(scan.length, *(steps.max() for steps in made.counters.values()))
    if largest > _LARGEST_COUNT or made.fids.shape[1] > MAX_COILS:
        raise InputError(
            f"{scan.name}: too large to send: the limits are {MAX_COILS} coils, "
            f"and {_LARGEST_COUNT} points or steps"
        )
    return made
