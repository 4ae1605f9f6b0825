"""Lin et al. 2013: the Monte Carlo study of QZ and SGSD (Fig. 3), and the phantom (Table 1)."""

from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import EVERYWHERE, WATER_PPM, Complexes, Reals, thread_count, times
from nwsmrs.core.papers import Cell, Claim, Experiment, Panel
from nwsmrs.kernels.fields import packed
from nwsmrs.kernels.sidebands import Removal, SidebandLines, lines_of
from nwsmrs.simulate import Resonance, svs_scan

_DWELL_S, _DAMPING_PER_S, _LENGTHS = 1e-3, 10.0, (32, 128)
_METABOLITES_HZ = np.array([-50, -100, -150])
_QZ, _SGSD, _BOUND = "lin2013, QZ", "lin2013, SGSD", "Bound (Eq. 8 to 10)"
# In pairs that differ in the decomposition alone: both with the least-squares refinement, or neither.
_SOLVERS = {
    _QZ: (Removal(method="lin2013", solver="qz"), None),
    _SGSD: (Removal(method="lin2013"), None),
    "qz, unrefined": (Removal(method="qz"), False),
    "sgsd, unrefined": (Removal(method="sgsd"), False),
    "qz, refined": (Removal(method="qz"), True),
    "sgsd, refined": (Removal(method="sgsd"), True),
}
_PLATEAU, _NEAR_BOUND = 10, 3  # the error falls a hundredfold from 20 to 60 dB; times the variance

_MHZ, _NAMES = 123.2, ("tNAA", "tCr", "tCho")
_PHANTOM_MM = {"NAA": 18, "Cr": 12, "PCho": 3, "mI": 7, "Glu": 12}
_RINGING = [Resonance((WATER_PPM - ppm) * _MHZ, 0.0018, 0.1, 3.1) for ppm in (3.22, 1.9, 0.5, -0.4)]
_ROWS = ("NAA", "Cre", "tCho", "NAA / Cre", "tCho / Cre")
_REFERENCE = np.array([18, 12, 3, 1.5, 0.75])
# The options, and the paper's column.
_WAYS: dict[str, tuple[dict[str, Any], Any]] = {
    "Uncorrected": ({"sidebands": "none"}, (20.02, 12.99, 6.34, 1.54, 1.46)),
    _QZ: ({"sidebands": "lin2013", "solver": "qz"}, (19.88, 10.86, 3.83, 1.83, 1.06)),
    _SGSD: ({"sidebands": "lin2013"}, (19.57, 11.85, 3.34, 1.65, 0.84)),
    "serrai2002": ({"sidebands": "serrai2002"}, (17.54, 11.11, 2.50, 1.59, 0.68)),
    "sgsd": ({"sidebands": "sgsd"}, [np.nan] * 5),
    "auto": ({"sidebands": "auto"}, [np.nan] * 5),
}


def solved(fids: Complexes, solver: str) -> SidebandLines:
    removal, refined = _SOLVERS[solver]
    setup = replace(removal.setup(fids.shape[-1], _DWELL_S, None, EVERYWHERE), refined=refined)
    found = _core.separate(fids, packed(setup), {"clean", "lines"}, thread_count(None))
    return lines_of(found, _DWELL_S, removal.delta)


def _of_the_metabolites(lines: SidebandLines, values: Reals) -> Reals:
    """The nearest pole's, in frequency and damping. A line that was not found counts as zero."""
    rates = 2j * np.pi * lines.measured.frequency - lines.measured.damping
    apart = abs(rates[..., None] - (2j * np.pi * _METABOLITES_HZ - _DAMPING_PER_S))
    return np.nan_to_num(np.take_along_axis(values, np.nan_to_num(apart, nan=1e9).argmin(-2), -1))


