"""The report of a cohort."""

from typing import TYPE_CHECKING

from nwsmrs._version import __version__
from nwsmrs.basis.spins import is_macromolecule
from nwsmrs.report.page import BLUE, ORANGE, embedded, figure, literal, render

if TYPE_CHECKING:
    from nwsmrs.workflows.cohort import CohortResult

_TITLES = {"adc": "ADC (mm²/s)", "mm": "Concentration (mM)", "per_tcr": "Ratio to total creatine"}


def _box_plot(result: "CohortResult", quantity: str) -> str | None:
    # Water's concentration is a constant, and would dwarf the rest.
    hidden = "water" if quantity != "adc" else None
    names = [
        r.name
        for r in result.rows
        if r.quantity == quantity
        and r.n
        and r.name != hidden
        and (quantity == "adc" or not is_macromolecule(r.name))
    ]
    if not names:
        return None
    made, axes = figure(3.8)
    for place, name in enumerate(names):
        own = [v for v in result.values if (v.quantity, v.name) == (quantity, name)]
        kept = [v.value for v in own if not v.excluded]
        axes.boxplot(
            kept, positions=[place], widths=0.6, showfliers=False, medianprops={"color": BLUE}
        )
        axes.plot([place] * len(kept), kept, ".", color=BLUE, ms=4)
        gone = [v.value for v in own if v.excluded]
        axes.plot([place] * len(gone), gone, "x", color=ORANGE, ms=5, scaley=False)
    axes.set_xticks(range(len(names)), map(literal, names), rotation=90)
    axes.set_ylabel(_TITLES[quantity])
    return embedded(made)


def cohort_report(result: "CohortResult") -> str:
    sections = [
        (title, _box_plot(result, quantity), rows)
        for quantity, title in _TITLES.items()
        if (rows := [row for row in result.rows if row.quantity == quantity])
    ]
    record = {
        "file": f"Cohort of {len(result._inputs)} runs",
        "notes": [],
        "versions": {"nwsmrs": __version__},
    }
    return render("cohort.html", record=record, sections=sections)
