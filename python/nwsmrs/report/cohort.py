"""The report of a cohort."""

from collections.abc import Sequence
from typing import Any

from nwsmrs.core.names import is_macromolecule
from nwsmrs.core.records import CohortRecord, CohortValue
from nwsmrs.core.version import __version__
from nwsmrs.report.page import BLUE, ORANGE, embedded, figure, literal, render

_TITLES = {"adc": "ADC (mm²/s)", "mm": "Concentration (mM)", "per_tcr": "Ratio to total creatine"}


def plot(values: Sequence[CohortValue], quantity: str | None = None) -> Any:
    """Of one quantity; by default, of the first that there is."""
    quantity = quantity or next((q for q in _TITLES if any(v.quantity == q for v in values)), "mm")
    shown = [v for v in values if v.quantity == quantity]
    # Water's concentration is a constant, and would dwarf the rest.
    if quantity != "adc":
        shown = [v for v in shown if v.name != "water" and not is_macromolecule(v.name)]
    names = list(dict.fromkeys(value.name for value in shown))
    made, axes = figure(3.8)
    for place, name in enumerate(names):
        own = [value for value in shown if value.name == name]
        kept = [v.value for v in own if not v.excluded]
        axes.boxplot(
            kept, positions=[place], widths=0.6, showfliers=False, medianprops={"color": BLUE}
        )
        axes.plot([place] * len(kept), kept, ".", color=BLUE, ms=4)
        gone = [v.value for v in own if v.excluded]
        axes.plot([place] * len(gone), gone, "x", color=ORANGE, ms=5, scaley=False)
    axes.set_xticks(range(len(names)), map(literal, names), rotation=90)
    axes.set_ylabel(_TITLES[quantity])
    return made


def page(result: CohortRecord) -> str:
    sections = [
        (title, embedded(plot(result.values, quantity)), rows)
        for quantity, title in _TITLES.items()
        if (rows := [row for row in result.rows if row.quantity == quantity])
    ]
    runs = len({value.run for value in result.values})
    record = {"file": f"Cohort of {runs} runs", "notes": [], "versions": {"nwsmrs": __version__}}
    return render("cohort.html", record=record, sections=sections)
