"""MRD (ISMRMRD) files: HDF5, or a stream of messages."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import PathLike
from nwsmrs.core.errors import InputError, naming
from nwsmrs.core.scan import Scan
from nwsmrs.io.mrd import header as mrd_header
from nwsmrs.io.mrd.collect import Collector
from nwsmrs.io.mrd.config import ORIENTING, Config, is_config, listed
from nwsmrs.io.mrd.stream import Kind, Message, Reader, check_acquisition, package
from nwsmrs.io.nifti import reading

_SUFFIXES = (".mrd", ".ismrmrd", ".h5", ".hdf5")
_ROWS_AT_ONCE = 32
# Where the usual server keeps the messages that come before the acquisitions, in their order.
_STORED = {
    "config_file": Kind.CONFIG_NAME,
    "config": Kind.CONFIG_TEXT,
    "xml": Kind.HEADER,
    "configAdditional": Kind.TEXT,
}


def is_mrd_file(source: PathLike | Scan | None) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _SUFFIXES


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    with naming(path), reading(path):
        try:
            yield
        except (KeyError, TypeError, IndexError, AttributeError, RuntimeError):
            raise InputError(f"{path}: not laid out as MRD, or damaged") from None


def _text_in(stored: Any) -> str:
    """Another program may keep anything under the same name."""
    is_text = getattr(stored, "size", 0) == 1 and isinstance(text := np.ravel(stored)[0], bytes)
    return text.rstrip(b"\0").decode(errors="replace") if is_text else ""


def _from_hdf5(path: Path) -> Iterator[Message]:
    mrd, h5py = package(), import_module("h5py")
    with h5py.File(path, "r") as file:
        groups = {
            name: group
            for name, group in file.items()
            if isinstance(group, h5py.Group) and "xml" in group and "data" in group
        }
        if "dataset" not in groups and len(groups) != 1:
            raise InputError("it must hold one MRD dataset of acquisitions, or one named dataset")
        group = groups["dataset" if "dataset" in groups else next(iter(groups))]
        for name, kind in _STORED.items():
            if kind == Kind.HEADER:
                yield Message(kind, bytes(group[name][0]).rstrip(b"\0"))
            elif text := _text_in(group.get(name)):
                yield Message(kind, text)
        # The package's reader fetches each row three times, and allocates before it checks.
        table = group["data"]
        for start in range(0, len(table), _ROWS_AT_ONCE):
            for row in table[start : start + _ROWS_AT_ONCE]:
                packed = np.array(row["head"]).astype(mrd.hdf5.acquisition_header_dtype)
                head = mrd.AcquisitionHeader.from_buffer_copy(packed.tobytes())
                check_acquisition(head)
                data, trajectory = (np.asarray(row[n], np.float32) for n in ("data", "traj"))
                fids = data.view(np.complex64).reshape(head.active_channels, head.number_of_samples)
                trajectory = trajectory.reshape(head.number_of_samples, head.trajectory_dimensions)
                yield Message(Kind.ACQUISITION, mrd.Acquisition(head, fids, trajectory))


def messages(path: Path) -> Iterator[Message]:
    """What a client would send of this file, without the close message."""
    with _naming(path):
        package()
        if import_module("h5py").is_hdf5(path):
            yield from _from_hdf5(path)
            return
        with path.open("rb") as file:
            yield from (m for m in Reader(file.readinto) if m.kind != Kind.IMAGE)


def read(
    path: Path,
    dwell: float | None = None,
    mhz: float | None = None,
    *,
    grid_flip: str | None = None,
) -> Scan:
    """Phase-encoded data comes back in image space. `grid_flip` overrides what the file says."""
    collector, config = None, Config()
    with _naming(path):
        for message in messages(path):
            if message.kind == Kind.HEADER and collector is None:
                collector = Collector(mrd_header.parse(message.content), str(path), dwell, mhz)
            elif message.kind == Kind.HEADER:
                raise InputError("it has a second XML header")
            elif message.kind == Kind.ACQUISITION:
                collector = collector or Collector(mrd_header.Header(), str(path), dwell, mhz)
                collector.add(message.content)
            elif is_config(message):
                with suppress(InputError):  # it may be another program's
                    config.add(message)
        if collector is None:
            raise InputError("no acquisition holds a FID")
        if collector.is_grid():
            scan = collector.grid_scan(
                config.options | ({"grid_flip": grid_flip} if grid_flip else {})
            )
        else:
            scan = collector.voxel_scan()
    if not (names := [name for name in config.options if name not in ORIENTING]):
        return scan
    note = f"The file holds options that only `nwsmrs send` applies: {listed(names)}."
    return replace(scan, notes=(*scan.notes, note))
