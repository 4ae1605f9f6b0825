"""The voxels of a grid, read a chunk at a time from memory or from a file of any size."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers, PathLike
from nwsmrs.core.axes import ordered_axes, size_of
from nwsmrs.core.errors import InputError
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.io import kspace, nifti, packing
from nwsmrs.io.formats import Format, with_nifti_ending
from nwsmrs.io.mrd import files as mrd
from nwsmrs.io.ownership import digest
from nwsmrs.io.scans import format_of, load_input, load_water, marked_by_name
from nwsmrs.io.scratch import Scratch

MAX_VOXELS = 1 << 22
MAX_SAMPLES_PER_VOXEL = 1 << 25
_BYTES_PER_CALL = 1 << 14  # copying so much costs about as much as a call to read
_SLAB_PLANES, _LONGEST_RUN = 64, 1 << 12
_VOXELS_AHEAD, _BYTES_AHEAD = 512, 1 << 28
_PLANE_SAMPLES_AT_ONCE = 1 << 22


class Grid:
    """Voxels count along x first, as in the file. Samples come as voxel, transient, coil, time."""

    def __init__(self, scan: Scan, conjugate: bool = False) -> None:
        self.scan, self._conjugate = scan, conjugate
        self.voxels = math.prod(scan.grid)
        others, transients, coils = ordered_axes(scan)
        self._order = transients + coils + others
        self.shape = size_of(scan, transients), size_of(scan, coils)
        if size_of(scan, others) > 1:
            tag = next(scan.axes[i] for i in others if size_of(scan, [i]) > 1)
            raise InputError(f"{scan.name}: imaging takes coils and transients, but not {tag}")
        if self.voxels > MAX_VOXELS or math.prod(self.shape) * scan.length > MAX_SAMPLES_PER_VOXEL:
            raise InputError(
                f"{scan.name}: beyond {MAX_VOXELS} voxels or {MAX_SAMPLES_PER_VOXEL} samples in each"
            )

    def read(self, voxels: Integers, length: int | None = None) -> Complexes:
        """The first `length` samples of these voxels, which must be rising."""
        fids = self._read(voxels, length or self.scan.length)
        order = (0, *(1 + axis for axis in self._order), -1)
        return fids.transpose(order).reshape(len(voxels), *self.shape, -1)

    def _read(self, voxels: Integers, length: int) -> Complexes:
        fids = self.scan.fid[..., :length][np.unravel_index(voxels, self.scan.grid, order="F")]
        return fids.conj() if self._conjugate else fids

    def planes(self, first: int, stop: int) -> Iterator[Complexes]:
        """These samples of the whole grid, by x, y, z and time, for one FID after the other."""
        for fid in np.ndindex(self.scan.fid.shape[3:-1]):
            own = self.scan.fid[(..., *fid, slice(first, stop))]
            yield own.conj() if self._conjugate else own

    def changed(
        self, change: Callable[[Complexes], Complexes], keys: dict[str, Any], near: Path | None
    ) -> "Grid":
        """`change` takes an array by x, y, z and any further axes, and may overwrite it."""
        fid = change(self.scan.fid.conj() if self._conjugate else self.scan.fid.copy())
        return Grid(replace(self.scan, fid=fid, header=self.scan.header | keys))

    def fingerprint(self) -> str:
        """Of the samples, since a changed file may keep its size and date."""
        own = hashlib.sha256()
        for plane in self.scan.fid:
            own.update(np.ascontiguousarray(plane).data)
        return own.hexdigest()


def _as_index(rising: Integers) -> Integers | slice:
    """A slice where that will do, since it copies nothing."""
    return rising if rising[-1] - rising[0] >= len(rising) else slice(rising[0], rising[-1] + 1)


class _Layout(NamedTuple):
    dtype: Any
    offset: int = 0
    slope: float = 1
    inter: float = 0


class _FileGrid(Grid):
    """Voxels are the fastest axis on disk: each sample of the grid is a plane of its own."""

    def __init__(
        self, scan: Scan, layout: _Layout, source: IO[bytes] | Scratch, conjugate: bool
    ) -> None:
        super().__init__(scan, conjugate)
        self._source, self._layout = source, layout
        self._file = source.file if isinstance(source, Scratch) else source
        self._plane_bytes = self.voxels * self._layout.dtype.itemsize
        self._ahead: tuple[int, Complexes] | None = None

    def _fill(self, out: Complexes, plane: int, voxel: int = 0) -> None:
        self._file.seek(self._layout.offset + plane * self._plane_bytes + voxel * out.itemsize)
        if self._file.readinto(out.data) != out.nbytes:  # type: ignore[attr-defined]
            raise EOFError("it ends before its last sample")

    def _gathered(self, voxels: Integers, length: int) -> Complexes:
        """By voxel, FID and time. Planes are turned a few at a time, while they are in the cache."""
        dtype, fids = self._layout.dtype, math.prod(self.shape)
        found = np.empty((len(voxels), fids, length), dtype.newbyteorder("="))
        is_small = self._plane_bytes <= _BYTES_PER_CALL
        is_break = np.diff(voxels) * dtype.itemsize > _BYTES_PER_CALL
        is_break |= np.diff(voxels // _LONGEST_RUN) > 0
        breaks = np.flatnonzero(is_break) + 1
        for run, out in zip(np.split(voxels, breaks), np.split(found, breaks), strict=True):
            start, stop = (0, self.voxels) if is_small else (int(run[0]), int(run[-1]) + 1)
            slab = np.empty((_SLAB_PLANES, stop - start), dtype)
            wanted = _as_index(run - start)
            for fid, first in product(range(fids), range(0, length, _SLAB_PLANES)):
                own = slab[: length - first]
                for k, part in enumerate([own] if is_small else own):
                    self._fill(part, fid * self.scan.length + first + k, start)
                if self._conjugate:
                    np.conjugate(own, out=own)
                out[:, fid, first : first + len(own)] = own[:, wanted].T
        return found

    def _read_ahead(self, voxels: Integers) -> Complexes:
        """A call per plane costs more than a few voxels do, so the next ones are read with them."""
        voxel_bytes = math.prod(self.shape) * self.scan.length * self._layout.dtype.itemsize
        count = min(_VOXELS_AHEAD, _BYTES_AHEAD // voxel_bytes)
        if voxels[-1] - voxels[0] + 1 >= min(count, self.voxels):
            return self._gathered(voxels, self.scan.length)
        if not (
            self._ahead and self._ahead[0] <= voxels[0] and voxels[-1] < self._ahead[0] + count
        ):
            self._ahead = None  # so that two are never held
            window = np.arange(voxels[0], min(voxels[0] + count, self.voxels))
            self._ahead = voxels[0], self._gathered(window, self.scan.length)
        return self._ahead[1][_as_index(voxels - self._ahead[0])]

    def _scaled(self, stored: Complexes) -> Complexes:
        _, _, slope, inter = self._layout
        return stored if (slope, inter) == (1, 0) else stored * slope + inter

    def _read(self, voxels: Integers, length: int) -> Complexes:
        with nifti.reading(Path(self.scan.name)):
            is_whole = length == self.scan.length
            found = self._read_ahead(voxels) if is_whole else self._gathered(voxels, length)
        extra = self.scan.fid.shape[3:-1]
        found = self._scaled(found).reshape(len(voxels), *extra[::-1], length)
        return found.transpose(0, *range(len(extra), 0, -1), -1)

    def planes(self, first: int, stop: int) -> Iterator[Complexes]:
        step, dtype = max(_PLANE_SAMPLES_AT_ONCE // self.voxels, 1), self._layout.dtype
        for fid, start in product(range(math.prod(self.shape)), range(first, stop, step)):
            own = np.empty((min(step, stop - start), *self.scan.grid[::-1]), dtype)
            with nifti.reading(Path(self.scan.name)):
                self._fill(own, fid * self.scan.length + start)
            own = self._scaled(own.astype(dtype.newbyteorder("="), copy=False))
            yield (np.conjugate(own, out=own) if self._conjugate else own).T

    def changed(
        self, change: Callable[[Complexes], Complexes], keys: dict[str, Any], near: Path | None
    ) -> Grid:
        dtype, name = self._layout.dtype.newbyteorder("="), Path(self.scan.name).name
        scratch = Scratch(near, self.scan.fid.size * dtype.itemsize, f"transform {name}")
        for planes in self.planes(0, self.scan.length):
            with np.errstate(invalid="ignore"):
                scratch.append(np.ascontiguousarray(change(planes).T, dtype).view("u1"))
        scan = replace(self.scan, header=self.scan.header | keys)
        return _FileGrid(scan, _Layout(dtype), scratch, conjugate=False)

    def fingerprint(self) -> str:
        with nifti.reading(Path(self.scan.name)):
            return digest(Path(self.scan.name))


def _unpacked(path: Path, size_bytes: int, near: Path | None) -> Scratch:
    scratch = Scratch(near, size_bytes, f"unpack {path.name}")
    with nifti.reading(path), packing.unpacked(path) as content:
        while block := content.read(nifti.BLOCK_BYTES):
            scratch.append(block)
    return scratch


def _in_memory(scan: Scan, conjugate: bool) -> Grid:
    noise = scan.noise.conj() if conjugate and scan.noise is not None else scan.noise
    return Grid(replace(scan, noise=noise), conjugate)


@contextmanager
def _on_disk(source: Path, found: Format, settings: Options, near: Path | None) -> Iterator[Grid]:
    """A packed file is unpacked once, into a nameless file `near` the results."""
    with with_nifti_ending(source, found) as named:
        scan, image = nifti.read_header(named, settings["dwell"], settings["mhz"])
    Grid(scan := replace(scan, name=str(source)))
    stored = image.dataobj
    layout = _Layout(stored.dtype, stored.offset, stored.slope, stored.inter)
    file: IO[bytes] | Scratch
    if found == Format.PACKED_NIFTI:
        file = _unpacked(source, nifti.promised_bytes(image), near)
    else:
        with nifti.reading(source):
            file = source.open("rb", buffering=0)
    with closing(file):
        yield _FileGrid(scan, layout, file, not settings["conjugate"])


@contextmanager
def open_grids(
    scan: PathLike | Scan, water: PathLike | Scan | None, settings: Options, near: Path | None
) -> Iterator[tuple[Grid, Grid | None]]:
    """What `load_pair` gives, but NIfTI files stay on disk, and no samples are copied."""
    conjugate, as_stored, own = settings["conjugate"], settings.copy(), None
    as_stored["conjugate"] = False
    flip, has_mrd = (
        cast(str | None, settings.get("grid_flip")),
        mrd.is_mrd_file(scan) or mrd.is_mrd_file(water),
    )

    def flipped(given: PathLike | Scan) -> PathLike | Scan:
        if isinstance(given, Scan) or not (flip and mrd.is_mrd_file(given)):
            return given
        return mrd.read(Path(given), settings["dwell"], settings["mhz"], grid_flip=flip)

    scan, water = flipped(scan), water and flipped(water)
    with ExitStack() as stack:

        def on_disk(given: PathLike | Scan) -> Grid | None:
            if isinstance(given, Scan) or str(given).lower().endswith((".bz2", ".zst")):
                return None
            found = format_of(Path(given))
            if found not in (Format.NIFTI, Format.PACKED_NIFTI):
                return None
            return stack.enter_context(_on_disk(Path(given), found, settings, near))

        if (grid := on_disk(scan)) is None:
            loaded, own = load_input(scan, as_stored)
            grid = _in_memory(loaded, conjugate)
        if water is None:
            theirs = _in_memory(own, conjugate) if own else None
        elif theirs := on_disk(water):
            theirs.scan = marked_by_name(theirs.scan)
        else:
            theirs = _in_memory(load_water(water, own, as_stored), conjugate)
        if (
            flip
            and not has_mrd
            and not any(g and kspace.axes_in_kspace(g.scan) for g in (grid, theirs))
        ):
            raise InputError(
                f"{grid.scan.name}: --grid-flip is only for MRD files and other grids in k-space; "
                "an image lies as its affine says"
            )
        yield grid, theirs
