"""A paper's experiment, simulated: its tables, its claims and its figures, as plain data."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cell:
    table: str
    row: str
    column: str
    ours: float
    paper: float = math.nan
    """NaN where the paper prints no number."""


@dataclass(frozen=True)
class Claim:
    """What the paper reports, and whether the simulation shows it."""

    text: str
    reproduced: bool
    evidence: str


@dataclass(frozen=True)
class Panel:
    """Lines or an image. The panels of one `figure` stand in rows of `columns`."""

    figure: str
    title: str
    columns: int = 2
    labels: tuple[str, str] = ("", "")
    x: list[Any] = field(default_factory=list)
    """Names make bars, and falling numbers a falling axis."""
    lines: dict[str, list[float]] = field(default_factory=dict)
    is_logarithmic: bool = False
    image: list[list[float]] = field(default_factory=list)
    brightest: float = 1


@dataclass(frozen=True)
class Experiment:
    citation: str
    simulated: tuple[str, ...]
    """What was simulated, and what had to be assumed."""
    left_out: tuple[str, ...]
    """What of the paper a simulation cannot, or does not, reproduce."""
    cells: tuple[Cell, ...]
    claims: tuple[Claim, ...]
    panels: tuple[Panel, ...]
