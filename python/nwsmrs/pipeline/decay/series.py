"""The spectra of a series, each fitted on its own by one recipe."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs.core.arrays import Complexes, Reals
from nwsmrs.core.errors import Status
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.trials import Trial

_LEAST_REACH_PPM = 0.15  # where the water has faded, it no longer says where the spectrum lies


@dataclass(frozen=True)
class Series:
    """By rising b."""

    b: Reals
    names: tuple[str, ...]
    parts: run.Parts
    fitted: run.Fitted
    lineshape: Complexes | None

    def __getitem__(self, steps: np.ndarray) -> "Series":
        return replace(self, b=self.b[steps], parts=self.parts[steps], fitted=self.fitted[steps])

    def column(self, name: str, column: str = "amplitude") -> Reals:
        if name == "water":
            return self.parts.figures["water" if column == "amplitude" else "water_sd"]
        return self.fitted.rows[column][:, self.names.index(name)]


def fit_series(trial: Trial, b: Reals, averaged: run.Averaged, threads: int | None) -> Series:
    """The baseline and the lipid are treated alike in all, or their share would change with b."""
    recipe = trial.shared_recipe()
    setup, found = recipe.fitting, recipe.fitting.findings
    reach_hz = _LEAST_REACH_PPM * recipe.combining.sampling.mhz
    setup = replace(
        setup,
        findings=found and replace(found, reach_hz=max(found.reach_hz, reach_hz)),
        lipid_limit=-np.inf if trial.fitted.figures["lipid_removed"][0] == 1 else np.inf,
    )
    parts = run.separate(recipe.separating, averaged, threads)
    # The strongest water has the cleanest shape, and one shape for all biases no b-value.
    shapes = np.broadcast_to(parts.water[0], parts.water.shape) if setup.water else parts.water
    fitted = run.fit(setup, replace(parts, water=shapes), threads, in_detail=False)
    parts.figures["water"][parts.figures["status"] != Status.OK] = np.nan
    return Series(b, setup.names, parts, fitted, parts.water[0] if setup.water else None)
