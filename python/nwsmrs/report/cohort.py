"""The report of a cohort."""

from collections.abc import Sequence
from typing import Any

from nwsmrs.core.compensation import AVERAGE, Effect, effects_in
from nwsmrs.core.names import QUANTITIES, is_macromolecule
from nwsmrs.core.records import CohortRecord, CohortValue
from nwsmrs.core.version import __version__
from nwsmrs.report.page import BLUE, GREY, ORANGE, embedded, figure, literal, render


def _boxes(axes: Any, values: Sequence[CohortValue], quantity: str) -> None:
    shown = [v for v in values if v.quantity == quantity]
    # Water's concentration is a constant, and would dwarf the rest.
    if quantity != "adc":
        shown = [v for v in shown if v.name != "water" and not is_macromolecule(v.name)]
    names = list(dict.fromkeys(value.name for value in shown))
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
    axes.set_ylabel(QUANTITIES[quantity])


def plot(values: Sequence[CohortValue], quantity: str | None = None) -> Any:
    """A row for each kind of run, of one quantity: by default, of the first that it has."""
    kinds = list(dict.fromkeys(value.kind for value in values)) or [""]
    made, rows = figure(3.8 * len(kinds), len(kinds), squeeze=False)
    for kind, (axes,) in zip(kinds, rows, strict=True):
        own = [value for value in values if value.kind == kind]
        first = next((q for q in QUANTITIES if any(v.quantity == q for v in own)), "mm")
        _boxes(axes, own, quantity or first)
        axes.set_title(kind * (len(kinds) > 1), parse_math=False)
    return made


def _compared(values: Sequence[CohortValue], effects: Sequence[Effect]) -> Any:
    """As Fig. 7 of Döring et al. 2018. Water, whose ADC is far higher, has axes of its own."""
    kind, against = effects[0].kind, effects[0].against
    ways = (f"{kind}, {against}", against, GREY, -0.2), (kind, "compensated", BLUE, 0.2)
    shown = [e for e in effects if e.name != AVERAGE and not is_macromolecule(e.name)]
    sides = [e for e in shown if e.name != "water"], [e for e in shown if e.name == "water"]
    made, axes = figure(6, 2, 2, sharex="col", width_ratios=[9, 1], height_ratios=[2, 1])
    for (top, bottom), side in zip(axes.T, sides, strict=True):
        places = range(len(side))
        for own, label, colour, offset in ways if side else ():
            kept = [v for v in values if (v.kind, v.quantity, v.excluded) == (own, "adc", "")]
            top.boxplot(
                [[1e4 * v.value for v in kept if v.name == e.name] for e in side],
                positions=[place + offset for place in places],
                widths=0.32,
                patch_artist=True,
                boxprops={"facecolor": colour},
                medianprops={"color": "black"},
                flierprops={"markersize": 2},
            )
            top.plot([], [], "s", color=colour, label=label)
        for key, marker in ("mean", "o"), ("median", "_"), ("SD", "^"):
            changes = [getattr(e, f"{key.lower()}_change") for e in side]
            bottom.plot(places, changes, marker, label=key)
        bottom.axhline(0, color=GREY, lw=0.8)
        bottom.set_xticks(places, [literal(e.name) for e in side], rotation=90)
    for one, title in zip(axes[:, 0], ("ADC (10⁻⁴ mm²/s)", "Change (%)"), strict=True):
        one.set_ylabel(title)
        if sides[0]:
            one.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return made


def page(result: CohortRecord) -> str:
    kinds = {}
    for kind in dict.fromkeys(row.kind for row in result.rows):
        values = [value for value in result.values if value.kind == kind]
        kinds[kind] = [
            (title, embedded(plot(values, quantity)), rows)
            for quantity, title in QUANTITIES.items()
            if (
                rows := [row for row in result.rows if (row.kind, row.quantity) == (kind, quantity)]
            )
        ]
    runs = len({value.run for value in result.values})
    record = {"file": f"Cohort of {runs} runs", "notes": [], "versions": {"nwsmrs": __version__}}
    pairs: dict[tuple[str, str], list[Effect]] = {}
    for effect in effects_in(result.rows):
        pairs.setdefault((effect.kind, effect.against), []).append(effect)
    compared = [(embedded(_compared(result.values, own)), own) for own in pairs.values()]
    return render("cohort.html", record=record, kinds=kinds, compared=compared)
