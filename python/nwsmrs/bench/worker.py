"""The process in which one contestant runs."""

import ctypes
import faulthandler
import inspect
import math
import pickle
import re
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.bench.contestants import Method, Remover
from nwsmrs.core.arrays import Complexes

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

_MOST_LINES = 4096


@dataclass(frozen=True)
class Answer:
    """One call's rows of frequency, damping and amplitude, or its FIDs, or what went wrong."""

    value: Complexes | None = None
    error: str = ""
    seconds: float = math.nan
    peak_bytes: float = math.nan
    refused: bool = False
    """The error was a NotImplementedError: the method is not made for this input."""
    takes_navigators: bool = False
    """In the answer to loading: the method has a parameter of that name."""


@dataclass(frozen=True)
class Request:
    arguments: tuple[Any, ...]
    """The first is one FID or several."""
    keywords: dict[str, Any] = field(default_factory=dict)
    wants_lines: bool = False
    is_first: bool = False
    """Peak memory counts from the last call that was a first one."""


def _resident_bytes(name: str) -> float:
    with suppress(OSError):
        if found := re.search(
            rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text("latin-1")
        ):
            return 1024.0 * int(found[1])
    return math.nan


def _restart_peak() -> float:
    """Returns the resident memory. Only Linux can restart its peak."""
    if sys.platform != "linux":
        return math.nan
    with suppress(OSError, AttributeError):
        # Memory that the allocator kept from earlier cases would hide this one's.
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_bytes(b"5")
    except OSError:
        return math.nan
    return _resident_bytes("VmRSS")


def _as_lines(found: Any) -> Complexes:
    if hasattr(found, "frequency"):
        found = found.frequency, found.damping, found.amplitude
    with suppress(TypeError, ValueError):
        lines = np.array(found, complex)
        if lines.ndim == 2 and len(lines) == 3 and lines.shape[1] <= _MOST_LINES:
            return lines
    raise ValueError("a method must return frequency, damping and amplitude, of one length")


def _as_fids(found: Any, shape: tuple[int, ...]) -> Complexes:
    with suppress(TypeError, ValueError):
        if (fids := np.asarray(found, complex)).shape == shape:
            return fids
    what = getattr(found, "shape", type(found).__name__)
    raise ValueError(f"it must return an array of the shape it was given, {shape}, not {what}")


def _describe(error: BaseException) -> str:
    is_refusal = isinstance(error, NotImplementedError) and str(error).strip()
    text = str(error) if is_refusal else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).removesuffix(":")[:300]


def _takes_navigators(method: Method | Remover) -> bool:
    with suppress(TypeError, ValueError):
        return "navigators" in inspect.signature(method).parameters
    return False


def _call(method: Method | Remover, request: Request, resident: float) -> Answer:
    try:
        shape, start = request.arguments[0].shape, time.perf_counter()
        found = method(*request.arguments, **request.keywords)
        seconds = time.perf_counter() - start
        value = _as_lines(found) if request.wants_lines else _as_fids(found, shape)
    except (Exception, SystemExit) as error:
        return Answer(error=_describe(error), refused=isinstance(error, NotImplementedError))
    return Answer(value, "", seconds, _resident_bytes("VmHWM") - resident)


def _end_after(seconds: int) -> None:
    """Ends a method that hangs even if nobody is left to do so. Zero calls it off."""
    if sys.platform != "win32":
        signal.alarm(seconds)
    elif seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def serve(descriptor: int, patience_s: int) -> None:
    """Loads the method, and then answers each request until the other end closes."""
    connection = Connection(descriptor)
    load = connection.recv()
    _end_after(patience_s)
    try:
        method = pickle.loads(load)()
    except (Exception, SystemExit) as error:
        connection.send(Answer(error=_describe(error)))
        return
    connection.send(Answer(takes_navigators=_takes_navigators(method)))
    resident = math.nan
    with suppress(EOFError):
        while True:
            _end_after(0)
            request = connection.recv()
            _end_after(patience_s)
            if request.is_first:
                resident = _restart_peak()
            connection.send(_call(method, request, resident))
