"""A cohort's ADCs with and without motion compensation (Döring et al. 2018, Fig. 7)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from nwsmrs.core.kinds import UNCOMPENSATED
from nwsmrs.core.names import SUMS, is_macromolecule
from nwsmrs.core.records import CohortRow

AVERAGE = "all metabolites"


@dataclass(frozen=True)
class Effect:
    """What compensation does to one signal's ADCs. Changes are in percent of the value without."""

    kind: str
    """Of the runs with compensation."""
    against: str
    """What the others had instead."""
    name: str
    n_without: float
    n_with: float
    mean_without: float
    mean_with: float
    mean_change: float
    median_change: float
    sd_change: float


def _change(without: float, own: float) -> float:
    return 100 * (own / without - 1) if without > 0 else math.nan


def _average(effects: list[Effect]) -> Effect:
    """Over the single metabolites, as the paper has it."""
    single = [e for e in effects if e.name not in (*SUMS, "water") and not is_macromolecule(e.name)]
    columns = list(Effect.__annotations__)[3:]
    known = ([v for e in single if math.isfinite(v := getattr(e, key))] for key in columns)
    means = (fmean(values) if values else math.nan for values in known)
    return Effect(effects[0].kind, effects[0].against, AVERAGE, *means)


def effects_in(rows: Sequence[CohortRow]) -> list[Effect]:
    """For each kind of run that the cohort holds both ways."""
    adcs = {(row.kind, row.name): row for row in rows if row.quantity == "adc"}
    effects: list[Effect] = []
    for kind in dict.fromkeys(kind for kind, _ in adcs):
        for against in UNCOMPENSATED.values():
            own = [
                Effect(
                    kind,
                    against,
                    name,
                    other.n,
                    row.n,
                    other.mean,
                    row.mean,
                    *(
                        _change(getattr(other, k), getattr(row, k))
                        for k in ("mean", "median", "sd")
                    ),
                )
                for (of, name), row in adcs.items()
                if of == kind and (other := adcs.get((f"{kind}, {against}", name)))
            ]
            effects += [*own, _average(own)] if own else []
    return effects
