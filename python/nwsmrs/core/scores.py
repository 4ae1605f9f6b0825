"""What the benchmark found, as plain data."""

import math
from dataclasses import dataclass
from typing import Any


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
    """Why trials failed, if any did."""


@dataclass(frozen=True)
class SidebandScore:
    """One sideband remover on one case, from 1.7 to 4 ppm. Figures leave out failed trials."""

    method: str
    problem: str
    """A simulated problem, or the unsuppressed file of a measured pair."""
    length: int
    bandwidth_hz: float
    snr_db: float
    status: str
    """"ok", "refused", "failed" (no trial succeeded), "hung" or "crashed"."""
    trials: int = 0
    failure_rate: float = 1.0
    error_percent: float = math.nan
    """The spectrum's distance from the truth, noise included, over the metabolites' spectrum."""
    noise_floor_percent: float = math.nan
    """The same for these FIDs without any ringing."""
    artefact_percent: float = math.nan
    """The part of the error that repeats under new noise."""
    amplitude_error_percent: float = math.nan
    """The root mean square over the trials and five metabolites, by a fit of their true shapes."""
    distance_percent: float = math.nan
    """Of a measured pair: from the suppressed scan, after scale, phase, shift and lineshape."""
    noise_gain: float = math.nan
    """The change of the result under new noise, over the change of the input."""
    time_ms: float = math.nan
    """The median for one FID."""
    message: str = ""


@dataclass(frozen=True, repr=False)
class BenchRecord:
    scores: tuple[Score, ...]
    absent: dict[str, str]
    """The outside peers that did not take part, and why."""
    hardware: dict[str, str]
    versions: dict[str, str]
    settings: dict[str, Any]
    sidebands: tuple[SidebandScore, ...] = ()
