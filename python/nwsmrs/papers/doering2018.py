"""Döring et al. 2018: the ADCs of a rotating phantom, with each correction (Fig. 4)."""

from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs.analyses.diffusion import diffusion
from nwsmrs.core.arrays import Reals
from nwsmrs.core.papers import Cell, Claim, Experiment, Panel
from nwsmrs.core.scan import Scan
from nwsmrs.simulate import DiffusionSimulation, diffusion_scan

_PHANTOM_MM = {"NAA": 12.5, "Cr": 10, "PCho": 3, "Glu": 12.5, "mI": 7.5, "Lac": 5}
_ADC = {"tNAA": 6.5e-4, "tCr": 8.0e-4, "tCho": 9.5e-4, "Glx": 7.5e-4, "mI": 6.5e-4, "Lac": 9e-4}
_PRESET = {"preset": "doering2018"}
# The options, and the paper's mean bias in percent.
_WAYS: dict[str, tuple[dict[str, Any], float]] = {
    "No correction": (_PRESET | {"motion": "none"}, 188),
    "Phase correction": (_PRESET | {"motion": "phase"}, 58),
    "Compensated, top 25%": (_PRESET | {"quantile": 0.25}, 13),
    "Compensated, top 15%": (_PRESET, 2),
    "The same, without the preset": ({"motion": "quantile"}, np.nan),
    "Our default": ({}, np.nan),
}
_STILL = "Still phantom"
_RESTORED_PERCENT, _LEFT_PERCENT = 4, 6  # twice the paper's 2%; about half of its 13% less that


def _adcs(scan: Scan, options: dict[str, Any]) -> Reals:
    found = diffusion(scan, phantom=True, **options).adc
    return np.array([found[name].adc for name in _ADC])


def _still_first(truth: DiffusionSimulation) -> Scan:
    """The phantom was held for a while, so its still transients come in whole cycles."""
    moves = (truth.loss > 0).reshape(len(truth.loss), -1, 2)
    order = 2 * np.argsort(moves, axis=1, kind="stable") + np.arange(2)
    fids = np.take_along_axis(truth.scan.fid, order.reshape(1, 1, 1, len(order), -1, 1), axis=-2)
    return replace(truth.scan, fid=fids)


def _one_run(seed: int, b: Reals, length: int) -> list[Reals]:
    """The still phantom, then each way."""
    still, rotating = (
        _still_first(
            diffusion_scan(
                b=b.tolist(),
                transients=80,
                mm=_PHANTOM_MM,
                adc=_ADC | {"water": 2e-3},
                macromolecules=0,
                harmed=harmed,
                worst_loss=0.98,
                noise=2,
                length=length,
                seed=own,
            )
        )
        for harmed, own in ((0, seed + 500), (0.85, seed))
    )
    truth = _adcs(still, _PRESET | {"motion": "phase"})
    return [truth, *(_adcs(rotating, options) for options, _ in _WAYS.values())]


def experiment(seed: int, *, quick: bool) -> Experiment:
    runs, steps, length = (1, 3, 512) if quick else (8, 6, 1024)
    b = np.linspace(100, 1500, steps)
    adcs = np.mean([_one_run(seed + k, b, length) for k in range(runs)], axis=0)
    biases = 100 * (adcs[1:] / adcs[0] - 1)
    none, phased, quarter, top, unpaired, default = means = np.mean(biases, axis=1)
    sizes = dict(zip((_STILL, *_WAYS), (1e4 * adcs).tolist(), strict=True))
    cells = [
        Cell("Fig. 4A: ADCs in 10⁻⁴ mm²/s", way, *own)
        for way, values in sizes.items()
        for own in zip(_ADC, values, strict=True)
    ]
    for (way, (_, paper)), own, mean in zip(_WAYS.items(), biases, means, strict=True):
        table = "Fig. 4B: bias in percent"
        cells += [Cell(table, way, *entry) for entry in zip(_ADC, own, strict=True)]
        cells.append(Cell(table, way, "Mean", mean, paper))
    claims = (
        Claim(
            "Without correction the ADCs more than double.",
            bool(none > 100),
            f"they are {none:.0f}% too high; the paper has 188%",
        ),
        Claim(
            "Phase correction helps, but leaves a large bias.",
            bool(5 * _RESTORED_PERCENT < phased < none),
            f"it leaves {phased:.0f}%; the paper has 58%",
        ),
        Claim(
            "Compensation by the top 15% takes out nearly all of that.",
            bool(abs(top) < phased / 5),
            f"it leaves {top:+.1f}%, and our default {default:+.1f}%",
        ),
        Claim(
            "What it leaves is about 2%.",
            bool(abs(top) < _RESTORED_PERCENT),
            f"{top:+.1f}%, and {unpaired:+.1f}% without the preset. Where the two of a pair lose unequal "
            "shares, their sum holds metabolites, which its phase then takes out",
        ),
        Claim(
            "The top 25% leaves far more, about 13%.",
            bool(quarter - top > _LEFT_PERCENT),
            f"it leaves {quarter:+.1f}%. With 15% of the transients still, the median of the top "
            "quarter is a still one",
        ),
    )
    return Experiment(
        "Döring et al. 2018",
        (
            f"{runs} metabolite-cycled STEAM scans of the paper's phantom, each with 80 transients at "
            f"{steps} b-values from 100 to 1500 s/mm². The paper prints neither those nor its ADCs.",
            "As in the paper, 15% of the transients are still, and the truth is a scan of the still "
            "phantom with phase correction. The first four ways are processed with --preset doering2018.",
            "The others lose a random share of their signal, which grows with b, and their phase is "
            "thrown. The biases without compensation follow from that choice.",
        ),
        (
            "The rotation itself, with its loss of signal at the lowest b.",
            "The 13 people (Fig. 5 to 7). For runs of your own, nwsmrs cohort draws Fig. 7.",
        ),
        tuple(cells),
        claims,
        (Panel("Fig. 4: the ADCs", "", 1, ("", "ADC (10⁻⁴ mm²/s)"), list(_ADC), sizes),),
    )
