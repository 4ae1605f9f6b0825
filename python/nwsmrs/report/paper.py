"""The report of a paper's experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nwsmrs.core.papers import Cell, Experiment, Panel
from nwsmrs.core.version import __version__
from nwsmrs.report.page import embedded, figure, render


def _draw(axes: Any, panel: Panel) -> None:
    axes.set_title(panel.title, fontsize=10)
    if panel.image:
        axes.imshow(np.array(panel.image, float), vmin=0, vmax=panel.brightest, cmap="magma")
        axes.set_axis_off()
        return
    has_bars, width = isinstance(panel.x[0], str), 0.8 / len(panel.lines)
    for k, (label, values) in enumerate(panel.lines.items()):
        y = np.array(values, float)
        if has_bars:
            places = np.arange(len(y)) + width * (k + 0.5) - 0.4
            axes.bar(places, y, width, label=label)
        else:
            marker = "ox"[k % 2] if len(y) < 20 else ""
            axes.plot(panel.x, y, marker=marker, lw=1, ms=4, label=label)
    if has_bars:
        axes.set_xticks(range(len(panel.x)), panel.x)
    axes.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    axes.set_yscale("log" if panel.is_logarithmic else "linear")
    axes.xaxis.set_inverted(not has_bars and panel.x[0] > panel.x[-1])


def plot(panels: Sequence[Panel], title: str) -> Any:
    own = [panel for panel in panels if panel.figure == title]
    columns = own[0].columns
    rows = -(-len(own) // columns)
    made, axes = figure(min(3.3, 10 / columns) * rows, rows, columns, squeeze=False)
    for one, panel in zip(axes.flat, own, strict=True):
        _draw(one, panel)
    if own[0].lines:
        entries = axes[0, 0].get_legend_handles_labels()
        made.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    return made


def page(experiment: Experiment, settings: Mapping[str, Any]) -> str:
    tables: dict[str, dict[str, dict[str, Cell]]] = {}
    for cell in experiment.cells:
        tables.setdefault(cell.table, {}).setdefault(cell.row, {})[cell.column] = cell
    columns = {
        title: list(dict.fromkeys(column for row in rows.values() for column in row))
        for title, rows in tables.items()
    }
    titles = dict.fromkeys(panel.figure for panel in experiment.panels)
    return render(
        "paper.html",
        record={"file": experiment.citation, "notes": [], "versions": {"nwsmrs": __version__}},
        experiment=experiment,
        settings=settings,
        tables=tables,
        columns=columns,
        figures={title: embedded(plot(experiment.panels, title)) for title in titles},
    )
