"""ADCs of metabolites and water, for each direction and on average."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals, typical
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.names import is_macromolecule
from nwsmrs.core.options import DiffusionOptions, is_given
from nwsmrs.core.records import Adc, Estimate
from nwsmrs.pipeline.decay.bvalues import UNWEIGHTED, Weighting, listed
from nwsmrs.pipeline.decay.models import MONOEXPONENTIAL, Model
from nwsmrs.pipeline.decay.published import fit_as_published
from nwsmrs.pipeline.decay.sequential import fit_decay
from nwsmrs.pipeline.decay.series import Series
from nwsmrs.pipeline.decay.simultaneous import Broadening, fit_simultaneously
from nwsmrs.pipeline.design import Design

_ROUNDING = 1.005  # b-values computed from gradients land a little beside the round figure
_BROADENED_PPM = 0.02  # noise and a borrowed lineshape stay under it
# About so much of a metabolite is truly macromolecules, which hardly decay. No misfit shows it.
_MISTAKEN = 0.02
_DOUBT, _RUINOUS_DOUBT = 0.15, 0.5  # of the ADCs, that may be broadening and not diffusion
_MOST_STRETCHES = 6  # each costs time, and a smooth decay needs no more
_LEAST_WATER_SPAN = 200  # in s/mm²; over less, 1% of drift moves water's ADC by over 6%


@dataclass(frozen=True)
class Decays:
    model: Model
    adc: dict[str, Adc]
    directions: dict[int, dict[str, Adc]]
    """By the direction's number, if each was fitted."""
    amplitudes: dict[str, tuple[Reals, Reals]]
    """For each step, and their SDs. NaN where a step has none."""
    water_max_b: float
    broadening: Broadening | None

    def curve(self, name: str, b: Reals, direction: int) -> Reals:
        """The fitted amplitudes. Water has none beyond its range."""
        model = MONOEXPONENTIAL if name == "water" else self.model
        adcs = self.directions.get(direction, self.adc) if model.by_direction else self.adc
        is_beyond = (name == "water") & (b > _ROUNDING * self.water_max_b)
        return np.where(is_beyond, np.nan, model.fitted(b, adcs[name]))

    def expected(self, name: str, weighting: Weighting) -> Reals:
        """For each step."""
        steps = np.arange(len(weighting.b))
        each = {d: self.curve(name, weighting.b, d) for d in np.unique(weighting.direction)}
        return np.array([each[weighting.direction[k]][k] for k in steps])


def at_zero_b(
    estimates: dict[str, Estimate], adc: dict[str, Adc], b: float, water_b: float
) -> dict[str, Estimate]:
    """Ratios to water grow with b, so each amplitude is taken back from `b` by its own ADC.

    Water without an ADC serves only if it was measured without weighting.
    """
    rates = {name: adc.get(name, Adc(name)).adc for name in estimates}
    usual = np.nan_to_num(typical([rate for name, rate in rates.items() if name != "water"]))
    gains = {name: np.exp(b * np.nan_to_num(rate, nan=usual)) for name, rate in rates.items()}
    if "water" in estimates:
        gains["water"] = adc.get("water", Adc("water")).amplitude / estimates["water"].amplitude
        if np.isnan(gains["water"]) and water_b <= UNWEIGHTED:
            gains["water"] = 1
    over = {
        "amplitude": 1,
        "per_tcr": gains.get("tCr", 1),
        "mm": gains.get("water", 1),
        "molal": gains.get("water", 1),
    }
    return {
        name: replace(
            own,
            **{
                k: v * gains[name] / over[k.removesuffix("_sd")]
                for k, v in vars(own).items()
                if k.removesuffix("_sd") in over
            },
        )
        for name, own in estimates.items()
    }


def _average(each: list[Adc], together: Adc) -> Adc:
    """Directions may share their lowest b-value, so the joint bound is a floor for the mean's."""
    if not all(np.isfinite(one.adc) for one in each):
        return together
    mean = {"amplitude": float(np.mean([one.amplitude for one in each]))}
    for key in ("adc", "kurtosis"):
        values, sds = np.transpose([[vars(one)[key], vars(one)[f"{key}_sd"]] for one in each])
        sd = np.fmax(np.linalg.norm(sds) / len(each), vars(together)[f"{key}_sd"])
        mean |= {key: float(values.mean()), f"{key}_sd": float(sd)}
    return replace(together, **mean)  # type: ignore[arg-type]


def _direction_sets(
    weighting: Weighting, usable: Booleans, needed: int, log: Log
) -> list[Booleans]:
    """The steps of each direction; none if there is only one, or some have too few."""
    b, direction = weighting.b, weighting.direction
    # A direction without a low b-value of its own borrows the lowest of the scan.
    shared = (direction < 0) | (b == b.min())
    sets = [
        (direction == d) | shared & ~np.isin(b, b[direction == d])
        for d in range(len(weighting.vectors))
    ]
    if len(sets) < 2:
        return []
    if any(len(np.unique(b[own & usable])) < needed for own in sets):
        log.note(
            "Some directions have too few b-values for an ADC each, so all were fitted together."
        )
        return []
    log.note(f"Each ADC is the powder average over {len(sets)} directions.")
    return sets


