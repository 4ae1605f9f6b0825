"""Whether a scan is water-suppressed, from all that bears on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import typical
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options

# Unsuppressed water stands 300 to 2000 times above the singlets; residual water seldom 100 times.
TALL_WATER, LIKELY_UNSUPPRESSED, CLEARLY_UNSUPPRESSED, _SURELY_UNSUPPRESSED = 20, 130, 400, 1000
_SHORT_TE_S, _WATER_LOSES_PER_S = 0.03, 10  # those hold up to there; then its T2 is the shorter
_SAME_WATER, _FAR_LESS_WATER = 0.85, 0.5  # of the water scan's
_UNSTEADY = 2  # between the quartiles of the transients' sizes; only a residue varies so
# Times a normal brain's concentrations: what settles it if the header agrees, and if it does not.
_HIGH_LEVEL, _ABSURD_LEVEL = 1.5, 5

_Found = TypeVar("_Found")


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What is not known is NaN."""

    header: Any
    over_singlets: float
    te: float
    unsteadiness: float
    share: float
    """Of the water scan's water."""
    level: float
    """The concentrations that its own water gave, times a normal brain's."""

    def __str__(self) -> str:
        says = {True: "says suppressed", False: "says unsuppressed"}.get(self.says, "is silent")  # type: ignore[arg-type]
        parts = {
            f"the water is {self.over_singlets:.3g} times the singlets": True,
            f"it is {self.share:.0%} of the water scan's": self.share >= 0,
            "it varies widely between transients": self.unsteadiness > _UNSTEADY,
            f"as the reference it gives {self.level:.2g} times a brain's metabolites": self.level
            > 0,
            f"the header {says}": True,
        }
        return "; ".join(text for text, known in parts.items() if known)

    @property
    def says(self) -> bool | None:
        return self.header if isinstance(self.header, bool) else None

    def is_too_little_water(self, *, phantom: bool) -> bool:
        """For the metabolites beside it. Where the water scan has no more, it is they that are high."""
        if self.over_singlets > _SURELY_UNSUPPRESSED or self.share >= _SAME_WATER:
            return False
        if phantom:
            return self.level > _core.HIGHEST_LEVEL[1]
        if self.says or self.share < _FAR_LESS_WATER:
            return self.level > _HIGH_LEVEL
        return self.level > (_core.HIGHEST_LEVEL[0] if self.says is None else _ABSURD_LEVEL)

    def looks_suppressed(self) -> bool:
        if self.share < _SAME_WATER or not self.over_singlets > TALL_WATER:
            return True
        if self.says is False:
            return False
        left = np.exp(-_WATER_LOSES_PER_S * max(self.te - _SHORT_TE_S, 0))
        least = CLEARLY_UNSUPPRESSED if self.says else LIKELY_UNSUPPRESSED
        return self.unsteadiness > _UNSTEADY or self.over_singlets < least * left


def is_suppressed(seen: Evidence, settings: Options, log: Log) -> bool:
    if (stated := settings["suppressed"]) is not None:
        log.decide("suppressed", stated, "--suppressed" if stated else "--no-suppressed")
        return stated
    by_level = seen.is_too_little_water(phantom=settings["phantom"])
    found = by_level or seen.looks_suppressed()
    log.decide("suppressed", found, str(seen))
    if seen.says == (not found) or (by_level and not seen.says and np.isnan(seen.share)):
        kind, option = ("", "--no-suppressed") if found else ("un", "--suppressed")
        log.flag(
            "suppression",
            f"The scan was taken as {kind}suppressed: {seen}. If it is not, use {option}"
            + (", with --phantom for a phantom." if by_level else "."),
        )
    return found


def with_second_look(
    decide: Callable[[float, Log], _Found],
    figures_of: Callable[[_Found], Any],
    log: Log,
) -> _Found:
    """Decides, and does so again if the concentrations that follow cast doubt on the water.

    `decide` takes their level, which is NaN at first.
    """
    found = decide(np.nan, first := Log())
    level = typical(figures_of(found)["level"])
    own_water = not first.decisions["suppressed"]["value"]
    if own_water and level > _HIGH_LEVEL:
        return decide(level, log)
    log.extend(first)
    return found
