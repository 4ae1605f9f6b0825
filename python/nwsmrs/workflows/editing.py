"""The difference of two edit conditions, and its fit."""

from dataclasses import dataclass, replace

from nwsmrs._arrays import Complexes
from nwsmrs._errors import Log
from nwsmrs.fitting.model import SpectrumFit, SpectrumModel
from nwsmrs.fitting.results import Estimate, Quantifier
from nwsmrs.preprocess.cycling import offset_from
from nwsmrs.preprocess.kind import Axis
from nwsmrs.preprocess.separate import Separated
from nwsmrs.workflows.analysis import Analysis, fit_part


@dataclass(frozen=True)
class Difference:
    fid: Complexes
    """Edit-on minus edit-off."""
    model: SpectrumModel
    fit: SpectrumFit


def aligned_conditions(analysis: Analysis, axis: Axis, log: Log) -> Analysis:
    """Without water of their own, the conditions are aligned on creatine and choline."""
    parts, on = list(analysis.parts), analysis.parts[1 - analysis.main]
    ahead = offset_from(analysis.part.metabolites, on.metabolites, axis, axis.band(2.85, 3.4))
    parts[1 - analysis.main] = replace(on, metabolites=on.metabolites * ahead.conj())
    log.step("Frequency and phase correction", "edit conditions aligned on creatine and choline")
    return replace(analysis, parts=parts)


def fit_difference(analysis: Analysis, model: SpectrumModel, log: Log) -> Difference:
    off, on = analysis.part, analysis.parts[1 - analysis.main]
    fid = on.metabolites - off.metabolites
    fit = fit_part(model, Separated(fid, off.water, noise_shape=off.noise_shape))
    log.step("Subtraction of sub-spectra", "edit-on minus edit-off")
    # Editing at 1.9 ppm removes NAA; a scan where it stays was edited for something else.
    if fit.status or ("tNAA" in analysis.fit.names and fit["tNAA"] < 0.3 * analysis.fit["tNAA"]):
        log.flag("not_gaba", "The difference does not look GABA-edited; do not use GABA+.")
    return Difference(fid, model, fit)


def edited_estimates(
    difference: Difference, quantifier: Quantifier, water: float, tcr: float
) -> dict[str, Estimate]:
    fit = difference.fit
    found = quantifier.estimates(fit.names, fit.amplitude, fit.covariance, water, tcr)
    names = {"GABA": "GABA+", "Glx": "Glx_diff"}
    return {shown: replace(found[own], name=shown) for own, shown in names.items()}