def _stretches(b: Reals) -> Integers:
    """Numbers runs of b-values. With an ADC for each, the joint fit follows a decay of any form."""
    rank = np.maximum(np.unique(b, return_inverse=True)[1] - 1, 0)
    return rank * min(_MOST_STRETCHES, rank.max() + 1) // (rank.max() + 1)


def _water_max_b(b: Reals, settings: DiffusionOptions, log: Log) -> float:
    """`b` are those with water. The default gives way where it would leave too few of them."""
    limit = settings["water_max_b"]
    enough = b[b >= b.min(initial=np.inf) + min(_LEAST_WATER_SPAN, np.ptp(b) if len(b) else 0)]
    if is_given(settings, "water_max_b") or len(set(b)) < 2 or enough.min() <= _ROUNDING * limit:
        return limit
    log.note(
        f"Water's ADC is from b up to {enough.min():g} s/mm², for want of lower b-values. In tissue "
        f"that makes it smaller than from b up to {limit:g}."
    )
    return float(enough.min())


def _tell_broadening(found: Broadening, mhz: float, log: Log) -> None:
    shape, other = ("Lorentzian", "Gaussian") if found.is_lorentzian else ("Gaussian", "Lorentzian")
    if found.hz > _BROADENED_PPM * mhz or abs(found.otherwise) > _DOUBT:
        log.flag(
            "broadening",
            f"The lines broaden with b by about {found.hz:.0f} Hz that no water shows. That was "
            f"fitted as {shape}; a more {other} shape would change the singlets' ADCs by "
            f"{found.otherwise:+.0%}.",
            severe=not found.is_lorentzian and abs(found.otherwise) > _RUINOUS_DOUBT,
        )


def fit_decays(
    series: Series,
    weighting: Weighting,
    model: Model,
    joint: Design | None,
    settings: DiffusionOptions,
    log: Log,
) -> Decays:
    """`joint` is the model of the simultaneous fit or the preset, or None for the sequential fit."""
    b, usable = series.b, series.fitted.figures["status"] == 0
    if not usable.all():
        where = listed(b[~usable])
        log.flag("unfitted", f"The spectra at {where} could not be fitted, and were left out.")
    if len(np.unique(b[usable])) < model.parameter_count:
        raise InputError("too few b-values could be fitted to give an ADC")
    sets = _direction_sets(weighting, usable, model.parameter_count, log)
    has_water = np.isfinite(series.column("water"))
    names = (*series.names, "water") if has_water.any() else series.names
    amplitudes = {n: (series.column(n), series.column(n, "amplitude_sd")) for n in names}
    has_macromolecules = any(map(is_macromolecule, names))
    adc: dict[str, Adc] = {}
    each: list[dict[str, Adc]] = [{} for _ in sets]

    def fit_sequentially(name: str, model: Model, steps: Booleans) -> None:
        def fit(own: Booleans) -> Adc:
            size, sd = amplitudes[name]
            is_mixed = has_macromolecules and name != "water" and not is_macromolecule(name)
            return fit_decay(name, b[own], size[own], sd[own], model, _MISTAKEN * is_mixed)

        adc[name] = fit(steps)
        for found, own in zip(each, sets, strict=True):
            found[name] = fit(steps & own)
        if sets and model.by_direction:
            adc[name] = _average([found[name] for found in each], adc[name])

    pending, broadening = list(series.names), None
    if joint is not None:
        is_plain = model is MONOEXPONENTIAL
        groups = np.maximum(weighting.direction, 0) * bool(sets) if is_plain else _stretches(b)
        count = max(len(sets), groups.max() + 1) if is_plain else groups.max() + 1
        # Macromolecules that were held to one exponential would bend the others' decays.
        if settings["preset"]:
            # The paper's joint fit knows one exponential and one direction.
            is_plain = is_plain and not sets and settings["fit"] == "simultaneous"
            fitted = fit_as_published(joint, series[usable], jointly=is_plain)
        else:
            fitted = fit_simultaneously(
                joint, series[usable], groups[usable], count, one_broad_adc=is_plain
            )
        if broadening := fitted.broadening:
            _tell_broadening(broadening, joint.setup.mhz, log)
        for name, columns in fitted.amplitudes.items():
            own = np.full((2, len(b)), np.nan)
            own[:, usable] = columns
            amplitudes[name] = own[0], own[1]
        if is_plain:
            adc, each = fitted.adc, fitted.directions[: len(sets)]
        pending = [] if is_plain else list(fitted.amplitudes)
    for name in pending:
        fit_sequentially(name, model, usable)
    water_max_b = _water_max_b(b[has_water], settings, log)
    if has_water.any():
        fit_sequentially("water", MONOEXPONENTIAL, b <= _ROUNDING * water_max_b)
        if np.isnan(adc["water"].adc):
            log.flag(
                "no_water_adc",
                f"Water has no ADC: it needs two distinct b-values up to {water_max_b:g} s/mm². "
                "See --water-max-b.",
            )
    if all(np.isnan(own.adc) for name, own in adc.items() if name != "water"):
        log.flag("no_adc", "No metabolite is clear enough to have an ADC.", severe=True)
    return Decays(model, adc, dict(enumerate(each)), amplitudes, water_max_b, broadening)
