"""Who takes part. Each is loaded in its own process, which imports only what it needs."""

import importlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias, get_args

import numpy as np

from nwsmrs.core.arrays import Complexes
from nwsmrs.core.errors import Status
from nwsmrs.core.options import LEARNERS, SidebandMethod
from nwsmrs.kernels.hankel import METHODS, decompose, remove_water
from nwsmrs.kernels.sidebands import find_sidebands, remove_sidebands

Method: TypeAlias = Callable[[Complexes, float, int], Any]
"""`method(fid, dwell, rank)` gives frequency (Hz), damping (1/s) and complex amplitude."""
Remover: TypeAlias = Callable[..., Any]
"""`remover(fid, dwell, mhz)` or `remover(fids, dwell, mhz, navigators)` gives the same back,
without sidebands."""


@dataclass(frozen=True)
class Contestant:
    name: str
    load: Callable[[], Method | Remover]
    package: str | None = None
    """An outside package, which may be missing."""
    whole_grids: bool = False
    """It takes all FIDs of a case at once, and returns them without their water."""


def imported(source: str) -> Method:
    """The function named by `FILE.py:NAME` or `MODULE:NAME`."""
    where, _, name = source.rpartition(":")
    if where.endswith(".py"):
        path = Path(where).resolve(strict=True)
        sys.path.insert(0, str(path.parent))
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(path.stem, module)
        spec.loader.exec_module(module)
    else:
        sys.path.append(str(Path.cwd()))
        module = importlib.import_module(where)
    if not callable(method := getattr(module, name)):
        raise TypeError(f"{name} is not a function")
    return method


def _own(function: Callable[..., Any], **options: Any) -> Method:
    return lambda fid, dwell, rank: function(fid, dwell, rank=rank, threads=1, **options)


def _from_hlsvd(found: Any) -> Any:
    frequency, negative_t2, size, degrees = (np.asarray(part) for part in found[2:6])
    return frequency, -1 / negative_t2, size * np.exp(1j * np.radians(degrees))


def _hlsvdpropy() -> Method:
    # It asks pkg_resources only for its own version, and setuptools has dropped that module.
    stand_in: Any = SimpleNamespace(get_distribution=importlib.metadata.distribution)
    sys.modules.setdefault("pkg_resources", stand_in)
    try:
        package = importlib.import_module("hlsvdpropy")
    finally:
        if sys.modules["pkg_resources"] is stand_in:
            del sys.modules["pkg_resources"]

    def method(fid: Complexes, dwell: float, rank: int) -> Any:
        # Its sparse solver is the faster one for all but short signals.
        found = package.hlsvdpro(fid, rank, sparse=len(fid) > 256)
        return _from_hlsvd(package.convert_hlsvd_result(found, dwell))

    return method


def _hlsvdpro() -> Method:
    package = importlib.import_module("hlsvdpro")
    return lambda fid, dwell, rank: _from_hlsvd(package.hlsvd(fid, rank, dwell))


def _suspect() -> Method:
    package = importlib.import_module("suspect")

    def method(fid: Complexes, dwell: float, rank: int) -> Any:
        lines = package.processing.water_suppression.hsvd(package.MRSData(fid, dwell, 123.2), rank)
        keys = ("frequency", "fwhm", "amplitude", "phase")
        frequency, width, size, phase = (np.array([line[key] for line in lines]) for key in keys)
        return frequency, np.pi * width, size * np.exp(1j * phase)

    return method


def _csvd() -> Method:
    # It needs this alias, which NumPy has dropped. No other method shares the process.
    vars(np)["complex"] = complex
    package = importlib.import_module("CSVD")
    return lambda fids, dwell, rank: (
        package.CSVD(fids.T, dwell).remove("auto", ([-50], [50]), rank).T
    )


def _scipy_water() -> Method:
    remove = importlib.import_module("nwsmrs.bench.peers").scipy_remove_water
    return lambda fids, dwell, rank: [
        remove(fid, dwell, rank=rank, shortcuts="all") for fid in fids
    ]


def _own_remover(method: str) -> Remover:
    def together(fids: Complexes, dwell: float, mhz: float, navigators: Any) -> Complexes:
        options = {"method": method, "mhz": mhz, "navigators": navigators, "threads": 1}
        try:
            clean = remove_sidebands(fids, dwell, **options)
        except ValueError as error:
            raise NotImplementedError(error) from None
        if np.isnan(clean[..., 0]).all():
            status = np.ravel(find_sidebands(fids, dwell, **options).status)[0]
            raise RuntimeError(Status(int(status)).describe())
        return clean

    return (
        together if method in LEARNERS else lambda fid, dwell, mhz: together(fid, dwell, mhz, None)
    )


REMOVERS = tuple(Contestant(m, partial(_own_remover, m)) for m in get_args(SidebandMethod))
BUILT_IN = (
    *(Contestant(method, partial(_own, decompose, method=method)) for method in METHODS),
    Contestant("remove_water", partial(_own, remove_water), whole_grids=True),
    Contestant("lapack", partial(imported, "nwsmrs.bench.peers:lapack_decompose")),
    Contestant("scipy-propack", partial(imported, "nwsmrs.bench.peers:scipy_decompose")),
    Contestant("scipy-remove-water", _scipy_water, whole_grids=True),
    Contestant("hlsvdpropy", _hlsvdpropy, "hlsvdpropy"),
    Contestant("hlsvdpro", _hlsvdpro, "hlsvdpro"),
    Contestant("suspect", _suspect, "suspect"),
    Contestant("csvd", _csvd, "CSVD", whole_grids=True),
)
