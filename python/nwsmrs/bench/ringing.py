"""Seeded unsuppressed brain scans under several kinds of ringing, with their truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from nwsmrs.basis.broad import line
from nwsmrs.bench.problems import BRAIN_SIGNALS, noise_sd
from nwsmrs.core.arrays import Complexes, times
from nwsmrs.simulate._voxel import BRAIN_MM, gaussian_decay, svs_scan, white_noise

_MHZ = 123.2
_FIDS_PER_TRIAL = 0.4  # each FID scores a whole spectrum, so fewer do


@dataclass(frozen=True)
class RingingCase:
    """FIDs in twos: each with an even index and the next differ only in their noise."""

    problem: str
    snr_db: float
    dwell: float
    mhz: float
    fids: Complexes
    navigators: tuple[Complexes, Complexes] | None
    """Suppressed and unsuppressed; never of a FID that is scored."""

    @property
    def length(self) -> int:
        return self.fids.shape[1]


@dataclass(frozen=True)
class SimulatedCase(RingingCase):
    ideal: Complexes
    """The FIDs as they would be without ringing, with the same noise."""
    field: Complexes
    """The phase and decay that each FID's shim puts on all its signals."""
    signals: Complexes
    """In a perfect field: the five that are scored, the rest of the brain's, and any intruder."""


@dataclass(frozen=True)
class _Problem:
    resonances: int = 4
    depth_rad: tuple[float, float] = (0.004, 0.012)
    decay_s: tuple[float, float] = (0.02, 0.09)
    in_amplitude: float = 0
    """The modulation of the signal's size, over that of its phase."""
    shoulder: float = 0
    """The share of the voxel that lies 12 to 22 Hz off."""
    intruders: tuple[tuple[float, float, float], ...] = ()
    """Shift and width in ppm, and protons in mM."""
    is_narrow: bool = False
    as_sines: bool = False
    """Each resonance starts from zero in every voxel, as in Eq. 3 of Li et al. 2018."""


_SPARSE = _Problem()
_PROBLEMS = {
    "sparse": _SPARSE,
    "dense": _Problem(60, (0.001, 0.004), (0.005, 0.1)),
    "lopsided": replace(_SPARSE, shoulder=0.25),
    "lipid": replace(
        _SPARSE,
        intruders=(
            (0.9, 0.2, 200),
            (1.3, 0.2, 1500),
            (2.05, 0.25, 200),
            (2.25, 0.25, 130),
            (5.3, 0.2, 120),
        ),
    ),
    "narrow": replace(_SPARSE, is_narrow=True),
    "downfield": replace(
        _SPARSE,
        intruders=((6.8, 0.15, 5), (7.05, 0.1, 4), (7.3, 0.2, 8), (7.85, 0.1, 9), (8.2, 0.3, 15)),
    ),
    "amplitude": replace(_SPARSE, in_amplitude=0.2),
    "sines": replace(_SPARSE, as_sines=True),
    "no-ringing": _Problem(0),
}
_QUICK_PROBLEMS = 5
# Length and dwell. Full Hankel matrices cost the length's cube; the narrow bandwidth is Li's.
_QUICK, _SHORT, _LONG, _NARROW = (320, 1e-3), (512, 8e-4), (2048, 5e-4), (256, 1 / 562)
_SNRS_DB = (20, 5)


@lru_cache(3)
def _brain(length: int, dwell: float) -> tuple[Complexes, Complexes]:
    """The water, and the signals."""
    simulated = partial(svs_scan, mhz=_MHZ, dwell=dwell, length=length, linewidth=0)
    whole, sets = simulated(), ({name: BRAIN_MM[name] for name in own} for own in BRAIN_SIGNALS)
    shapes = np.array([simulated(mm=mm, macromolecules=0).metabolites for mm in sets])
    return whole.water, np.vstack([shapes, whole.metabolites - shapes.sum(axis=0)])


def _modulation(
    problem: _Problem, voxels: int, length: int, dwell: float, random: np.random.Generator
) -> Complexes:
    """The voxels share their resonances, and each has its own size and phase of each."""
    count = problem.resonances
    # One resonance in each stretch of the range, so that no seed spares the metabolites.
    hz = 90 + 510 * (np.arange(count) + random.uniform(size=count)) / count
    shortest, longest = problem.decay_s
    rates = 2j * np.pi * hz - (shortest / longest) ** random.uniform(size=count) / shortest
    depth, start = random.uniform(*problem.depth_rad, count), random.uniform(0, 2 * np.pi, count)
    size, phase = random.uniform((0.5, -0.5), (1.5, 0.5), (voxels, count, 2)).transpose(2, 0, 1)
    weights = depth * size * np.exp(1j * (start + phase) * (not problem.as_sines))
    waves = weights @ np.exp(np.outer(rates, times(length, dwell)))
    return np.exp(1j * waves.imag + problem.in_amplitude * waves.real)


def _case(
    name: str, sampling: tuple[int, float], snr_db: float, voxels: int, seed: int
) -> SimulatedCase:
    problem, (length, dwell) = _PROBLEMS[name], sampling
    # Problems with the same resonances get the same ones, so that only their own trouble differs.
    scanner, random = (np.random.default_rng([seed, part]) for part in (0, 1))
    t, (water, signals) = times(length, dwell), _brain(length, dwell)
    sd = noise_sd(abs(signals[:-1]).max(axis=1).min(), snr_db)
    if problem.intruders:
        lines = (mm * line(ppm, width, _MHZ, dwell, length) for ppm, width, mm in problem.intruders)
        signals = np.vstack([signals, sum(lines)])
    # The last voxel is the navigators'.
    modulation = _modulation(problem, voxels + 1, length, dwell, scanner)
    limits = (-5, -np.pi, 4, 12, -1), (5, np.pi, 8, 22, 1)
    offset_hz, phase, width_hz, apart_hz, side = random.uniform(
        *limits, (voxels + 1, 1, 5)
    ).transpose(2, 0, 1)
    shoulder = problem.shoulder * (np.exp(2j * np.pi * np.sign(side) * apart_hz * t) - 1)
    field = (
        gaussian_decay(width_hz, t)
        * (1 + shoulder)
        * np.exp(1j * (phase + 2 * np.pi * offset_hz * t))
    )
    dry = signals.sum(axis=0)
    scans = np.array([dry + 0.002 * water, dry + water]) * field[-1] * modulation[-1]
    suppressed, unsuppressed = scans + white_noise(random, scans.shape, sd / 2)
    field, modulation = np.repeat([field[:-1], modulation[:-1]], 2, axis=1)
    still, noise = field * (dry + water), white_noise(random, field.shape, sd)
    given = still * modulation + noise, (suppressed, unsuppressed)
    return SimulatedCase(name, snr_db, dwell, _MHZ, *given, still + noise, field, signals)


def simulated_cases(quick: bool, trials: int, seed: int) -> Iterator[SimulatedCase]:
    voxels = max(round(_FIDS_PER_TRIAL * trials / 2), 2)
    for name in list(_PROBLEMS)[: _QUICK_PROBLEMS if quick else None]:
        usual = [_QUICK] if quick else [_SHORT, _LONG]
        for sampling in [_NARROW] if _PROBLEMS[name].is_narrow else usual:
            for snr_db in _SNRS_DB[: 1 if quick else None]:
                yield _case(name, sampling, snr_db, voxels, seed)
