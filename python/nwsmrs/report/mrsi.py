"""The report of a grid: a viewer of its maps, drawn by the page itself."""

import base64
from typing import Any, NamedTuple

import numpy as np

from nwsmrs import _core
from nwsmrs.core.errors import Status
from nwsmrs.core.names import HEADLINE
from nwsmrs.core.records import MrsiRecord
from nwsmrs.report import anatomy, methods, pooled
from nwsmrs.report.page import figure, literal, render
from nwsmrs.report.sides import PLANES, sides_of

_MISSING = 65535
_MOST_VALUES = 1_500_000  # in the maps of a page, but for the first and those of the threshold
_NOT_FROM_ZERO = ("b0", "temperature_c")
_OF_THE_THRESHOLD = ("snr", "linewidth")
_ARBITRARY = "a.u."


class _Map(NamedTuple):
    name: str
    title: str
    unit: str = ""
    signals: tuple[str, ...] = ()
    """Those whose relative SD the threshold looks at."""


def _encoded(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _limits(name: str, values: Any, sound: Any) -> tuple[float, float]:
    """The colours span the `sound` voxels' values but for their extremes."""
    finite = next(own for own in (values[sound], values, np.zeros(1)) if np.isfinite(own).any())
    low, high = np.quantile(finite[np.isfinite(finite)], [0.01, 0.99]).tolist()
    low = low if name in _NOT_FROM_ZERO else 0.0
    return low, high if high > low else low + 1


def _layer(own: _Map, values: Any, sound: Any) -> dict[str, Any]:
    """In 16 bits, unless a threshold must fall where it does in the saved map."""
    low, high = _limits(own.name, values, sound)
    layer = {**own._asdict(), "low": low, "high": high}
    if own.name in _OF_THE_THRESHOLD:
        return layer | {"exact": _encoded(values, "<f4")}
    first, step = low - 5 * (high - low), 40 * (high - low) / (_MISSING - 1)
    codes = np.clip(np.round((values.astype(float) - first) / step), 0, _MISSING - 1)
    codes = np.nan_to_num(codes, nan=_MISSING)
    return layer | {"first": first, "step": step, "codes": _encoded(codes, "<u2")}


def _percent_sd(result: MrsiRecord, name: str) -> str:
    """Rounded up, so that a threshold in whole percent is exact."""
    amplitude, sd = (result.maps.inside(name + ending).astype(float) for ending in ("", "_sd"))
    with np.errstate(all="ignore"):
        percent = np.where(amplitude > 0, np.ceil(100 * sd / amplitude), np.inf)
    return _encoded(np.fmin(percent, 255), "u1")


def _maps(result: MrsiRecord) -> tuple[list[_Map], list[_Map]]:
    """Those that are always in sight, and the rest, each in the order of their importance."""
    maps = result.maps
    signals = [name for name in result.estimates if name in maps and name != "water"]
    main = [name for name in (*HEADLINE, "Lac") if name in maps] or signals[:3]
    suffix, unit = ("_mm", "mM") if "water" in maps else ("", _ARBITRARY)

    def amounts(names: list[str]) -> list[_Map]:
        return [_Map(name + suffix, name, unit, (name,)) for name in names]

    def ratios(names: Any) -> list[_Map]:
        return [_Map(f"{n}_per_tcr", f"{n} / tCr", "", (n, "tCr")) for n in names if n != "tCr"]

    def sds(names: list[str]) -> list[_Map]:
        return [_Map(f"{name}{suffix}_sd", f"{name} SD", unit, (name,)) for name in names]

    others = [name for name in signals if name not in main]
    first = amounts(main) + ratios(name for name in main if name in ("tNAA", "tCho"))
    first += [_Map("snr", "SNR"), _Map("linewidth", "Linewidth", "Hz"), _Map("b0", "B0", "Hz")]
    first += [_Map("water", "Water", _ARBITRARY)]
    first += [_Map("temperature_c", "Temperature", "°C"), _Map("misfit", "Misfit")]
    rest = [_Map(name, f"{name} fraction") for name in ("GM", "WM", "CSF")]
    rest += ratios(name for name in main if name not in ("tNAA", "tCho")) + sds(main)
    rest += amounts(others) + ratios(others)
    first, rest = (
        [own._replace(signals=own.signals or tuple(main[:1])) for own in group if own.name in maps]
        for group in (first, rest)
    )
    return first, rest


def _fullest_plane(counted: Any) -> tuple[str, int]:
    """The axial one, unless another holds far more voxels, as that of a sagittal slab does."""
    counts = {name: counted.sum(axis=axes) for name, axes in PLANES.items()}
    name = max(counts, key=lambda own: counts[own].max() * (1.5 if own == "Axial" else 1))
    fullest = np.flatnonzero(counts[name] == counts[name].max())
    return name, int(fullest[len(fullest) // 2])


def _counted(status: Any) -> Any:
    sound = status == Status.OK
    return sound if sound.any() else status != Status.OUTSIDE_MASK


def plot(result: MrsiRecord) -> Any:
    sides, chosen = sides_of(result), _maps(result)[0][:6]
    counted = sides.turned(_counted(result.maps["status"]))
    plane, level = _fullest_plane(counted)
    right, up = PLANES[plane]
    normal, rows = 3 - right - up, -(-len(chosen) // 3)
    made, axes = figure(3 * rows + 0.3, rows, 3, squeeze=False)
    made.set_layout_engine("constrained", wspace=0.08, hspace=0.08)
    for one in axes.flat:
        one.axis("off")
    aspect = sides.voxel_mm[up] / sides.voxel_mm[right]
    marks = ((0, 0.5, -3, 0), (1, 0.5, 3, 0), (0.5, 0, 0, -3), (0.5, 1, 0, 3))
    aligned = (("right", "center"), ("left", "center"), ("center", "top"), ("center", "bottom"))
    letters = (*sides.letters[right], *sides.letters[up])
    for one, own in zip(axes.flat, chosen, strict=False):
        values = sides.turned(result.maps[own.name])
        low, high = _limits(own.name, values, counted)
        shown = np.where(counted, values, np.nan).take(level, normal).T
        image = one.imshow(shown, origin="lower", aspect=aspect, vmin=low, vmax=high)
        made.colorbar(image, shrink=0.7, pad=0.06, label=own.unit)
        one.set_title(literal(own.title), pad=20, fontweight="bold")
        for letter, (x, y, *offset), (ha, va) in zip(letters, marks, aligned, strict=True):
            one.annotate(letter, (x, y), offset, "axes fraction", "offset points", ha=ha, va=va)
    index = counted.shape[normal] - 1 - level if sides.flipped[normal] else level
    where = f"{sides.plane_name(plane)} plane, {'xyz'[sides.order[normal]]} = {index}"
    made.suptitle(f"{where}. {sides.note}".strip(), fontsize="medium")
    return made


def _start(counted: Any, has_spectrum: Any) -> dict[str, Any]:
    """In the fullest plane, the voxel nearest to the middle whose spectrum the page holds."""
    plane, level = _fullest_plane(counted)
    best = counted & has_spectrum
    places = np.argwhere(best if best.any() else counted)
    distances = ((places - places.mean(axis=0)) ** 2).sum(axis=1)
    off_plane = abs(places[:, 3 - sum(PLANES[plane])] - level)
    return {"plane": plane, "voxel": places[np.lexsort((distances, off_plane))[0]].tolist()}


def page(result: MrsiRecord) -> str:
    maps, record, sides = result.maps, result.quality, sides_of(result)
    whole, status = maps["status"], maps.inside("status")
    first, rest = _maps(result)
    room = max(_MOST_VALUES // len(status) - len(_OF_THE_THRESHOLD), 1)
    kept = [own for own in first + rest if own.name not in _OF_THE_THRESHOLD][:room]
    chosen = [own for own in first + rest if own in kept or own.name in _OF_THE_THRESHOLD]
    voxels, curves = result.internal.views["previews"]
    has_spectrum = np.zeros(whole.shape, bool)
    has_spectrum[np.unravel_index(voxels, whole.shape, order="F")] = True
    signals = dict.fromkeys(name for own in chosen for name in own.signals)
    # Arrays stay in the file's order, and hold the masked voxels alone.
    data = {
        "grid": whole.shape,
        "sides": vars(sides),
        "planes": [
            {"key": name, "name": sides.plane_name(name), "right": right, "up": up}
            for name, (right, up) in PLANES.items()
        ],
        "affine": np.asarray(result.affine)[:3].tolist() if sides.is_placed else None,
        "start": _start(sides.turned(_counted(whole)), sides.turned(has_spectrum)),
        "layers": [
            _layer(own, maps.inside(own.name), status == Status.OK) | {"inSight": own in first}
            for own in chosen
        ],
        "percentSd": [[name, _percent_sd(result, name)] for name in signals],
        "masked": _encoded(np.packbits(whole.ravel(order="F") != Status.OUTSIDE_MASK), "u1"),
        "status": _encoded(status, "u1"),
        "statusNames": [own.describe() for own in Status],
        "shown": _encoded(voxels, "<i4"),
        "curves": _encoded(curves, "u1"),
        "points": curves.shape[-1],
        # The recorded range is narrower than the curves' if all voxels had their lipid removed.
        "ppm": result.internal.views["preview_ppm"],
        "lipidRemoved": _encoded(maps["lipid_removed"].ravel(order="F")[voxels] > 0, "u1"),
        "lipidEdgePpm": _core.LIPID_EDGE_PPM,
        "backdrop": anatomy.mosaic(result, sides),
    }
    return render(
        "mrsi.html",
        record=record,
        data=data,
        medians=result.estimates.values(),
        all_shown=len(voxels) == record["voxels"],
        all_maps=len(chosen) == len(first + rest),
        regions=pooled.table(result, result.regions, "region"),
        tissues=pooled.table(result, result.tissues, "tissue"),
        paragraph=methods.paragraph(record) + pooled.sentences(result),
    )
