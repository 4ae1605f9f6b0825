"""ADCs of metabolites and water, for each direction and on average."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nwsmrs._arrays import Complexes, Reals
from nwsmrs._errors import InputError, Log
from nwsmrs.basis.spins import is_macromolecule
from nwsmrs.decay.bvalues import Weighting
from nwsmrs.decay.sequential import fit_decay, parameter_count
from nwsmrs.decay.simultaneous import Adc, fit_simultaneously
from nwsmrs.fitting.model import SpectrumFit, SpectrumModel
from nwsmrs.preprocess.separate import Separated


@dataclass(frozen=True)
class Series:
    """The spectra by rising b, each fitted on its own."""

    b: Reals
    fids: Complexes
    lineshape: Complexes | None
    noise_shapes: Reals
    water: Reals
    water_sd: Reals
    model: SpectrumModel
    fit: SpectrumFit

    def one(self, index: Any) -> SpectrumFit:
        arrays = [column.name for column in fields(self.fit) if column.name != "names"]
        return replace(self.fit, **{name: getattr(self.fit, name)[index] for name in arrays})


def fit_series(
    model: SpectrumModel, b: Reals, parts: list[Separated], threads: int | None
) -> Series:
    fids = np.array([part.metabolites for part in parts])
    shapes = np.array(
        [np.ones(fids.shape[1]) if p.noise_shape is None else p.noise_shape for p in parts]
    )
    # The strongest water has the cleanest shape, and one shape for all biases no b-value.
    lineshape = parts[0].water
    fit = model.fit(fids, lineshape=lineshape, noise_shape=shapes, threads=threads)
    water = np.array([np.nan if p.water is None else abs(p.water[0]) / 2 for p in parts])
    return Series(
        b, fids, lineshape, shapes, water, np.hypot(fit.noise / 2, 1e-3 * water), model, fit
    )


def _metabolites(
    series: Series, own: Any, joint: SpectrumModel | None, baseline: float | None, decay: str
) -> dict[str, Adc]:
    fit, b = series.one(own), series.b[own]
    if joint is not None:
        return fit_simultaneously(
            joint,
            b,
            series.fids[own],
            series.lineshape,
            series.noise_shapes[own],
            fit,
            series.model,
            baseline,
        )
    return {
        name: fit_decay(
            name, b, fit.amplitude[:, k], fit.sd[:, k], decay, may_rise=is_macromolecule(name)
        )
        for k, name in enumerate(fit.names)
    }


def _average(name: str, each: list[Adc], together: Adc) -> Adc:
    """Directions may share their lowest b-value, so the joint bound is a floor for the mean's."""
    if not all(np.isfinite(one.adc) for one in each):
        return together
    sd = np.linalg.norm([one.adc_sd for one in each]) / len(each)
    mean = {
        key: float(np.mean([getattr(one, key) for one in each]))
        for key in ("adc", "amplitude", "kurtosis")
    }
    return replace(together, name=name, adc_sd=float(np.fmax(sd, together.adc_sd)), **mean)


def adcs_of(
    series: Series,
    weighting: Weighting,
    joint: SpectrumModel | None,
    baseline: float | None,
    decay: str,
    water_max_b: float,
    log: Log,
) -> tuple[dict[str, Adc], dict[tuple[float, ...], dict[str, Adc]]]:
    """`joint` is the model of the simultaneous fit, or None for the sequential one."""
    usable = series.fit.status == 0
    if not usable.all():
        listed = ", ".join(f"{b:g}" for b in series.b[~usable])
        log.flag(
            "unfitted", f"The spectra at b = {listed} s/mm² could not be fitted, and were left out."
        )
    if len(np.unique(series.b[usable])) < parameter_count(decay):
        raise InputError("too few b-values could be fitted to give an ADC")

    def fit(chosen: Any) -> dict[str, Adc]:
        found = _metabolites(series, chosen & usable, joint, baseline, decay)
        if np.isfinite(series.water).any():
            # b-values computed from gradients land a little beside the round figure.
            low = chosen & (series.b <= 1.005 * water_max_b)
            found["water"] = fit_decay(
                "water", series.b[low], series.water[low], series.water_sd[low]
            )
        return found

    together = fit(usable)
    if "water" in together and np.isnan(together["water"].adc):
        log.flag(
            "no_water_adc",
            f"Water has no ADC: it needs two distinct b-values up to {water_max_b:g} s/mm². "
            "See --water-max-b.",
        )
    if all(np.isnan(adc.adc) for name, adc in together.items() if name != "water"):
        log.flag("no_adc", "No metabolite is clear enough to have an ADC.", severe=True)
    # A direction without a low b-value of its own borrows the lowest of the scan.
    shared = (weighting.direction < 0) | (series.b == series.b.min())
    sets = [
        (weighting.direction == d) | shared & ~np.isin(series.b, series.b[weighting.direction == d])
        for d in range(len(weighting.vectors))
    ]
    if len(sets) < 2:
        return together, {}
    if any(len(np.unique(series.b[own & usable])) < parameter_count(decay) for own in sets):
        log.note(
            "Some directions have too few b-values for an ADC each, so all were fitted together."
        )
        return together, {}
    each = [fit(own) for own in sets]
    log.note(f"Each ADC is the powder average: the mean over {len(sets)} directions.")
    powder = {
        name: _average(name, [own[name] for own in each], adc) for name, adc in together.items()
    }
    return powder, {
        tuple(map(float, v)): own for v, own in zip(weighting.vectors, each, strict=True)
    }
