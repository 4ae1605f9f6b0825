"""The report of a diffusion-weighted scan."""

from collections import Counter
from typing import Any

import numpy as np
from markupsafe import Markup

from nwsmrs.core.arrays import Reals
from nwsmrs.core.names import HEADLINE
from nwsmrs.core.records import Curves, DiffusionRecord
from nwsmrs.report import anatomy, methods, spectra
from nwsmrs.report.page import BLUE, GREY, INK, ORANGE, figure, literal, render
from nwsmrs.report.plots import PPM, Axis, Line, Plot, Points, drawn, error_bars, group_colour

_HEADLINE = (*HEADLINE, "water")
_MOST_DIRECTIONS = 6  # that have a colour and a column each
# The title of each term of a model, and the factor to its unit there.
_TERMS = {
    "kurtosis": ("Kurtosis", 1),
    "fast_adc": ("Fast ADC", 1e4),
    "slow_adc": ("Slow ADC", 1e4),
    "fast_fraction": ("Fast fraction", 1),
    "stick_adc": ("Along the sticks", 1e4),
}


def _transients(rows: list[dict[str, Any]]) -> Markup | None:
    rows = sorted((row for row in rows if "amplitude" in row), key=lambda row: row["b"])
    if not rows:
        return None
    keys = ("b", "amplitude", "reference")
    b, size, level = (np.array([row[key] for row in rows], float) for key in keys)
    for value in np.unique(b):
        own = (b == value) & np.isnan(level)
        level[own] = np.nanmedian(size[own]) if np.isfinite(size[own]).any() else 1
    rejected, place = np.array([bool(row["reason"]) for row in rows]), np.arange(len(rows))
    share = size / level
    tips = [f"Transient {row['transient']}: {row['reason']}" for row in rows if row["reason"]]
    lost = np.nan_to_num(share[rejected])
    label = "Reference level (the median, where nothing was rescaled)"
    series: list[Line | Points] = [
        Points(place[~rejected], share[~rejected], name="Kept", colour=BLUE, radius=2),
        Points(place[rejected], lost, name="Rejected", colour=ORANGE, mark="cross", tips=tips),
        Line([0, place[-1]], [1, 1], name=label),
    ]
    values, starts = np.unique(b, return_index=True)
    labels = [f"{value:.0f}" for value in values]
    along = Axis(
        "Transients, by b-value (s/mm²)", labels=labels, places=starts.tolist(), zooms=True
    )
    return drawn(
        "Each transient's water amplitude against the reference level",
        Plot(series, along, Axis("Water over the reference"), height=280),
    )


def _spectra(spectra: list[tuple[str, Curves]]) -> Markup:
    levels = -0.35 * np.ptp(spectra[0][1]["data"]) * np.arange(len(spectra))
    lines = [
        Line(curves["ppm"], curves[name.lower()] + level, name=name, colour=colour, width=0.9)
        for (_, curves), level in zip(spectra, levels, strict=True)
        for name, colour in (("Data", INK), ("Fit", ORANGE))
    ]
    stack = Axis(labels=[label for label, _ in spectra], places=levels.tolist())
    plot = Plot(lines, PPM, stack, height=200 + 44 * len(spectra))
    return drawn("The spectrum and its fit at each b-value", plot)


def _with_bars(b: Reals, size: Reals, sd: Reals, **look: Any) -> list[Line | Points]:
    return [error_bars(b, size, sd, **look), Points(b, size, **look)]


def _decay(result: DiffusionRecord, name: str) -> Plot:
    """A loaded record has its fitted line only at the b-values, and the first release's no points."""
    rows, views = [row for row in result.series if row["name"] == name], result.internal.views
    keys = ("b", "amplitude", "amplitude_sd", "fitted", "direction")
    b, size, sd, fitted, direction = (np.array([row.get(k, np.nan) for row in rows]) for k in keys)
    adc, direction = result.adc[name], np.nan_to_num(direction).astype(int)
    unit = next(v for v in (adc.amplitude, np.fmax.reduce(size, initial=0), 1) if v > 0)
    is_apart = 0 < len(result.directions) <= _MOST_DIRECTIONS
    series: list[Line | Points] = []
    if name in (plain := views.get("uncompensated", {})):
        label = "Phase correction alone"
        series.append(Points(b, plain[name] / unit, name=label, colour=GREY, mark="hollow"))
    lines = views.get("curves", {}).get(name) or {
        d: (b[own], fitted[own])
        for d in set(direction) - {0} or {0}
        if (own := (direction == d) | (direction == 0)).any()
    }
    for d, (x, y) in (lines or {0: (result.b, unit * np.exp(-result.b * adc.adc))}).items():
        colour = group_colour(d - 1) if is_apart and d else ORANGE
        label = f"Direction {d}" if is_apart and d else "Fitted decay"
        series.append(Line(x, y / unit, name=label, colour=colour))
    for d in np.unique(direction * is_apart):
        own = direction * is_apart == d
        colour = group_colour(d - 1) if d else INK if is_apart else BLUE
        label = f"Direction {d}" if d else "No direction" if is_apart else "Amplitude"
        series += _with_bars(b[own], size[own] / unit, sd[own] / unit, name=label, colour=colour)
    is_log = name == "water" and bool(np.isfinite(adc.adc))
    return Plot(series, Axis("b (s/mm²)"), Axis(log=is_log), name, height=230)


