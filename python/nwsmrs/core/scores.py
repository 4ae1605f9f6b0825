"""What the benchmark found, as plain data."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """One method on one case. Bias and variance are of the trials that did not fail."""

    method: str
    problem: str
    length: int
    snr_db: float
    status: str
    """"ok", "failed" (no trial succeeded), "hung" or "crashed"."""
    trials: int = 0
    failure_rate: float = 1.0
    amplitude_bias: float = math.nan
    """The root mean square over the signals, as a share of the amplitude."""
    amplitude_variance_ratio: float = math.nan
    """Over the Cramér-Rao bound; the geometric mean over the signals."""
    frequency_bias_hz: float = math.nan
    frequency_variance_ratio: float = math.nan
    time_ms: float = math.nan
    """The median for one FID."""
    peak_memory_mb: float = math.nan
    message: str = ""


@dataclass(frozen=True, repr=False)
class BenchRecord:
    scores: tuple[Score, ...]
    absent: dict[str, str]
    """The outside peers that did not take part, and why."""
    hardware: dict[str, str]
    versions: dict[str, str]
    settings: dict[str, float]
