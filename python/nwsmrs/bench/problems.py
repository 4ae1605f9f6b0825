"""Seeded problems whose truth is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from nwsmrs.core.arrays import Complexes, Reals, times
from nwsmrs.kernels.hankel import Poles
from nwsmrs.simulate._voxel import BRAIN_MM, gaussian_decay, svs_scan, white_noise

WATER_BAND_HZ = (-50.0, 50.0)


@dataclass(frozen=True)
class Case:
    """One problem at one length and SNR. The truth and bounds are those of the scored signals."""

    problem: str
    snr_db: float
    dwell: float
    rank: int
    fids: Complexes
    amplitude: Reals
    amplitude_bound: Reals

    @property
    def length(self) -> int:
        return self.fids.shape[1]


@dataclass(frozen=True)
class LineCase(Case):
    """Damped sinusoids, to be found."""

    frequency: Reals
    frequency_bound: Reals
    reach_hz: Reals
    """A line is found if a pole lies nearer to it than this."""


@dataclass(frozen=True)
class WaterCase(Case):
    """Metabolites under water. Without it, a linear fit of the true shapes measures them."""

    estimator: Complexes
    """The amplitudes are the real part of this times the FID without water."""


@dataclass(frozen=True)
class _Lines:
    dwell: float
    frequency: tuple[float, ...]
    damping: tuple[float, ...]
    amplitude: tuple[complex, ...]
    scored: int


_LINES = {
    # The customary phosphorus test signal: ATP's multiplets, PCr, PDE, Pi and PME.
    "eleven-peaks": _Lines(
        1 / 3000,
        (-86, -70, -54, 152, 168, 292, 308, 360, 440, 490, 530),
        (50, 50, 50, 50, 50, 50, 50, 25, 285.7, 25, 200),
        tuple(
            np.array([75, 150, 75, 150, 150, 150, 150, 150, 1400, 60, 500]) * np.exp(0.75j * np.pi)
        ),
        11,
    ),
    # Each pair lies half a linewidth apart.
    "close-pairs": _Lines(1e-3, (-202, -198, 96, 104), (25, 25, 50, 50), (1, 1, 2, 2j), 4),
    # Lin et al. 2013: three metabolites, and sidebands of opposite phase.
    "lin-sidebands": _Lines(1e-3, (-50, -100, -150, -200, 200), (10,) * 5, (1, 1, 1, 1, -1), 3),
}
BRAIN_SIGNALS = (("NAA", "NAAG"), ("Cr", "PCr"), ("GPC", "PCho"), ("Glu", "Gln"), ("mI",))

# The lengths, and the SNRs in dB.
_FULL = {
    "eleven-peaks": ((128, 512, 2048), (10, 20, 30, 40)),
    "close-pairs": ((128, 512), (20, 30, 40, 50)),
    "lin-sidebands": ((32, 128), (10, 20, 40, 60)),
    "brain": ((512, 2048), (0, 15, 30)),
}
_QUICK = {
    "eleven-peaks": ((128, 256), (20, 40)),
    "close-pairs": ((128,), (30, 50)),
    "lin-sidebands": ((32, 128), (20, 40)),
    "brain": ((512,), (15, 30)),
}


def noise_sd(weakest: float, snr_db: float) -> float:
    """Per real or imaginary part. The SNR is the weakest scored signal's power over the noise's."""
    return weakest / 10 ** (snr_db / 20) / np.sqrt(2)


def _line_case(
    problem: str, length: int, snr_db: float, trials: int, random: np.random.Generator
) -> LineCase:
    lines = _LINES[problem]
    frequency, damping = np.array([lines.frequency, lines.damping], float)
    amplitude, scored = np.array(lines.amplitude, complex), slice(lines.scored)
    sd = noise_sd(abs(amplitude[scored]).min(), snr_db)
    count, status = np.array([[len(frequency)], [0]])
    rows = frequency[None], damping[None], amplitude[None]
    truth = Poles(*rows, count, status, np.array([sd]), lines.dwell, length)
    bounds = truth.bounds()
    gaps = np.sort(abs(frequency[:, None] - frequency), axis=1)[:, 1]
    fids = truth.rebuild() + white_noise(random, (trials, length), sd)
    sizes = abs(amplitude[scored]), bounds.amplitude[0, scored]
    places = frequency[scored], bounds.frequency[0, scored], gaps[scored] / 2
    return LineCase(problem, snr_db, lines.dwell, len(frequency), fids, *sizes, *places)


def _brain_case(length: int, snr_db: float, trials: int, random: np.random.Generator) -> WaterCase:
    dwell = 5e-4 if length > 512 else 1e-3
    simulated = partial(svs_scan, dwell=dwell, length=length)
    whole = simulated()
    signals = [{name: BRAIN_MM[name] for name in names} for names in BRAIN_SIGNALS]
    shapes = np.array([simulated(mm=mm, macromolecules=0).metabolites for mm in signals])
    sd = noise_sd(abs(shapes).max(axis=1).min(), snr_db)
    columns = np.vstack([shapes, whole.metabolites - shapes.sum(axis=0)])
    covariance = np.linalg.inv((columns.conj() @ columns.T).real)[:-1]
    # As over an image, the water's frequency and width differ from one FID to the next.
    t = times(length, dwell)
    offset_hz, width_hz = random.uniform((-5, 0), (5, 6), (trials, 1, 2)).transpose(2, 0, 1)
    water = whole.water * gaussian_decay(width_hz, t) * np.exp(2j * np.pi * offset_hz * t)
    fids = whole.metabolites + water + white_noise(random, (trials, length), sd)
    bound, estimator = sd * np.sqrt(np.diagonal(covariance)), covariance @ columns.conj()
    return WaterCase("brain", snr_db, dwell, 25, fids, np.ones(len(shapes)), bound, estimator)


def cases(quick: bool, trials: int, seed: int) -> Iterator[Case]:
    for index, (problem, (lengths, snrs_db)) in enumerate((_QUICK if quick else _FULL).items()):
        for length in lengths:
            for snr_db in snrs_db:
                random = np.random.default_rng([seed, index, length, snr_db])
                if problem == "brain":
                    yield _brain_case(length, snr_db, trials, random)
                else:
                    yield _line_case(problem, length, snr_db, trials, random)
