"""The report of a diffusion-weighted scan."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from nwsmrs.report import methods
from nwsmrs.report.page import BLUE, GREY, INK, ORANGE, as_spectrum, embedded, figure, render

if TYPE_CHECKING:
    from nwsmrs.workflows.diffusion import DiffusionResult

_HEADLINE = ("tNAA", "tCr", "tCho", "Glx", "mI", "water")


def _transients(rows: list[dict[str, Any]]) -> str | None:
    rows = sorted((row for row in rows if "amplitude" in row), key=lambda row: row["b"])
    if not rows:
        return None
    b, size, level = (
        np.array([row[key] for row in rows], float) for key in ("b", "amplitude", "reference")
    )
    for value in np.unique(b):
        own = (b == value) & np.isnan(level)
        level[own] = np.nanmedian(size[own]) if np.isfinite(size[own]).any() else 1
    rejected, place = np.array([bool(row["reason"]) for row in rows]), np.arange(len(rows))
    made, axes = figure(3.2)
    many = len(rows) > 3000
    axes.plot(
        place[~rejected],
        (size / level)[~rejected],
        ".",
        color=BLUE,
        ms=3,
        label="Kept",
        rasterized=many,
    )
    axes.plot(
        place[rejected],
        np.nan_to_num(size / level)[rejected],
        "x",
        color=ORANGE,
        ms=4,
        label="Rejected",
        rasterized=many,
    )
    axes.axhline(
        1, color=INK, lw=0.8, label="Reference level (the median, where nothing was rescaled)"
    )
    values, starts = (
        part[:: len(np.unique(b)) // 14 + 1] for part in np.unique(b, return_index=True)
    )
    axes.set_xticks(starts, [f"{value:.0f}" for value in values], ha="left")
    axes.grid(axis="x", color="#d8dde3")
    axes.set(xlabel="Transients, by b-value (s/mm²)", ylabel="Water over the reference")
    made.legend(frameon=False, loc="outside upper left", ncols=3)
    return embedded(made)


def _spectra(views: list[dict[str, Any]], b: Any) -> str:
    made, axes = figure(2 + 0.45 * len(views))
    levels = -0.35 * np.ptp(views[0]["data"]) * np.arange(len(views))
    for view, level in zip(views, levels, strict=True):
        axes.plot(view["ppm"], view["data"] + level, color=INK, lw=0.6)
        axes.plot(view["ppm"], view["fit"] + level, color=ORANGE, lw=0.7)
    as_spectrum(axes, views[0]["ppm"])
    axes.set_yticks(levels, [f"b = {value:.0f}" for value in b])
    return embedded(made)


def _decays(result: "DiffusionResult") -> str:
    series, plain = result._views["series"], result._views["uncompensated"]
    names = [name for name in _HEADLINE if name in result.adc] or list(series.fit.names[:1])
    made, axes = figure(2.4 * -(-len(names) // 3) + 0.4, -(-len(names) // 3), 3, squeeze=False)
    for one, name in zip(axes.flat, names, strict=False):
        size = series.water if name == "water" else series.fit[name]
        unit = np.nanmax(size) or 1
        if plain is not None:
            other = plain.water if name == "water" else plain.fit[name]
            one.plot(
                plain.b,
                other / unit,
                "s",
                color=GREY,
                mfc="none",
                ms=4,
                label="Phase correction alone",
            )
        one.plot(series.b, size / unit, "o", color=BLUE, ms=4, label="As analysed")
        if name in result.adc:
            grid = np.linspace(series.b[0], series.b[-1])
            one.plot(
                grid,
                size[0] / unit * np.exp((grid[0] - grid) * result.adc[name].adc),
                color=ORANGE,
                lw=1,
                label="Slope of the ADC",
            )
        one.set(title=name, xlabel="b (s/mm²)", yscale="log" if name == "water" else "linear")
    for unused in axes.flat[len(names) :]:
        unused.set_visible(False)
    made.legend(
        *axes.flat[0].get_legend_handles_labels(), frameon=False, loc="outside upper left", ncols=3
    )
    return embedded(made)


def diffusion_report(result: "DiffusionResult") -> str:
    record, settings = result.quality, result.quality["settings"]
    how = (
        "together with the spectra"
        if settings["fit"] == "simultaneous"
        else "to the amplitudes of each spectrum"
    )
    return render(
        "diffusion.html",
        record=record,
        headline=[result.adc[name] for name in _HEADLINE if name in result.adc],
        others=[adc for name, adc in result.adc.items() if name not in _HEADLINE],
        directions=result.directions,
        transients=_transients(result.transients),
        rejections=sorted(
            Counter((r["b"], r["reason"]) for r in result.transients if r["reason"]).items()
        ),
        spectra=_spectra(result._views["spectra"], result._views["spectra_b"]),
        decays=_decays(result),
        paragraph=(
            f"{methods.paragraph(record)} A {settings['decay']} decay over "
            f"{len(set(result.b))} b-values up to {result.b.max():.0f} s/mm² was fitted "
            f"{how}; water's ADC is from b up to {settings['water_max_b']:g} s/mm²."
        ),
    )
