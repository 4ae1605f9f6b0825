"""Plots of one spectrum."""

from typing import Any

import numpy as np

from nwsmrs.core.records import CURVE_COLUMNS, Curves
from nwsmrs.report.page import BLUE, GREY, INK, ORANGE, as_spectrum, embedded, figure, literal


def before_and_after(view: dict[str, Any]) -> str:
    made, axes = figure(3.6)
    ppm, after = view["ppm"], view["after"]
    label = "water removed, sidebands left in" if view["unsuppressed"] else "as measured"
    axes.plot(ppm, view["before"], color=ORANGE, lw=0.7, label=f"Before: {label}")
    axes.plot(ppm, after, color=INK, lw=0.8, label="After")
    shown = np.concatenate([after, view["before"][abs(ppm - 4.65) > 0.7]])
    low, high = np.clip([shown.min(), shown.max()], -5 * abs(after).max(), 5 * abs(after).max())
    axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    as_spectrum(axes, ppm)
    made.legend(frameon=False, loc="outside upper left", ncols=2)
    return embedded(made)


def ringing(view: dict[str, Any]) -> str:
    made, (in_time, in_frequency) = figure(2.5, 1, 2)
    in_time.plot(view["ms"], view["mrad"], color=BLUE, lw=0.6)
    in_time.set(xlabel="Time (ms)", ylabel="Phase (mrad)")
    in_frequency.plot(view["hz"], view["percent"], color=BLUE, lw=0.8)
    in_frequency.set(xlabel="Distance from water (Hz)", ylabel="Sideband (% of water)")
    return embedded(made)


def fit_and_residual(view: Curves) -> Any:
    made, axes = figure(4.4)
    ppm, data, residual = view["ppm"], view["data"], view["residual"]
    lift = data.max() + 0.06 * np.ptp(data) - residual.min()
    axes.plot(ppm, data, color=INK, lw=0.7, label="Data")
    axes.plot(ppm, view["fit"], color=ORANGE, lw=1.1, label="Fit")
    axes.plot(ppm, view["baseline"], color=BLUE, lw=0.9, ls="--", label="Baseline")
    axes.plot(ppm, residual + lift, color=GREY, lw=0.7, label="Residual")
    as_spectrum(axes, ppm)
    made.legend(frameon=False, loc="outside upper left", ncols=4)
    return made


def traces(view: Curves) -> str:
    signals = {name: trace for name, trace in view.items() if name not in CURVE_COLUMNS}
    made, axes = figure(1.6 + 0.24 * len(signals))
    ppm, step = view["ppm"], 0.13 * max(np.ptp(trace) for trace in signals.values()) or 1
    levels = -step * np.arange(len(signals))
    for level, trace in zip(levels, signals.values(), strict=True):
        axes.plot(ppm, trace + level, color=BLUE, lw=0.8)
    as_spectrum(axes, ppm)
    axes.set_yticks(levels, map(literal, signals), fontsize=9)
    axes.tick_params(axis="y", length=0)
    return embedded(made)


def correlations(view: dict[str, Any]) -> str:
    names = [literal(name) for name in view["names"]]
    made, axes = figure(min(2.5 + 0.16 * len(names), 9))
    image = axes.imshow(view["values"], cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    made.colorbar(image, shrink=0.7, label="Correlation")
    return embedded(made)
