"""Each transient of a single voxel: its water, its alignment and its fate."""

from typing import Any

import numpy as np

from nwsmrs.core.arrays import Complexes, Integers, Reals, spectrum_in, typical
from nwsmrs.core.errors import Status
from nwsmrs.kernels.voigt import fit_voigt
from nwsmrs.pipeline import run
from nwsmrs.pipeline.blocks import used_transients
from nwsmrs.pipeline.decide.trials import Trial

_OF_THE_WATER = (
    *("amplitude", "amplitude_sd", "frequency", "frequency_sd", "phase"),
    *("lorentz", "gauss", "width", "width_sd"),
)
_REASONS = {
    run.Fate.REJECTED: "outlier",
    run.Fate.EMPTY: "empty",
    run.Fate.LONE: "incomplete cycle",
    run.Fate.WATER: "water scan",
    run.Fate.MOVED: "moved",
}
_RESIDUE_PPM = 0.3  # to each side of where the mean has it: more than a scanner drifts
_PROBED = 4  # the transients with the most residual water
_CLEAR_SDS = 5  # the tallest line of mere noise seldom stands so high


def _water_lines(trial: Trial, averaged: run.Averaged, threads: int | None) -> dict[str, Reals]:
    """By condition and transient. Of a suppressed scan it is the residual water, if there is any."""
    assert averaged.transients is not None
    setup, band = trial.recipe.separating, None
    if setup.water.suppressed:
        hz, reach_hz = trial.fitted.figures["water_offset_hz"][0], _RESIDUE_PPM * setup.sampling.mhz
        band = (hz - reach_hz, hz + reach_hz) if np.isfinite(hz) else setup.sampling.search_hz()
    fids = averaged.transients[..., setup.echo_top :]
    dwell_s = setup.sampling.dwell_s

    def fitted(own: Complexes) -> dict[str, Reals]:
        line = fit_voigt(own, dwell_s, band=band, threads=threads)
        is_clear = (line.status == Status.OK) & (line.amplitude > _CLEAR_SDS * line.sd.amplitude)
        values = vars(line) | {f"{name}_sd": sd for name, sd in vars(line.sd).items()}
        return {name: np.where(is_clear, values[name], np.nan) for name in _OF_THE_WATER}

    # The search for a line that is not there takes a hundred times as long as a fit.
    if band and len(flat := fids.reshape(-1, fids.shape[-1])) > _PROBED:
        heights = abs(spectrum_in(np.nan_to_num(flat), dwell_s, band, fill=1)[1]).max(-1, initial=0)
        if np.isnan(fitted(flat[np.argsort(heights)[-_PROBED:]])["amplitude"]).all():
            return dict.fromkeys(_OF_THE_WATER, np.full(fids.shape[:-1], np.nan))
    return fitted(fids)


def transient_rows(
    trial: Trial,
    averaged: run.Averaged,
    places: Integers,
    labels: dict[str, Any],
    threads: int | None,
) -> list[dict[str, Any]]:
    """Those of `transients.csv`. `places` and each of `labels` are by condition and transient."""
    used = used_transients(averaged)
    middles_hz = [[typical(hz[own])] for hz, own in zip(averaged.shift_hz, used, strict=True)]
    columns = {
        "transient": places + 1,
        **labels,
        **_water_lines(trial, averaged, threads),
        "drift": averaged.shift_hz - middles_hz,
        "weight": used / np.maximum(used.sum(axis=1, keepdims=True), 1),
        "reason": np.array([_REASONS.get(fate, "") for fate in run.Fate])[averaged.fates],
    }
    order = np.argsort(places, axis=None)[(places < 0).sum() :]
    flat = [np.broadcast_to(own, places.shape).ravel()[order].tolist() for own in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*flat, strict=True)]
