"""A FID for each voxel of a grid, kept on disk until it is saved or asked for."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers
from nwsmrs.core.errors import InputError
from nwsmrs.core.scan import Scan
from nwsmrs.io import nifti
from nwsmrs.io.scratch import Scratch

_SAMPLES_AT_ONCE, _SAMPLE_BYTES = 1 << 23, 8
_TRAILER_BYTES = 8  # of gzip: the checksum and the size of the content


class Chunks:
    """They arrive by voxel, in any order, and leave by plane, as NIfTI stores them."""

    def __init__(self, near: Path | None, voxels: int, length: int) -> None:
        self._scratch = Scratch(near, voxels * length * _SAMPLE_BYTES, "keep the spectra")
        self._chunks: list[tuple[Integers, int, int]] = []

    def add(self, voxels: Integers, fids: Complexes) -> None:
        start = self._scratch.append(np.ascontiguousarray(fids.T, np.complex64).view("u1"))
        self._chunks.append((voxels, start, fids.shape[1]))

    def planes(self, voxel_count: int, length: int) -> Iterator[Complexes]:
        """By time and voxel, a few times at once. What was never added is zero."""
        step = max(_SAMPLES_AT_ONCE // voxel_count, 1)
        for first in range(0, length, step):
            planes = np.zeros((min(step, length - first), voxel_count), np.complex64)
            for voxels, start, held in self._chunks:
                part = np.empty((min(len(planes), max(held - first, 0)), len(voxels)), planes.dtype)
                self._scratch.fill(part, start + first * len(voxels) * _SAMPLE_BYTES)
                planes[: len(part), voxels] = part
            yield planes


@dataclass(frozen=True)
class InMemory:
    scan: Scan

    def load(self) -> Scan:
        return self.scan

    def write(self, path: Path) -> None:
        nifti.write(self.scan, path)


class _OnDisk:
    def load(self) -> Scan:
        raise NotImplementedError

    def __reduce__(self) -> Any:
        """A pickle must hold the samples, since it may outlive the file."""
        return InMemory, (self.load(),)


class Computed(_OnDisk):
    """`like` has all but the samples."""

    def __init__(self, like: Scan, chunks: Chunks) -> None:
        self._like, self._chunks = like, chunks

    def _planes(self) -> Iterator[Complexes]:
        return self._chunks.planes(math.prod(self._like.grid), self._like.length)

    def load(self) -> Scan:
        fid, first = np.empty(self._like.fid.shape, np.complex64), 0
        for planes in self._planes():
            fid[..., first : first + len(planes)] = planes.T.reshape(*fid.shape[:3], -1, order="F")
            first += len(planes)
        return replace(self._like, fid=fid)

    def write(self, path: Path) -> None:
        nifti.write(self._like, path, self._planes())


class Saved(_OnDisk):
    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._first_trailer = self._trailer()

    def _trailer(self) -> bytes:
        with nifti.reading(self._path), self._path.open("rb") as file:
            file.seek(-_TRAILER_BYTES, 2)
            return file.read()

    def _unchanged(self) -> Path:
        if self._trailer() != self._first_trailer:
            raise InputError(f"{self._path}: it has changed since its result was loaded")
        return self._path

    def load(self) -> Scan:
        return nifti.read(self._unchanged())

    def write(self, path: Path) -> None:
        shutil.copyfile(self._unchanged(), path)
