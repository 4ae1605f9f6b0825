"""The benchmark's page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nwsmrs.core.arrays import typical
from nwsmrs.core.scores import Score, SidebandScore
from nwsmrs.report.page import GREY, embedded, figure, literal, render

_PROBLEMS = {
    "eleven-peaks": "Eleven overlapping lines of a phosphorus spectrum.",
    "close-pairs": "Two pairs of lines, each half a linewidth apart.",
    "lin-sidebands": "Three metabolites beside a pair of sidebands of opposite phase.",
    "brain": "A brain spectrum under its water. The lines within 50 Hz are subtracted, and five "
    "metabolites are measured in what is left. The bound is that of a scan without water.",
}
_RINGING = {
    "sparse": "Four gradient resonances, with sidebands several times as tall as NAA.",
    "dense": "Sixty resonances, brief and lasting, that cover the whole spectrum.",
    "lopsided": "As sparse, with a quarter of the voxel 12 to 22 Hz off.",
    "lipid": "As sparse, with lipid at 0.9 to 5.3 ppm whose main line has 50 times NAA's protons.",
    "narrow": "As sparse, at a bandwidth of 562 Hz, where NAA and the sidebands alias.",
    "downfield": "As sparse, with signals from 6.8 to 8.2 ppm.",
    "amplitude": "As sparse, but the signal's size rings too, a fifth as much as its phase.",
    "sines": "As sparse, but each resonance starts as a sine, as Li et al. 2018 assume.",
    "no-ringing": "Nothing to remove: all error above the floor is the method's own.",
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
        # Set first, since there may be no point to scale by.
        axes.set_xlim(places[0] / 1.2, places[-1] * 1.2)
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


def _medians(scores: Sequence[SidebandScore]) -> dict[str, float]:
    names = [name for name, value in vars(scores[0]).items() if isinstance(value, float)]
    return {name: typical([getattr(score, name) for score in scores]) for name in names}


def _grouped(scores: Sequence[Any], key: str) -> dict[Any, list[Any]]:
    groups: dict[Any, list[Any]] = {}
    for score in scores:
        groups.setdefault(getattr(score, key), []).append(score)
    return groups


def _is_measured(score: SidebandScore) -> bool:
    return math.isnan(score.snr_db)


def plot_sidebands(scores: Sequence[SidebandScore]) -> Any:
    """A row for each problem, with the medians over its cases."""
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    problems, methods = _grouped(scores, "problem"), list(_grouped(scores, "method"))
    made, panels = figure(0.5 * len(problems) + 1.6, 1, 3, sharey=True, width_ratios=(2, 1, 1))
    handles = {}
    for row, cases in enumerate(problems.values()):
        error = "distance_percent" if _is_measured(cases[0]) else "error_percent"
        floor = _medians(cases)["noise_floor_percent"]
        panels[0].plot([floor, floor], [row - 0.4, row + 0.4], color=GREY, lw=1, ls="--")
        for method, own in _grouped(cases, "method").items():
            index, medians = methods.index(method), _medians(own)
            style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)], "ls": ""}
            place = row + 0.7 * ((index + 0.5) / len(methods) - 0.5)
            for axes, name in zip(panels, (error, "noise_gain", "time_ms"), strict=True):
                value = medians[name] if medians[name] > 0 else math.nan
                (handles[method],) = axes.plot(value, place, fillstyle="none", ms=5, **style)
    panels[1].axvline(1, color=GREY, lw=1, ls="--")
    distance = ", or a pair's distance" * any(map(_is_measured, scores))
    labels = f"Error{distance} (%)", "Noise gain", "Time per FID (ms)"
    for axes, label in zip(panels, labels, strict=True):
        shown = [x for line in axes.get_lines() for x in line.get_xdata() if x > 0]
        axes.set_xlim(min([1, *shown]) / 1.5, max([10, *shown]) * 1.5)
        axes.set(xscale="log", xlabel=label)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        for row in range(1, len(problems), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.1, lw=0)
    names = _labels(scores)
    panels[0].set_yticks(range(len(problems)), [names[problem] for problem in problems])
    panels[0].set_ylim(len(problems) - 0.5, -0.5)
    legend = [handles[method] for method in methods], [literal(method) for method in methods]
    made.legend(*legend, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return made


def _labels(scores: Sequence[SidebandScore]) -> dict[str, str]:
    """A pair's path is too long for an axis, so pairs go by number."""
    pairs = dict.fromkeys(score.problem for score in scores if _is_measured(score))
    numbered = {path: f"pair {number}" for number, path in enumerate(pairs, 1)}
    return {s.problem: numbered.get(s.problem, literal(s.problem)) for s in scores}


def _removal_sections(scores: Sequence[SidebandScore]) -> list[dict[str, Any]]:
    sections, labels = [], _labels(scores)
    for problem, cases in _grouped(scores, "problem").items():
        longest, rows = max(score.length for score in cases), []
        for method, own in _grouped(cases, "method").items():
            more = {
                "method": method,
                "failures": 100 * float(np.mean([score.failure_rate for score in own])),
                "time_ms": typical([score.time_ms for score in own if score.length == longest]),
            }
            rows.append(_medians(own) | more)
        sections.append(
            {
                "name": labels[problem],
                "text": _RINGING.get(problem, problem),
                "is_measured": _is_measured(cases[0]),
                "longest": longest,
                "rows": rows,
                "reasons": _reasons(cases),
            }
        )
    return sections


def _reasons(scores: Sequence[Score | SidebandScore]) -> list[Score | SidebandScore]:
    """Each method's worst case, if it has a reason."""
    troubled = _grouped([score for score in scores if score.message], "method")
    return [max(own, key=lambda score: score.failure_rate) for own in troubled.values()]


def page(
    scores: Sequence[Score], sidebands: Sequence[SidebandScore], record: Mapping[str, Any]
) -> str:
    methods = list(_grouped(scores, "method"))
    sections = [
        {
            "name": problem,
            "text": text,
            "longest": max(score.length for score in own),
            "rows": [_summary(method, own) for method in _grouped(own, "method")],
            "reasons": _reasons(own),
            "plot": embedded(plot(own, methods)),
        }
        for problem, text in _PROBLEMS.items()
        if (own := [score for score in scores if score.problem == problem])
    ]
    troubles = [
        worst
        for table in (scores, sidebands)
        for worst in _reasons([s for s in table if s.status not in ("ok", "refused")])
    ]
    return render(
        "bench.html",
        record=record,
        sections=sections,
        removals=_removal_sections(sidebands),
        removal_plot=embedded(plot_sidebands(sidebands)) if sidebands else "",
        troubles=troubles,
    )
