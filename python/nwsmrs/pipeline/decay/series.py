"""A diffusion series: the steps of `pipeline.series` by rising b."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs.core.arrays import Booleans, Complexes, Reals, times
from nwsmrs.core.log import Log
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decay.bvalues import Weighting, listed
from nwsmrs.pipeline.decay.faults import Residuals
from nwsmrs.pipeline.decide.trials import Trial
from nwsmrs.pipeline.record import design_used
from nwsmrs.pipeline.series import Steps, fit_steps

GAUSS_RATE = np.pi**2 / (4 * np.log(2))  # exp(-GAUSS_RATE * (G t)²) is a line G wide
_NOISIEST_SHAPE = 0.01  # of the water's start, by whose error a lineshape scales every amplitude
_ROUNDS = 3  # a fit takes up part of a fault, so the whole shows only in a later one
_BENT_RAD, _RUINOUS_RAD = 0.03, 0.5  # over the signal: skews a line visibly, and splits it


@dataclass(frozen=True)
class Series(Steps):
    b: Reals
    lineshapes: Complexes | None
    has_echo: Booleans

    def __getitem__(self, steps: np.ndarray) -> "Series":
        own = {k: v[steps] for k, v in vars(self).items() if k != "names" and v is not None}
        return replace(self, **own)


def _lineshapes(parts: run.Parts, weighting: Weighting, is_own: Booleans) -> Complexes:
    """A step whose water is weak or missing takes that of the nearest b below, in its direction."""
    figures, steps = parts.figures, np.arange(len(parts))
    serves = is_own & (figures["water_sd"] < _NOISIEST_SHAPE * figures["water"])
    direction = weighting.direction
    may_lend = serves & (steps <= steps[:, None])
    may_lend &= (direction == direction[:, None]) | (direction < 0)
    return parts.water[(may_lend * steps).max(axis=1)]


def _tell_echoes(discount: Reals, b: Reals, t: Reals, log: Log) -> None:
    if (found := discount.max(axis=1) > 1).any():
        log.flag(
            "spurious_echo",
            f"At {listed(np.unique(b[found]))} the FID holds a spurious echo, the largest "
            f"{1e3 * t[discount.max(axis=0).argmax()]:.0f} ms in. Those samples hardly count in the "
            "fit, but stay in the saved spectra. Stronger crushers, or a small b in place of 0, avoid it."
            + " The concentrations are from that spectrum, and less sure than the ADCs."
            * bool(found[0]),
        )


def _tell_bends(bend_rad: Reals, b: Reals, log: Log) -> None:
    if (found := bend_rad > _BENT_RAD).any():
        log.flag(
            "eddy_currents",
            f"Eddy currents have bent the lines at {listed(np.unique(b[found]))}, by up to "
            f"{bend_rad.max():.2f} rad, and no water shows them there. Their phase was estimated from "
            "the metabolites, which is less sure. A water scan at each b-value corrects them.",
            severe=bend_rad.max() > _RUINOUS_RAD,
        )


def fit_series(
    trial: Trial,
    weighting: Weighting,
    averaged: run.Averaged,
    has_own_water: Booleans,
    threads: int | None,
    log: Log,
) -> Series:
    """Each step with its own water's lineshape, its spurious echoes discounted, and unbent."""
    given = run.separate(trial.recipe.separating, averaged, threads)
    setup, b = design_used(trial, trial.fitted.figures).setup, weighting.b
    is_corrected = has_own_water & (given.figures["eddy_corrected"] == 1)
    shapes = _lineshapes(given, weighting, is_corrected) if trial.recipe.combining.water else None
    # The lowest step is what the others are compared with.
    may_be_bent = ~is_corrected & (b > b[0])
    discount, phases = np.ones_like(given.noise_shape), np.zeros_like(given.noise_shape)
    parts = given
    for rounds_left in range(_ROUNDS, -1, -1):
        steps = fit_steps(trial, parts, threads, lineshapes=shapes)
        residuals = Residuals.of(steps.fitted.data, steps.fitted.fitted, given.noise_shape, setup)
        if not rounds_left:
            break
        last, discount = discount, residuals.echoes(may_be_bent)
        bends = residuals.bends(discount) * may_be_bent[:, None] if may_be_bent.any() else 0
        if not np.any(bends) and np.array_equal(discount, last):
            break
        phases += bends
        parts = replace(
            given,
            metabolites=given.metabolites * np.exp(-1j * phases),
            noise_shape=given.noise_shape * discount,
        )
    t = times(setup.length, setup.dwell_s)
    _tell_echoes(discount, b, t, log)
    if phases.any():
        log.step("Eddy current correction", "where water is lacking, the metabolites' smooth phase")
    skews = np.nan_to_num(steps.fitted.figures["skew_hz2"])
    whole = phases + GAUSS_RATE * np.outer(skews - skews[0], t**2)
    _tell_bends(residuals.sure_rad(whole, discount) * may_be_bent, b, log)
    steps.parts.figures["water"][~has_own_water] = np.nan
    return Series(**vars(steps), b=b, lineshapes=shapes, has_echo=discount.max(axis=1) > 1)
