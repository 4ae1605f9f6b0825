"""The process in which one contestant runs."""

import ctypes
import math
import pickle
import re
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.bench.contestants import Method
from nwsmrs.core.arrays import Complexes

_MOST_LINES = 4096


@dataclass(frozen=True)
class Answer:
    """One call's rows of frequency, damping and amplitude, or its FIDs, or what went wrong."""

    value: Complexes | None = None
    error: str = ""
    seconds: float = math.nan
    peak_bytes: float = math.nan


def _resident_bytes(field: str) -> float:
    with suppress(OSError):
        if found := re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024.0 * int(found[1])
    return math.nan


def _restart_peak() -> float:
    """Returns the resident memory. Only Linux can restart its peak."""
    with suppress(OSError, AttributeError):
        # Memory that the allocator kept from earlier cases would hide this one's.
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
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


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _call(method: Method, fid: Complexes, dwell: float, rank: int, resident: float) -> Answer:
    try:
        start = time.perf_counter()
        found = method(fid, dwell, rank)
        seconds = time.perf_counter() - start
        value = _as_lines(found) if fid.ndim == 1 else np.asarray(found, complex)
    except (Exception, SystemExit) as error:
        return Answer(error=_describe(error))
    return Answer(value, "", seconds, _resident_bytes("VmHWM") - resident)


def serve(descriptor: int, patience_s: int) -> None:
    """Loads the method, and then answers each request until the other end closes."""
    connection = Connection(descriptor)
    load = connection.recv()
    # The alarm ends a method that hangs even if nobody is left to do so.
    signal.alarm(patience_s)
    try:
        method = pickle.loads(load)()
    except (Exception, SystemExit) as error:
        connection.send(Answer(error=_describe(error)))
        return
    connection.send(Answer())
    resident = math.nan
    with suppress(EOFError):
        while True:
            signal.alarm(0)
            fid, dwell, rank, is_first = connection.recv()
            signal.alarm(patience_s)
            if is_first:
                resident = _restart_peak()
            connection.send(_call(method, fid, dwell, rank, resident))
