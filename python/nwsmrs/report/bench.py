"""The benchmark's page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nwsmrs.core.arrays import typical
from nwsmrs.core.scores import Score
from nwsmrs.report.page import GREY, embedded, figure, literal, render

_PROBLEMS = {
    "eleven-peaks": "Eleven overlapping lines of a phosphorus spectrum.",
    "close-pairs": "Two pairs of lines, each half a linewidth apart.",
    "lin-sidebands": "Three metabolites beside a pair of sidebands of opposite phase.",
    "brain": "A brain spectrum under its water. The lines within 50 Hz are subtracted, and five "
    "metabolites are measured in what is left. The bound is that of a scan without water.",
}
_ACCURACY = {
    "amplitude_variance_ratio": ("Variance / bound", 1),
    "amplitude_bias": ("Bias (%)", 100),
    "failure_rate": ("Failures (%)", 100),
}
_COST = {"time_ms": ("Time per FID (ms)", 1), "peak_memory_mb": ("Peak memory (MB)", 1)}
_MARKERS = "osD^vP<X>*h"


def _draw(axes: Any, scores: Sequence[Score], methods: Sequence[str], x: str, y: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    label, factor = (_ACCURACY | _COST)[y]
    places = sorted({getattr(score, x) for score in scores})
    shown = []
    for index, method in enumerate(methods):
        if own := [score for score in scores if score.method == method]:
            values = [
                typical([getattr(score, y) * factor for score in own if getattr(score, x) == place])
                for place in places
            ]
            shown += [value for value in values if value > 0]
            style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}
            axes.plot(places, values, label=literal(method), lw=1, fillstyle="none", **style)
    if y == "amplitude_variance_ratio":
        axes.axhline(1, color=GREY, lw=0.8, ls="--")
        shown += [0.7, 2]
    if y == "failure_rate":
        axes.set_ylim(-4, 104)
    elif shown and y != "peak_memory_mb":
        axes.set_yscale("log")
        is_narrow = max(shown) < 50 * min(shown)
        axes.set_ylim(min(shown) / 1.5, max(shown) * 1.5)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set_ylim(0, 1.5 * max([1, *shown]))
    if x == "length":
        axes.set_xscale("log", base=2)
    axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.set(xlabel="Points" if x == "length" else "SNR (dB)", ylabel=label)


def plot(scores: Sequence[Score], methods: Sequence[str]) -> Any:
    lengths = sorted({score.length for score in scores})
    made, rows = figure(2.1 * len(lengths) + 2.3, len(lengths) + 1, 3)
    for row, length in zip(rows, lengths, strict=False):
        for axes, measure in zip(row, _ACCURACY, strict=True):
            _draw(axes, [s for s in scores if s.length == length], methods, "snr_db", measure)
        row[0].set_title(f"{length} points", loc="left", fontsize=10, fontweight="bold")
    for axes, measure in zip(rows[-1], _COST, strict=False):
        _draw(axes, scores, methods, "length", measure)
    lines = rows[-1][0].get_lines()
    rows[-1][2].axis("off")
    labels = [line.get_label() for line in lines]
    legend = rows[-1][2].legend(lines, labels, loc="center", frameon=False, fontsize=9, ncols=2)
    legend.set_in_layout(False)
    return made


def _summary(method: str, scores: Sequence[Score]) -> dict[str, Any]:
    own = [score for score in scores if score.method == method]
    longest = max(score.length for score in own)
    return {
        "method": method,
        "failures": 100 * float(np.mean([score.failure_rate for score in own])),
        "bias": 100 * typical([score.amplitude_bias for score in own]),
        "variance": typical([score.amplitude_variance_ratio for score in own]),
        "time_ms": typical([score.time_ms for score in own if score.length == longest]),
        "memory_mb": typical([score.peak_memory_mb for score in own if score.length == longest]),
    }


def page(scores: Sequence[Score], record: Mapping[str, Any]) -> str:
    methods = list(dict.fromkeys(score.method for score in scores))
    sections = [
        {
            "name": problem,
            "text": text,
            "longest": max(score.length for score in own),
            "rows": [_summary(m, own) for m in dict.fromkeys(score.method for score in own)],
            "plot": embedded(plot(own, methods)),
        }
        for problem, text in _PROBLEMS.items()
        if (own := [score for score in scores if score.problem == problem])
    ]
    troubles = {score.method: score for score in reversed(scores) if score.message}
    return render("bench.html", record=record, sections=sections, troubles=troubles.values())
