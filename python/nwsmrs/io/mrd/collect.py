"""Acquisitions, one at a time, sorted into a scan."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import MOST_NOISE_SAMPLES, Scan
from nwsmrs.io.kspace import SPACE, spread_header
from nwsmrs.io.mrd import grid as mrd_grid
from nwsmrs.io.mrd.config import flip_of
from nwsmrs.io.mrd.header import COUNTERS, STEP_1, STEP_2, USER_COUNTERS, Header
from nwsmrs.io.mrd.readout import stated_top

MAX_SAMPLES = 1 << 28
MAX_ACQUISITIONS = 1 << 18
_START = "AcquisitionStartTime"
_EDITING = re.compile("mega|mpress|edit", re.IGNORECASE)
_EDITING_AS_A_WORD = re.compile("(?<![a-z])(mega|mpress|edit(ing)?(?![a-z]))", re.IGNORECASE)


def _mask(*flags: int) -> int:
    return sum(1 << (flag - 1) for flag in flags)


_NOISE = _mask(19)
# Navigator, phase correction, feedback, dummy, coil correction and phase stabilisation.
_SKIPPED = _mask(23, 24, 26, 27, 28, 29, 30, 31)
_COMPRESSED = _mask(53, 54, 55, 56)


@dataclass(frozen=True)
class _Steps:
    """The conditions of a scan: whatever must not be averaged together."""

    of_acquisition: Integers
    tag: str = "DIM_USER_0"
    header: dict[str, list[Any]] | None = None


class Collector:
    """`dwell` and `mhz` override what the data says."""

    def __init__(
        self, header: Header, name: str, dwell: float | None = None, mhz: float | None = None
    ) -> None:
        if mhz is None and not 1 <= (header.mhz or 0) <= 2000:
            raise InputError(
                "H1resonanceFrequency_Hz in the XML header is missing or not a frequency in Hz; "
                "give it with --mhz"
            )
        if mhz is not None and not 1 <= mhz <= 2000:
            raise InputError(f"mhz is {mhz:g}, not a frequency in MHz")
        self.header, self.name = header, name
        self.dwell, self.mhz = dwell or 0.0, mhz or header.mhz or 0.0
        self.first: Any = None
        """The first acquisition that holds a FID."""
        self.fids: list[Complexes] = []
        self._counters: list[tuple[int, ...]] = []
        self._noise: list[Complexes] = []
        self._samples = 0

    def add(self, acquisition: Any) -> Complexes | None:
        """Returns the FIDs, coils by points, unless the acquisition is of another kind."""
        flags, data = acquisition.flags, acquisition.data
        if flags & _COMPRESSED:
            raise InputError("compressed acquisitions are not supported")
        end = max(data.shape[1] - acquisition.discard_post, 0)
        fids = data[:, acquisition.discard_pre : end]
        if flags & _NOISE:
            self._add_noise(fids)
        if flags & (_NOISE | _SKIPPED):
            return None
        self._check(acquisition, fids)
        self._samples += data.size + acquisition.traj.size
        if self._samples > MAX_SAMPLES or len(self.fids) >= MAX_ACQUISITIONS:
            raise InputError(
                f"the scan is past the limit of {MAX_SAMPLES} samples "
                f"or {MAX_ACQUISITIONS} acquisitions"
            )
        index = acquisition.idx
        user = dict(zip(USER_COUNTERS, index.user, strict=True))
        self._counters.append(tuple(user[c] if c in user else getattr(index, c) for c in COUNTERS))
        self.fids.append(fids)
        return fids

    def _add_noise(self, noise: Complexes) -> None:
        room = MOST_NOISE_SAMPLES - sum(part.shape[1] for part in self._noise)
        noise = noise[:, :room]
        if noise.shape[1] >= 4 and noise.any() and np.isfinite(noise).all():
            self._noise.append(noise.copy())

    def _check(self, acquisition: Any, fids: Complexes) -> None:
        which, dwell_us = f"acquisition {len(self.fids) + 1}", 1e6 * self.dwell
        if not fids.size:
            raise InputError(f"{which} has no samples, or none that are not discarded")
        if not np.isfinite(fids.view(np.float32)).all():
            raise InputError(f"{which} has a sample that is not finite (NaN or infinity)")
        if self.first is None:
            # The shortest decimal of the 32-bit number is the one that was meant.
            self.dwell = self.dwell or float(str(np.float32(acquisition.sample_time_us))) / 1e6
            if not 1e-7 <= self.dwell <= 0.02:
                raise InputError(f"sample_time_us is {1e6 * self.dwell:g}; give it with --dwell")
            self.first = acquisition
        elif fids.shape != self.fids[0].shape:
            raise InputError(
                f"{which} has {fids.shape} coils and points, but the first {self.fids[0].shape}"
            )
        elif abs(acquisition.sample_time_us - self.first.sample_time_us) > 1e-4 * dwell_us:
            raise InputError(f"{which} has another sample_time_us than the first")

    def noise(self) -> Complexes | None:
        """The noise scans that were taken with the FIDs' coils, end to end."""
        fitting = [part for part in self._noise if len(part) == len(self.fids[0])]
        return np.concatenate(fitting, axis=1) if fitting else None

    def counters(self) -> dict[str, Integers]:
        if not self.fids:
            raise InputError("no acquisition holds a FID")
        counters = dict(zip(COUNTERS, np.array(self._counters).T, strict=True))
        if np.ptp(counters["slice"]) and "slice" not in self.header.grid_counters:
            raise InputError("there are several slices; only one slice or slab is supported")
        return counters

    def is_grid(self) -> bool:
        """Small clients count transients with one k-space step, so that alone makes no grid."""
        counters, header = self.counters(), self.header
        varying = [name for name in (STEP_1, STEP_2) if np.ptp(counters[name])]
        announced = math.prod(header.matrix[1:]) > 1 or any(n in header.limits for n in varying)
        return bool(header.grid_counters or len(varying) == 2 or (varying and announced))

    def grid_scan(self, options: Mapping[str, Any]) -> Scan:
        """In image space, oriented as the client's `options` say. Repeats in k-space are averaged."""
        counters, flip = self.counters(), flip_of(options, self.header.grid_flip)
        if self._steps(counters, self.header.bvals).of_acquisition.any():
            raise InputError("a grid with several contrasts or conditions is not supported")
        fid, affine = mrd_grid.reconstruct(
            self.header, self.first, counters, self.fids, MAX_SAMPLES, flip or ""
        )
        notes = mrd_grid.orientation_notes(self.header, fid.shape[:3], flip)
        scan = self._scan(fid, {"DIM_COIL": None}, affine, self.noise(), notes)
        return replace(scan, header=scan.header | spread_header("sinc", SPACE))

    def voxel_scan(
        self, *, bvals: Sequence[float] | None = None, combined: list[Complexes] | None = None
    ) -> Scan:
        """`bvals` override the header's. `combined` stands in for the FIDs, with coils combined."""
        steps = self._steps(self.counters(), self.header.bvals if bvals is None else bvals)
        fids = self.fids if combined is None else [fid[None] for fid in combined]
        counts = np.bincount(steps.of_acquisition)
        if len(counts) * int(counts.max()) * fids[0].size > MAX_SAMPLES:
            raise InputError(f"the conditions are past the limit of {MAX_SAMPLES} samples")
        # A condition that was cut short is padded with empty transients.
        ordered = np.zeros((1, 1, 1, len(counts), counts.max(), *fids[0].shape), fids[0].dtype)
        filled = np.zeros_like(counts)
        for step, fid in zip(steps.of_acquisition, fids, strict=True):
            ordered[0, 0, 0, step, filled[step]] = fid
            filled[step] += 1
        axes = {steps.tag: steps.header, "DIM_DYN": None, "DIM_COIL": None}
        if steps.tag == "DIM_DYN":
            ordered, axes = ordered[:, :, :, :, 0], {steps.tag: steps.header, "DIM_COIL": None}
        affine, notes = mrd_grid.voxel_affine(self.header, self.first)
        return self._scan(ordered, axes, affine, self.noise() if combined is None else None, notes)

    def _scan(
        self,
        fid: Complexes,
        axes: dict[str, Any],
        affine: Any,
        noise: Complexes | None,
        notes: tuple[str, ...],
    ) -> Scan:
        """`axes` gives each tag's header. Axes of one step and no header are dropped."""
        sizes = dict(zip(axes, fid.shape[3:-1], strict=True))
        tags = tuple(tag for tag in axes if sizes[tag] > 1 or axes[tag])
        keys: dict[str, Any] = {
            f"dim_{i + 5}_header": axes[tag] for i, tag in enumerate(tags) if axes[tag]
        }
        if _START not in self.header.keys and (top := stated_top(self.first, self.fids)):
            keys[_START] = -top * self.dwell
        return Scan(
            fid.reshape(*fid.shape[:3], *(sizes[tag] for tag in tags), -1),
            self.dwell,
            self.mhz,
            axes=tags,
            header=self.header.keys | keys,
            affine=affine,
            name=self.name,
            notes=notes,
            noise=noise,
        )

    def _steps(self, counters: dict[str, Integers], bvals: Sequence[float]) -> _Steps:
        if len(bvals):
            return self._diffusion_steps(counters, np.array(bvals, float))
        header = self.header
        edit = header.edit_counter
        sequence, protocol = (header.keys.get(key, "") for key in ("SequenceName", "ProtocolName"))
        is_edited = _EDITING.search(sequence) if sequence else _EDITING_AS_A_WORD.search(protocol)
        if edit is None and is_edited:
            edit = next((c for c in ("contrast", "set") if len(set(counters[c])) == 2), None)
        if edit not in (None, "contrast") and np.ptp(counters["contrast"]):
            raise InputError("edited scans with several contrasts are not supported")
        values, steps = np.unique(counters[edit or "contrast"], return_inverse=True)
        if edit is None:
            return _Steps(steps)
        names = list(header.edit_names) if len(header.edit_names) == len(values) else None
        return _Steps(steps, "DIM_EDIT", {"EditCondition": names} if names else None)

    def _diffusion_steps(self, counters: dict[str, Integers], bvals: Any) -> _Steps:
        name = self.header.diffusion_counter or next(
            (c for c in COUNTERS if len(set(counters[c])) == counters[c].max() + 1 == len(bvals)),
            None,
        )
        if name is None and len(bvals) != len(self.fids):
            raise InputError(
                f"the {len(bvals)} b-values match neither a counter "
                f"nor the {len(self.fids)} acquisitions"
            )
        index = np.arange(len(bvals)) if name is None else counters[name]
        if index.max() >= len(bvals):
            raise InputError(f"the counter {name} runs past the {len(bvals)} b-values")
        values, steps, counts = np.unique(index, return_inverse=True, return_counts=True)
        listed, directions = {"Bval": bvals}, np.array(self.header.directions)
        if len(directions) == len(bvals) and directions.any():
            listed["Bvec"] = directions
        if np.ptp(counts) or (counts[0] == 1 and name != "contrast"):
            each = {key: entries[index].tolist() for key, entries in listed.items()}
            return _Steps(np.arange(len(index)), "DIM_DYN", each)
        return _Steps(steps, header={key: own[values].tolist() for key, own in listed.items()})