def _monte_carlo(length: int, snrs_db: list[int], runs: int, seed: int) -> dict[str, Reals]:
    """Rows of the bias and the variance of the corrected amplitudes, by SNR."""
    rates = 2j * np.pi * np.array([*_METABOLITES_HZ, -200, 200]) - _DAMPING_PER_S
    truth = np.exp(np.outer(times(length, _DWELL_S), rates)) @ [1, 1, 1, 1, -1]
    sds = 10 ** (-np.array(snrs_db) / 20) / np.sqrt(2)
    noise = np.random.default_rng(seed).standard_normal((len(sds), runs, 2 * length)).view(complex)
    found = {}
    for solver in _SOLVERS:
        lines = solved(truth + sds[:, None, None] * noise, solver)
        errors = _of_the_metabolites(lines, abs(lines.corrected)) - 1
        found[solver] = np.array([abs(errors.mean(1)).mean(1), errors.var(1, ddof=1).mean(1)])
    exact = solved(truth + 1e-7 * noise[0, :1], "sgsd, refined")
    bound = np.mean(_of_the_metabolites(exact, exact.bound(1.0)) ** 2) * sds**2
    return found | {_BOUND: np.array([np.nan * bound, bound])}


def _phantom(seeds: range, length: int) -> dict[str, Reals]:
    """For each way, the rows of Table 1 by scan."""
    found: dict[str, list[list[float]]] = {way: [] for way in _WAYS}
    for seed in seeds:
        truth = svs_scan(
            mm=_PHANTOM_MM,
            macromolecules=0,
            ringing=_RINGING,
            linewidth=3,
            length=length,
            seed=seed,
        )
        for way, (options, _) in _WAYS.items():
            result = svs(truth.scan, phantom=True, **options)
            naa, cre, cho = (result[n].amplitude / truth.amplitude[n] * truth.mm[n] for n in _NAMES)
            found[way].append([naa, cre, cho, naa / cre, 3 * cho / cre])
    return {way: np.array(rows) for way, rows in found.items()}


def _claims(
    studies: dict[int, dict[str, Reals]], snrs_db: list[int], errors: dict[str, Reals]
) -> tuple[Claim, ...]:
    high, (short, long) = np.greater_equal(snrs_db, 20), studies.values()

    def rms(study: dict[str, Reals], solver: str) -> Reals:
        return np.hypot(study[solver][0], np.sqrt(study[solver][1]))[high]

    def over(first: str, second: str) -> Reals:
        return np.array([own[first][1, high] / own[second][1, high] for own in studies.values()])

    def span(values: Reals) -> str:
        return " to ".join(f"{float(f'{end(values):.2g}'):g}" for end in (np.min, np.max))

    plateau, choline = rms(short, _QZ), {way: own[2] for way, own in errors.items()}
    biases = np.array([(own[_SGSD][0] / own[_QZ][0])[high][1:] for own in studies.values()])
    longer = np.array([rms(long, own) / rms(short, own) for own in (_QZ, _SGSD)])
    pairs = [over(f"sgsd, {how}", f"qz, {how}") for how in ("unrefined", "refined")]
    return (
        Claim(
            "QZ stops improving at a high SNR.",
            bool(plateau[-1] > plateau[0] / _PLATEAU),
            f"with 32 points its RMS error is {plateau[0]:.2g} at 20 dB, {plateau[-2]:.2g} at "
            f"{snrs_db[-2]} dB and {plateau[-1]:.2g} at 60 dB",
        ),
        Claim(
            "From 20 dB on, SGSD's variance is close to the bound.",
            bool(over(_SGSD, _BOUND).max() < _NEAR_BOUND),
            f"as published it is {span(over(_SGSD, _BOUND))} times the bound. With our compression and "
            f"refinement it is {span(over('sgsd, refined', _BOUND))} times",
        ),
        Claim(
            "From 20 dB on, SGSD has less variance than QZ.",
            bool(over(_SGSD, _QZ).max() < 1),
            f"as published it has {span(over(_SGSD, _QZ))} times QZ's. After our compression it has "
            f"{span(pairs[0])} times, and {span(pairs[1])} times if both are refined",
        ),
        Claim(
            "Above 20 dB, SGSD has less bias than QZ.",
            bool(biases.max() < 1),
            f"as published it has {span(biases)} times QZ's",
        ),
        Claim(
            "Both are more accurate with 128 points than with 32.",
            bool(longer.max() < 1),
            f"their RMS errors are {span(longer)} times as large",
        ),
        Claim(
            "In the phantom, QZ, SGSD and the modulus cut choline's error from 111% to 28% or less.",
            bool(max(choline[way] for way in (_QZ, _SGSD, "serrai2002")) <= 28),
            f"from {choline['Uncorrected']:.0f}% to {choline[_QZ]:.0f}%, {choline[_SGSD]:.0f}% and "
            f"{choline['serrai2002']:.0f}%",
        ),
        Claim(
            "Of the three, SGSD gives the best choline.",
            bool(choline[_SGSD] < min(choline[_QZ], choline["serrai2002"])),
            f"the best is {min((_QZ, _SGSD, 'serrai2002'), key=choline.__getitem__)}",
        ),
    )


