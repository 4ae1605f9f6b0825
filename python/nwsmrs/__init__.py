"""Proton MR spectroscopy without water suppression. Everything not named here is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nwsmrs import linalg
from nwsmrs._core import instruction_set
from nwsmrs.core.basis import Basis
from nwsmrs.core.errors import Flag, InputError, Status
from nwsmrs.core.options import DiffusionOptions, MrsiOptions, Options, StudyOptions
from nwsmrs.core.records import Adc, CohortRow, CohortValue, Estimate, Maps, StudyScan
from nwsmrs.core.scan import Scan
from nwsmrs.core.scores import Score, SidebandScore
from nwsmrs.core.version import __version__
from nwsmrs.kernels.hankel import PoleBounds, Poles, decompose, remove_water
from nwsmrs.kernels.motion import Compensation, compensate_motion
from nwsmrs.kernels.reference import RingingReference, learn_reference
from nwsmrs.kernels.running import Accumulator, Reading
from nwsmrs.kernels.sidebands import SidebandLines, Sidebands, find_sidebands, remove_sidebands
from nwsmrs.kernels.voigt import VoigtLine, VoigtValues, fit_voigt

# Loaded on first use, so that the array functions need nothing but NumPy.
_LAZY = {
    "simulate": ("simulate",),
    "analyses.cohort": ("cohort",),
    "analyses.demo": ("demo",),
    "analyses.diffusion": ("diffusion",),
    "analyses.mrsi": ("mrsi",),
    "analyses.paper": ("PaperResult",),
    "analyses.recipe": ("Recipe", "recipe"),
    "analyses.results": (
        "BenchResult",
        "CohortResult",
        "DiffusionResult",
        "MrsiResult",
        "StudyResult",
        "SvsResult",
        "load_result",
    ),
    "analyses.study": ("study",),
    "analyses.svs": ("svs",),
    "basis.files": ("load_basis", "save_basis"),
    "basis.simulated": ("simulate_basis",),
    "bench.run": ("benchmark",),
    "io.scans": ("load_scan", "save_scan"),
    "papers.run": ("paper",),
    "pipeline.decay.bvalues": ("b_value",),
    "pipeline.model": ("SpectrumFit", "SpectrumModel"),
    "server.client": ("Answer", "send"),
    "server.listener": ("Server", "serve"),
}

if TYPE_CHECKING:
    from nwsmrs import simulate
    from nwsmrs.analyses.cohort import cohort
    from nwsmrs.analyses.demo import demo
    from nwsmrs.analyses.diffusion import diffusion
    from nwsmrs.analyses.mrsi import mrsi
    from nwsmrs.analyses.paper import PaperResult
    from nwsmrs.analyses.recipe import Recipe, recipe
    from nwsmrs.analyses.results import (
        BenchResult,
        CohortResult,
        DiffusionResult,
        MrsiResult,
        StudyResult,
        SvsResult,
        load_result,
    )
    from nwsmrs.analyses.study import study
    from nwsmrs.analyses.svs import svs
    from nwsmrs.basis.files import load_basis, save_basis
    from nwsmrs.basis.simulated import simulate_basis
    from nwsmrs.bench.run import benchmark
    from nwsmrs.io.scans import load_scan, save_scan
    from nwsmrs.papers.run import paper
    from nwsmrs.pipeline.decay.bvalues import b_value
    from nwsmrs.pipeline.model import SpectrumFit, SpectrumModel
    from nwsmrs.server.client import Answer, send
    from nwsmrs.server.listener import Server, serve
else:

    def __getattr__(name: str) -> Any:
        for module_name, names in _LAZY.items():
            if name in names:
                module = import_module(f"nwsmrs.{module_name}")
                return module if name == module_name else getattr(module, name)
        raise AttributeError(f"module 'nwsmrs' has no attribute {name!r}")


__all__ = [
    "Accumulator",
    "Adc",
    "Answer",
    "Basis",
    "BenchResult",
    "CohortResult",
    "CohortRow",
    "CohortValue",
    "Compensation",
    "DiffusionOptions",
    "DiffusionResult",
    "Estimate",
    "Flag",
    "InputError",
    "Maps",
    "MrsiOptions",
    "MrsiResult",
    "Options",
    "PaperResult",
    "PoleBounds",
    "Poles",
    "Reading",
    "Recipe",
    "RingingReference",
    "Scan",
    "Score",
    "Server",
    "SidebandLines",
    "SidebandScore",
    "Sidebands",
    "SpectrumFit",
    "SpectrumModel",
    "Status",
    "StudyOptions",
    "StudyResult",
    "StudyScan",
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
    "load_result",
    "load_scan",
    "mrsi",
    "paper",
    "recipe",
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


def __dir__() -> list[str]:
    return list(__all__)
