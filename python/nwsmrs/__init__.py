"""Proton MR spectroscopy without water suppression. Everything not named here is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nwsmrs import linalg
from nwsmrs._basis import Basis
from nwsmrs._core import instruction_set
from nwsmrs._errors import Flag, InputError, Status
from nwsmrs._hankel import PoleBounds, Poles, decompose, remove_water
from nwsmrs._reference import RingingReference, learn_reference
from nwsmrs._running import Accumulator, Reading
from nwsmrs._scan import Scan
from nwsmrs._sidebands import SidebandLines, Sidebands, find_sidebands, remove_sidebands
from nwsmrs._version import __version__
from nwsmrs._voigt import VoigtLine, VoigtValues, fit_voigt

if TYPE_CHECKING:
    from nwsmrs import simulate
    from nwsmrs.basis.files import load_basis, save_basis
    from nwsmrs.basis.simulated import simulate_basis
    from nwsmrs.bench.run import BenchResult, benchmark
    from nwsmrs.decay.bvalues import b_value
    from nwsmrs.decay.motion import Compensation, compensate_motion
    from nwsmrs.fitting.model import SpectrumFit, SpectrumModel
    from nwsmrs.io.scans import load_scan, save_scan
    from nwsmrs.server.client import Answer, send
    from nwsmrs.server.listener import Server, serve
    from nwsmrs.workflows.cohort import CohortResult, cohort
    from nwsmrs.workflows.demo import demo
    from nwsmrs.workflows.diffusion import DiffusionResult, diffusion
    from nwsmrs.workflows.mrsi import MrsiResult, mrsi
    from nwsmrs.workflows.study import StudyResult, study
    from nwsmrs.workflows.svs import SvsResult, svs

# Loaded on first use, so that the array functions need nothing but NumPy.
_LAZY = {
    "simulate": ("simulate",),
    "basis.files": ("load_basis", "save_basis"),
    "basis.simulated": ("simulate_basis",),
    "decay.bvalues": ("b_value",),
    "decay.motion": ("Compensation", "compensate_motion"),
    "workflows.cohort": ("CohortResult", "cohort"),
    "workflows.diffusion": ("DiffusionResult", "diffusion"),
    "workflows.mrsi": ("MrsiResult", "mrsi"),
    "bench.run": ("BenchResult", "benchmark"),
    "fitting.model": ("SpectrumFit", "SpectrumModel"),
    "io.scans": ("load_scan", "save_scan"),
    "server.client": ("Answer", "send"),
    "server.listener": ("Server", "serve"),
    "workflows.demo": ("demo",),
    "workflows.study": ("StudyResult", "study"),
    "workflows.svs": ("SvsResult", "svs"),
}

__all__ = [
    "Accumulator",
    "Answer",
    "Basis",
    "BenchResult",
    "CohortResult",
    "Compensation",
    "DiffusionResult",
    "Flag",
    "InputError",
    "MrsiResult",
    "PoleBounds",
    "Poles",
    "Reading",
    "RingingReference",
    "Scan",
    "Server",
    "SidebandLines",
    "Sidebands",
    "SpectrumFit",
    "SpectrumModel",
    "Status",
    "StudyResult",
    "SvsResult",
    "VoigtLine",
    "VoigtValues",
    "__version__",
    "b_value",
    "benchmark",
    "cohort",
    "compensate_motion",
    "decompose",
    "demo",
    "diffusion",
    "find_sidebands",
    "fit_voigt",
    "instruction_set",
    "learn_reference",
    "linalg",
    "load_basis",
    "load_scan",
    "mrsi",
    "remove_sidebands",
    "remove_water",
    "save_basis",
    "save_scan",
    "send",
    "serve",
    "simulate",
    "simulate_basis",
    "study",
    "svs",
]


def __getattr__(name: str) -> Any:
    for module_name, names in _LAZY.items():
        if name in names:
            module = import_module(f"nwsmrs.{module_name}")
            return module if name == module_name else getattr(module, name)
    raise AttributeError(f"module 'nwsmrs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
