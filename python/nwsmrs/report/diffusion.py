"""The report of a diffusion-weighted scan."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from nwsmrs.core.names import HEADLINE
from nwsmrs.core.records import Curves, DiffusionRecord
from nwsmrs.report import methods
from nwsmrs.report.page import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    as_spectrum,
    embedded,
    figure,
    literal,
    render,
)

_HEADLINE = (*HEADLINE, "water")


def _transients(rows: list[dict[str, Any]]) -> str | None:
    rows = sorted((row for row in rows if "amplitude" in row), key=lambda row: row["b"])
    if not rows:
        return None
    keys = ("b", "amplitude", "reference")
    b, size, level = (np.array([row[key] for row in rows], float) for key in keys)
    for value in np.unique(b):
        own = (b == value) & np.isnan(level)
        level[own] = np.nanmedian(size[own]) if np.isfinite(size[own]).any() else 1
    rejected, place = np.array([bool(row["reason"]) for row in rows]), np.arange(len(rows))
    made, axes = figure(3.2)
    plot_points, share = partial(axes.plot, rasterized=len(rows) > 3000), size / level
    plot_points(place[~rejected], share[~rejected], ".", color=BLUE, ms=3, label="Kept")
    lost = np.nan_to_num(share[rejected])
    plot_points(place[rejected], lost, "x", color=ORANGE, ms=4, label="Rejected")
    label = "Reference level (the median, where nothing was rescaled)"
    axes.axhline(1, color=INK, lw=0.8, label=label)
    values, starts = np.unique(b, return_index=True)
    step = len(values) // 14 + 1
    axes.set_xticks(starts[::step], [f"{value:.0f}" for value in values[::step]], ha="left")
    axes.grid(axis="x", color="#d8dde3")
    axes.set(xlabel="Transients, by b-value (s/mm²)", ylabel="Water over the reference")
    made.legend(frameon=False, loc="outside upper left", ncols=3)
    return embedded(made)


def _spectra(spectra: list[tuple[float, Curves]]) -> str:
    made, axes = figure(2 + 0.45 * len(spectra))
    levels = -0.35 * np.ptp(spectra[0][1]["data"]) * np.arange(len(spectra))
    for (_, curves), level in zip(spectra, levels, strict=True):
        axes.plot(curves["ppm"], curves["data"] + level, color=INK, lw=0.6)
        axes.plot(curves["ppm"], curves["fit"] + level, color=ORANGE, lw=0.7)
    as_spectrum(axes, spectra[0][1]["ppm"])
    axes.set_yticks(levels, [f"b = {b:.0f}" for b, _ in spectra])
    return embedded(made)


def plot(result: DiffusionRecord) -> Any:
    """A folder keeps no amplitude for each b-value, so a loaded record shows only the fitted slopes."""
    b, views = result.b, result.internal.views
    names = [name for name in _HEADLINE if name in result.adc] or list(result.adc)[:1]
    made, axes = figure(2.4 * -(-len(names) // 3) + 0.4, -(-len(names) // 3), 3, squeeze=False)
    for one, name in zip(axes.flat, names, strict=False):
        size = views.get("decays", {}).get(name)
        unit = 1 if size is None else np.fmax.reduce(size) or 1
        if name in (plain := views.get("uncompensated", {})):
            label = "Phase correction alone"
            one.plot(b, plain[name] / unit, "s", color=GREY, mfc="none", ms=4, label=label)
        if size is not None:
            one.plot(b, size / unit, "o", color=BLUE, ms=4, label="As analysed")
        grid, start = np.linspace(b[0], b[-1]), 1 if size is None else size[0] / unit
        slope = start * np.exp((b[0] - grid) * result.adc[name].adc)
        one.plot(grid, slope, color=ORANGE, lw=1, label="Slope of the ADC")
        scale = "log" if name == "water" and np.isfinite(result.adc[name].adc) else "linear"
        one.set(title=literal(name), xlabel="b (s/mm²)", yscale=scale)
    for unused in axes.flat[len(names) :]:
        unused.set_visible(False)
    entries = axes.flat[0].get_legend_handles_labels()
    made.legend(*entries, frameon=False, loc="outside upper left", ncols=3)
    return made


def page(result: DiffusionRecord) -> str:
    record, settings = result.quality, result.quality["settings"]
    is_joint = settings["fit"] == "simultaneous"
    how = "together with the spectra" if is_joint else "to the amplitudes of each spectrum"
    rejections = Counter((r["b"], r["reason"]) for r in result.transients if r["reason"])
    return render(
        "diffusion.html",
        record=record,
        headline=[result.adc[name] for name in _HEADLINE if name in result.adc],
        others=[adc for name, adc in result.adc.items() if name not in _HEADLINE],
        directions=result.directions,
        transients=_transients(result.transients),
        rejections=sorted(rejections.items()),
        spectra=_spectra(result.internal.views["spectra"]),
        decays=embedded(plot(result)),
        paragraph=(
            f"{methods.paragraph(record)} A {settings['decay']} decay over "
            f"{len(set(result.b))} b-values up to {result.b.max():.0f} s/mm² was fitted "
            f"{how}; water's ADC is from b up to {settings['water_max_b']:g} s/mm²."
        ),
    )
