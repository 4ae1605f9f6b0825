"""The report of a grid: maps to click on, drawn by the page itself."""

import base64
from typing import TYPE_CHECKING, Any

import numpy as np

from nwsmrs._errors import Status
from nwsmrs.report import methods
from nwsmrs.report.page import render

if TYPE_CHECKING:
    from nwsmrs.workflows.mrsi import MrsiResult

_MISSING = 65535
_MOST_PIXELS = 3_000_000


def _encoded(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _layer(title: str, values: Any, *, from_zero: bool) -> dict[str, Any]:
    """16 bits over all values; the colours span all but the extremes."""
    flat = values.ravel(order="F").astype(float)
    finite = flat[np.isfinite(flat)] if np.isfinite(flat).any() else np.zeros(1)
    low, high = np.quantile(finite, [0.01, 0.99])
    low = 0.0 if from_zero else low
    span = high - low or 1.0
    first, step = max(finite.min(), low - 5 * span), 11 * span / (_MISSING - 1)
    codes = np.nan_to_num(np.clip(np.round((flat - first) / step), 0, _MISSING - 1), nan=_MISSING)
    return {
        "title": title,
        "first": first,
        "step": step,
        "low": low,
        "high": low + span,
        "codes": _encoded(codes, "<u2"),
    }


def mrsi_report(result: "MrsiResult", medians: list[dict[str, Any]]) -> str:
    maps, record = result.maps, result.quality
    grid = record["acquisition"]["grid"]
    main = [name for name in ("tNAA", "tCr", "tCho", "Glx", "mI", "Lac") if name in maps] or list(
        maps._names[:3]
    )
    titles = (
        {f"{name}_mm": f"{name} (mM)" for name in main}
        if "water" in maps
        else {name: name for name in main}
    )
    titles |= {"water": "Water", "b0": "B0 (Hz)", "linewidth": "Linewidth (Hz)", "snr": "SNR"}
    titles |= {f"{name}_per_tcr": f"{name} / tCr" for name in main if name in ("tNAA", "tCho")}
    titles |= {f"{main[0]}_mm_sd": f"{main[0]} uncertainty (mM)"}
    chosen = [name for name in titles if name in maps][: max(_MOST_PIXELS // int(np.prod(grid)), 1)]
    voxels, curves = result._previews
    data = {
        "grid": grid,
        "voxelMm": record["acquisition"]["voxel_mm"],
        "layers": [_layer(titles[name], maps[name], from_zero=name != "b0") for name in chosen],
        "status": _encoded(maps["status"].ravel(order="F"), "u1"),
        "statusNames": [status.describe() for status in Status],
        "shown": _encoded(voxels, "<i4"),
        "curves": _encoded(curves, "u1"),
        "points": curves.shape[-1],
        "ppm": record["fit"]["ppm_range"],
    }
    return render(
        "mrsi.html",
        record=record,
        data=data,
        medians=medians,
        all_shown=len(voxels) == record["voxels"],
        paragraph=methods.paragraph(record),
    )
