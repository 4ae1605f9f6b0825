"""An anatomical image for the page: three planes through a voxel, or the volume under a grid."""

import base64
import io
from typing import Any

import numpy as np

from nwsmrs.core.records import MrsiRecord, ScanRecord
from nwsmrs.report.sides import Sides

_FRAME = 1.16  # room around the image, or the outline if that is larger, for the letters


def _url(pixels: Any, kind: str, **options: Any) -> str:
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, kind, **options)
    return f"data:image/{kind};base64," + base64.b64encode(buffer.getvalue()).decode()


def mosaic(result: MrsiRecord, sides: Sides) -> dict[str, Any] | None:
    """The slices side by side, and the volume's ends in drawn voxels from the grid's low faces."""
    if not (view := result.internal.views.get("backdrop")):
        return None
    levels, ends = sides.turned(view["levels"]), view["ends"][sides.order] + 0.5
    grid = np.array(result.quality["acquisition"]["grid"])[sides.order, None]
    ends = np.where(np.array(sides.flipped)[:, None], grid - ends[:, ::-1], ends)
    nx, ny, nz = levels.shape
    across = int(np.ceil(np.sqrt(nz * ny / nx)))
    slices = np.pad(levels.T, ((0, -nz % across), (0, 0), (0, 0)))
    pixels = slices.reshape(-1, across, ny, nx).swapaxes(1, 2).reshape(-1, across * nx)
    return {
        "image": _url(pixels, "jpeg", quality=88),
        "shape": levels.shape,
        "across": across,
        "ends": ends.tolist(),
        "isGiven": view["is_given"],
    }


def panels(result: ScanRecord) -> list[dict[str, Any]]:
    """What `anatomy.html` draws, in a square of side 100 about the voxel's centre."""
    if not (view := result.internal.views.get("anatomy")):
        return []
    outlines_mm = np.concatenate([plane["outline_mm"] for plane in view["planes"]])
    per_mm = 100 / (_FRAME * max(view["side_mm"], 2 * abs(outlines_mm).max()))
    return [
        {
            "name": plane["name"],
            "sides": plane["sides"],
            "image": _url(plane["pixels"], "png", transparency=0),
            "side": round(per_mm * view["side_mm"], 2),
            "outline": " ".join(f"{x:.2f},{-y:.2f}" for x, y in per_mm * plane["outline_mm"]),
            "ten_mm": round(10 * per_mm, 2),
        }
        for plane in view["planes"]
    ]
