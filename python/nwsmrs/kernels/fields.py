"""Set-ups as the kernels read them: the fields of a dataclass, by name, as bytes."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, get_args

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import EVERYWHERE, Complexes, Reals, positive
from nwsmrs.core.options import SidebandMethod

# In the order of the kernel's codes.
METHODS: tuple[str, ...] = get_args(SidebandMethod)
WITH_A_MIRROR = ("qz", "sgsd", "lin2013")


@dataclass(frozen=True)
class SidebandSetup:
    length: int
    dwell_s: float
    method: int
    water_half_width_hz: float
    search_hz: tuple[float, float] = EVERYWHERE
    delta: float = 1
    paper_rule: bool = False
    reference_signals: Complexes | None = None
    reference_damping_per_s: Reals | None = None
    order: int = -1
    truncation: int = 0
    qz_alone: bool = False
    refined: bool | None = None
    """Whether `qz` and `sgsd` refine their poles, if not only the latter."""


def half_width_hz(mhz: float | None) -> float:
    """Of the water's band."""
    if mhz is None:
        return _core.WATER_HALF_WIDTH_HZ
    return _core.WATER_HALF_WIDTH_PPM * positive(mhz, "mhz")


def packed(setup: Any, prefix: str = "") -> dict[str, bytes]:
    """Nested names are joined by dots, texts end with a NUL, and numbers are doubles."""
    entries: dict[str, bytes] = {}
    for field in fields(setup):
        name, value = prefix + field.name, getattr(setup, field.name)
        if is_dataclass(value):
            entries |= packed(value, f"{name}.")
        elif isinstance(value, tuple) and all(isinstance(text, str) for text in value):
            texts = (text.replace("\0", " ") + "\0" for text in value)
            entries[name] = "".join(texts).encode(errors="replace")
        elif value is not None:
            entries[name] = np.asarray(value, "<c16" if np.iscomplexobj(value) else "<f8").tobytes()
    return entries
