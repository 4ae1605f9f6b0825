"""The table of results: amplitudes, ratios and concentrations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs._arrays import Reals
from nwsmrs._errors import Log
from nwsmrs.fitting.concentrations import Referencing, Timing

COLUMNS = ("name", "amplitude", "amplitude_sd", "per_tcr", "mm", "mm_sd", "molal", "molal_sd")


@dataclass(frozen=True)
class Estimate:
    """One signal. What cannot be formed is NaN."""

    name: str
    amplitude: float
    """Molecules: the signal at t = 0 over the protons, before any relaxation correction."""
    amplitude_sd: float
    per_tcr: float
    mm: float
    """Millimoles per litre of tissue."""
    mm_sd: float
    molal: float
    """Millimoles per kilogram of tissue water."""
    molal_sd: float


@dataclass(frozen=True)
class Quantifier:
    referencing: Referencing
    timing: Timing
    water_timing: Timing

    def molar_per_ratio(self) -> Any:
        """mM per unit of corrected amplitude over the water's amplitude."""
        return (
            self.referencing.visible_water_mm(self.water_timing) / self.referencing.tissue_litres()
        )

    def estimates(
        self, names: tuple[str, ...], amplitude: Reals, covariance: Reals, water: float, tcr: float
    ) -> dict[str, Estimate]:
        corrections = self.referencing.corrections(names, self.timing)
        molar = corrections * self.molar_per_ratio() / water
        mm, mm_sd = molar @ amplitude, np.sqrt(abs(np.diag(molar @ covariance @ molar.T)))
        per_kg = self.referencing.tissue_litres() / self.referencing.tissue_water_kg()
        ratios = amplitude / (tcr if tcr > 0 else np.nan)
        sd = np.sqrt(abs(np.diag(covariance)))
        columns = np.column_stack([amplitude, sd, ratios, mm, mm_sd, mm * per_kg, mm_sd * per_kg])
        return {n: Estimate(n, *map(float, row)) for n, row in zip(names, columns, strict=True)}

    def water(self, amplitude: float, sd: float, tcr: float) -> Estimate:
        pure = self.referencing.pure_water()
        mm = pure * self.referencing.tissue_water_kg() / self.referencing.tissue_litres()
        ratio = amplitude / tcr if tcr > 0 else np.nan
        return Estimate("water", amplitude, sd, ratio, mm, np.nan, pure, np.nan)

    def explain(self, log: Log, *, fractions_given: bool) -> None:
        """Call it once the estimates are made, when it is known which constants were used."""
        if unused := self.referencing.unused_overrides():
            raise ValueError(f"constants: {', '.join(unused)} is not a constant of this fit")
        if self.referencing.phantom:
            log.note("Phantom: pure water, and no relaxation correction but for the times given.")
            return
        if not fractions_given:
            log.note("No tissue fractions were given; assumed half grey and half white matter.")
        for name, words, lack in (("te", "echo", "T2"), ("tr", "repetition", "T1")):
            if getattr(self.timing, name) is None:
                log.flag(
                    f"no_{name}_correction",
                    f"The {words} time ({name.upper()}) is unknown, so concentrations lack the "
                    f"{lack} correction. Ratios are as usual. Set --{name}.",
                )
        if self.timing.ti and self.referencing.visible("Cr", self.timing) < 0.15:
            log.flag("nulled", "The inversion nearly nulls the metabolites.", severe=True)
        if self.water_timing.ti and self.referencing.visible_water_mm(self.water_timing) < 2500:
            log.flag("nulled_water", "The inversion nearly nulls the water.", severe=True)