def _decays(result: DiffusionRecord) -> list[Plot]:
    names = [name for name in _HEADLINE if name in result.adc]
    if set(names) <= {"water"}:
        names = list(dict.fromkeys([next(iter(result.adc)), *names]))
    return [_decay(result, name) for name in names]


def _terms(result: DiffusionRecord) -> dict[str, tuple[str, float]]:
    """Those beyond the ADC that any signal has."""
    rows = [adc.row() for adc in result.adc.values()]
    own = {key: (key, 1.0) for adc in result.adc.values() for key in adc.terms if key[-3:] != "_sd"}
    return {k: v for k, v in _TERMS.items() if any(np.isfinite(row[k]) for row in rows)} | own


def plot(result: DiffusionRecord) -> Any:
    plots = _decays(result)
    rows = -(-len(plots) // 3)
    made, axes = figure(2.4 * rows + 0.4, rows, 3, squeeze=False)
    for one, own in zip(axes.flat, plots, strict=False):
        for series in own.series:
            if isinstance(series, Points):
                look = {"color": series.colour, "mfc": "none" if series.mark == "hollow" else None}
                one.plot(series.x, series.y, "o", ms=4, label=series.name, **look)
            elif isinstance(series, Line):
                one.plot(series.x, series.y, color=series.colour, lw=1, label=series.name)
        scale = "log" if own.y.log else "linear"
        one.set(title=literal(own.title), xlabel=own.x.title, yscale=scale)
    for unused in axes.flat[len(plots) :]:
        unused.set_visible(False)
    handles, labels = axes.flat[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    made.legend(entries.values(), entries, frameon=False, loc="outside upper left", ncols=4)
    return made


def page(result: DiffusionRecord) -> str:
    record, settings = result.quality, result.quality["settings"]
    is_published, is_plain = settings.get("preset"), settings["decay"] == "monoexponential"
    is_joint = settings["fit"] == "simultaneous"
    is_joint &= not is_published or (is_plain and not result.directions)
    how = "to the amplitudes of each spectrum"
    if is_joint and is_plain:
        how = "together with the spectra"
    elif is_joint:
        how = "to the amplitudes from a joint fit of all spectra"
    if is_published:
        how += (
            ". For the ADCs, the spectra had the model of Döring et al. 2018 in place of the one above: "
            "Lorentzian widths fixed at 2.2 Hz (NAA 1.1 Hz), one phase, shift and Gaussian width for "
            "each spectrum, and neither priors, weights nor a baseline"
        )
    water = f"; water's ADC is from b up to {record['water_max_b']:g} s/mm²"
    rejections = Counter((r["b"], r["reason"]) for r in result.transients if r["reason"])
    return render(
        "diffusion.html",
        record=record,
        anatomy=anatomy.panels(result),
        headline=[result.adc[name] for name in _HEADLINE if name in result.adc],
        others=[adc for name, adc in result.adc.items() if name not in _HEADLINE],
        directions=result.directions if len(result.directions) <= _MOST_DIRECTIONS else {},
        terms=_terms(result),
        is_compared="uncompensated" in result.internal.views,
        transients=_transients(result.transients),
        rejections=sorted(rejections.items()),
        spectra=_spectra(result.internal.views["spectra"]),
        downfield=spectra.downfield(result),
        decays=drawn("Amplitudes over b", *_decays(result), columns=3),
        paragraph=(
            f"{methods.paragraph(record)} {record['decay_model']} over "
            f"{len(set(result.b))} b-values up to {result.b.max():.0f} s/mm² was fitted "
            f"{how}{water * ('water' in result.adc)}."
        ),
    )