def experiment(seed: int, *, quick: bool) -> Experiment:
    runs, snrs_db = (12, [20, 40, 60]) if quick else (500, [10, 20, 30, 40, 50, 60])
    scans, length = (1, 384) if quick else (12, 2048)
    studies = {points: _monte_carlo(points, snrs_db, runs, seed) for points in _LENGTHS}
    phantom = _phantom(range(seed, seed + scans), length)
    errors = {
        way: 100 * np.sqrt(np.mean((own / _REFERENCE - 1) ** 2, 0)) for way, own in phantom.items()
    }
    cells, panels = [], []
    for way, (_, paper) in _WAYS.items():
        theirs = np.round(100 * abs(paper / _REFERENCE - 1))
        for k, row in enumerate(_ROWS):
            table = "Table 1: the phantom's mM and ratios"
            cells.append(
                Cell(table, f"{row} ({_REFERENCE[k]:g})", way, phantom[way][:, k].mean(), paper[k])
            )
            cells.append(
                Cell("Table 1: RMS errors in percent", row, way, errors[way][k], theirs[k])
            )
    for k, measure in enumerate(("Bias", "Variance")):
        for points, study in studies.items():
            lines = {solver: own[k].tolist() for solver, own in study.items()}
            cells += [
                Cell(f"Fig. 3: {measure.lower()} with {points} points", solver, f"{db} dB", value)
                for solver, values in lines.items()
                for db, value in zip(snrs_db, values, strict=True)
                if not np.isnan(value)
            ]
            figure, labels = "Fig. 3: the corrected amplitudes", ("SNR (dB)", measure)
            panels.append(Panel(figure, f"{points} points", 2, labels, snrs_db, lines, True))
    return Experiment(
        "Lin et al. 2013",
        (
            f"The Monte Carlo study has {runs} runs of three lines at -50, -100 and -150 Hz and a pair of "
            "sidebands at 200 Hz, all of size 1. The paper's damping of 0.01 is taken per sample of 1 ms.",
            "QZ and SGSD are compared in pairs that differ in nothing else: as published, on our "
            "compressed matrices, and with our least-squares refinement after both.",
            "The bound assumes that every pole is corrected, so a method that spares some can beat it.",
            f"The phantom is {scans} PRESS scans at TE 30 ms, of {length} points at 2 kHz. Its sidebands "
            "lie on choline and at 1.9, 0.5 and -0.4 ppm, and their size is set to about double choline: "
            "that figure is an input. The amplitudes are from our fit, not from QUEST.",
        ),
        (
            "The 11 people (Fig. 5 and 6).",
            "The values of Fig. 3, which the paper shows only as curves.",
            "The authors' code. Where the appendix is open, the manual's page on the papers says how "
            "it was read; another reading may do better.",
        ),
        tuple(cells),
        _claims(studies, snrs_db, errors),
        tuple(panels),
    )
