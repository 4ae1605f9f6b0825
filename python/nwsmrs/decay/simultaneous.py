"""The fit of spectrum and decay together (Döring et al. 2018, Eq. 11)."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import Complexes, Reals
from nwsmrs._basis import Basis
from nwsmrs._errors import InputError, Status
from nwsmrs.basis.simulated import line
from nwsmrs.basis.spins import is_macromolecule
from nwsmrs.fitting.knowledge import SUMS, WING
from nwsmrs.fitting.model import HIDDEN, SpectrumFit, SpectrumModel

MACROMOLECULES = "MM"
_SPACING_PPM, _WIDTH_PPM = 0.075, 0.15
_BASELINE_PER_PPM = 0.8


@dataclass(frozen=True)
class Adc:
    """In mm²/s. NaN where the signal is too weak to have one."""

    name: str
    adc: float
    adc_sd: float
    amplitude: float
    """At b = 0."""
    kurtosis: float = np.nan
    fast_adc: float = np.nan
    slow_adc: float = np.nan
    fast_fraction: float = np.nan


def with_free_macromolecules(basis: Basis) -> Basis:
    """Macromolecules hardly decay, so any error in their shape leaks into the ADCs. A series can
    afford to find that shape itself, as Gaussians that share one ADC."""
    shifts = np.arange(0.675, 4.2, _SPACING_PPM)[: 100 - len(basis.names)]
    sampling = basis.mhz, basis.dwell, basis.fids.shape[1]
    names = (*basis.names, *(f"{MACROMOLECULES} at {ppm:.3f}" for ppm in shifts))
    return replace(
        basis,
        names=names,
        fids=np.vstack([basis.fids, *(line(p, _WIDTH_PPM, *sampling) for p in shifts)]),
    )


def _typical_adc(b: Reals, single: SpectrumFit) -> float:
    sharp = [k for k, name in enumerate(single.names) if not is_macromolecule(name)]
    best = max(sharp or [0], key=lambda k: np.sum((single.amplitude / single.sd)[:, k] ** 2))
    size = np.maximum(single.amplitude[:, best], single.sd[:, best])
    return float(
        max(-np.polyfit(b, np.log(size), 1, w=size / single.sd[:, best])[0], 0.05 / b.max())
    )


def _priors(decays: list[str], typical: float) -> list[tuple[int, int, float, float]]:
    """Wide enough to leave a measurable ADC alone; they hold those of absent signals in place."""
    priors = [
        (i, -1, 0.0 if name == MACROMOLECULES else typical, 2 * typical)
        for i, name in enumerate(decays)
    ]
    for total in ("tNAA", "tCr", "tCho"):
        first, *others = [decays.index(part) for part in SUMS[total] if part in decays] or [0]
        priors += [(first, other, 0.0, 0.25 * typical) for other in others]
    return priors


def fit_simultaneously(
    model: SpectrumModel,
    b: Reals,
    fids: Complexes,
    lineshape: Complexes | None,
    noise_shapes: Reals,
    single: SpectrumFit,
    single_model: SpectrumModel,
    baseline: float | None,
) -> dict[str, Adc]:
    """`single` holds a fit of each spectrum on its own, which gives the start."""
    owners = [name for name in model._owners if WING not in name]
    decay_names = [MACROMOLECULES if is_macromolecule(name) else name for name in owners]
    decays, typical = list(dict.fromkeys(decay_names)), _typical_adc(b, single)
    decay_of = [decays.index(name) for name in decay_names]
    lowest = int(np.argmin(b))
    known = dict(
        zip(single.names, single.amplitude[lowest] * np.exp(b[lowest] * typical), strict=True)
    )
    groups = model._arguments[6]
    start = [0 if is_macromolecule(name) else known.get(name, 0) for name in model._owners]
    start += [0] * (5 + len(groups)) + [group[1] for group in groups]
    first_adc, count = len(start), len(single_model._owners)
    start += [0 if name == MACROMOLECULES else typical for name in decays]
    found, covariance, status = _core.fit_series(
        model._setup(),
        fids,
        lineshape,
        noise_shapes,
        b.tolist(),
        decay_of,
        [-3 / b.max() if name == MACROMOLECULES else 0 for name in decays],
        _priors(decays, typical),
        baseline or _BASELINE_PER_PPM,
        start,
        single._parameters[:, count : count + 5].ravel().tolist(),
    )
    if status:
        raise InputError(f"the simultaneous fit failed ({Status(status).describe()})")

    values, adc_index = np.array(found), first_adc + np.array(decay_of)
    members = {name: [name] for name in decays if name not in HIDDEN}
    members |= {total: list(parts) for total, parts in SUMS.items() if set(parts) & set(decays)}
    results = {}
    for name, parts in members.items():
        own = np.flatnonzero(np.isin(decay_names, parts))
        amplitude, adcs = values[own], values[adc_index[own]]
        total = amplitude.sum()
        if not total > 3 * np.sqrt(abs(covariance[np.ix_(own, own)].sum())):
            results[name] = Adc(name, np.nan, np.nan, total)
            continue
        # A sum's ADC is the mean of its parts', weighted by their size.
        adc, gradient = amplitude @ adcs / total, np.zeros(len(values))
        gradient[own] = (adcs - adc) / total
        np.add.at(gradient, adc_index[own], amplitude / total)
        sd = float(np.sqrt(abs(gradient @ covariance @ gradient)))
        # With a bound that near the prior's own width, the data has not decided.
        results[name] = (
            Adc(name, adc, sd, total) if sd < 1.2 * typical else Adc(name, np.nan, np.nan, total)
        )
    return results
