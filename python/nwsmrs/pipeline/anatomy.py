"""Three planes through a voxel's centre, as plain data. They hold nothing of the face."""

from itertools import combinations
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Reals
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.placing import CORNERS, Block, block_around, moved, sides_mm
from nwsmrs.pipeline.tissue import SURROUNDINGS_MM, Tissue

_PIXEL_MM = 0.5
# The face lies in front of the brain and below it, behind more than this of bone and skin.
TOWARDS_FACE_MM = 10
_LARGEST_SIDE_MM = 50  # of a larger voxel, which may hold the face itself, the middle is shown
AROUND_BRAIN_MM = 4
# Air is darker than this share of the voxel's bright parts. Before any brain there is scalp.
AIR, _NEARLY_ALL = 0.1, 0.9
_LEAST_BRAIN = 0.2  # of a connected region of the maps; the eyes can pass for CSF, but hold none
# The axes that run to the right and upwards, and the sides: left, right, top and bottom.
_PLANES = {"Sagittal": (1, 2, "PASI"), "Coronal": (0, 2, "LRSI"), "Axial": (0, 1, "LRAP")}
_EDGES = [pair for pair in combinations(CORNERS.T - 0.5, 2) if abs(pair[0] - pair[1]).sum() == 1]


def _outline(edges_mm: Reals, right: int, up: int) -> Reals:
    """The corners of the polygon in which a plane through its centre cuts the voxel."""
    normal, found = 3 - right - up, []
    for start, end in np.array(_EDGES) @ edges_mm.T:
        if (start[normal] < 0) != (end[normal] < 0):
            point = start + (end - start) * start[normal] / (start[normal] - end[normal])
            found.append(point[[right, up]])
    return np.array(sorted(found, key=lambda point: np.arctan2(*point)))


def _is_near(points: Reals, edges_mm: Reals) -> Booleans:
    """Whether points, in the scan's indices, are close enough to the voxel to be shown."""
    half = np.minimum(1, _LARGEST_SIDE_MM / sides_mm(edges_mm))[:, None] / 2
    x, y, z = edges_mm @ (points - np.clip(points, -half, half))
    stretch = SURROUNDINGS_MM / TOWARDS_FACE_MM
    stretched = x, np.maximum(y, y * stretch), np.minimum(z, z * stretch)
    return np.linalg.norm(stretched, axis=0) <= SURROUNDINGS_MM


def _has_air_in_front(image: Block) -> bool:
    """Then the voxel is misplaced on the face. A stripped image has zeros there, not noise."""
    edges_mm = image.scan_affine[:3, :3]
    cube = np.random.default_rng(0).random((3, 2048)) - 0.5
    half_mm = abs(edges_mm).sum(axis=1) / 2
    depth_mm = SURROUNDINGS_MM - TOWARDS_FACE_MM
    ahead_mm = cube * [[2 * half_mm[0] + depth_mm], [depth_mm], [2 * half_mm[2] + depth_mm]]
    ahead_mm[1] += half_mm[1] + TOWARDS_FACE_MM + depth_mm / 2
    ahead = image.at(np.linalg.solve(edges_mm, ahead_mm))
    ahead = ahead[ahead != 0]
    if len(ahead) < len(cube.T) / 4 or not np.ptp(ahead):
        return False
    return bool(np.quantile(ahead, _NEARLY_ALL) < AIR * np.quantile(image.at(cube), 0.99))


def is_at_brain(gm: Reals, wm: Reals, csf: Reals, step_mm: float) -> Booleans:
    """Of the tissues' probabilities on a plane or in a volume."""
    from scipy import ndimage

    regions, count = ndimage.label(gm + wm + csf > 0.5)
    shares = ndimage.mean(gm + wm, regions, np.arange(1, count + 1))
    brain = np.append(False, shares > _LEAST_BRAIN)[regions]
    return brain.any() & (ndimage.distance_transform_edt(~brain) * step_mm <= AROUND_BRAIN_MM)


def image_around(scan: Scan, source: Any, log: Log) -> Block:
    """No number depends on the picture, so no doubt about its place is severe."""
    own = Log()
    image = block_around(scan, source, "anatomy", own, SURROUNDINGS_MM)
    for flag in own.flags:
        if not any(known.message == flag.message for known in log.flags):
            log.flag("image_frame", flag.message)
    return image


def grey_levels(values: Reals, window: Reals) -> Any:
    """From 1 to 255 over all but the extremes of `window`, and 0 for NaN."""
    darkest, brightest = np.quantile(window, [0.005, 0.995]).tolist()
    levels = np.clip((values - darkest) / (brightest - darkest or 1), 0, 1)
    return np.nan_to_num(1 + 254 * levels, copy=False).round().astype(np.uint8)


def _plane(image: Block, tissue: Tissue | None, right: int, up: int) -> Reals:
    """A square about the voxel's centre, with NaN for what is not shown."""
    from scipy import ndimage

    edges_mm = image.scan_affine[:3, :3]
    shown_mm = edges_mm * np.minimum(1, _LARGEST_SIDE_MM / sides_mm(edges_mm))
    steps = int((abs(shown_mm).sum(axis=1).max() / 2 + SURROUNDINGS_MM) / _PIXEL_MM)
    along_mm = (np.arange(-steps, steps) + 0.5) * _PIXEL_MM
    offsets_mm = np.zeros((3, len(along_mm), len(along_mm)))
    offsets_mm[right], offsets_mm[up] = along_mm, -along_mm[:, None]
    points = np.linalg.inv(edges_mm) @ offsets_mm.reshape(3, -1)
    values = ndimage.map_coordinates(
        image.values, moved(image.from_scan, points), order=1, cval=np.nan
    ).reshape(offsets_mm.shape[1:])
    shown = _is_near(points, edges_mm).reshape(values.shape)
    if tissue:
        gm, wm, csf = (block.at(points).reshape(values.shape) for block in tissue.blocks)
        shown &= is_at_brain(gm, wm, csf, _PIXEL_MM)
    return np.where(shown, values, np.nan)


def anatomy_view(
    scan: Scan, settings: Options, tissue: Tissue | None, log: Log
) -> dict[str, Any] | None:
    """Each plane's grey levels, where 0 is blank, and the outline in mm from its middle."""
    if settings["anatomy"] is None:
        return None
    image = image_around(scan, settings["anatomy"], log)
    planes = np.array([_plane(image, tissue, right, up) for right, up, _ in _PLANES.values()])
    shown = planes[np.isfinite(planes)]
    if not shown.any() or (not tissue and _has_air_in_front(image)):
        message = "The anatomical image has no brain where the voxel lies, so it is not drawn."
        log.flag("outside_anatomy", message)
        return None
    pixels = grey_levels(planes, shown)
    return {
        "side_mm": _PIXEL_MM * pixels.shape[1],
        "planes": [
            {
                "name": name,
                "sides": sides,
                "pixels": own_pixels,
                "outline_mm": _outline(image.scan_affine[:3, :3], right, up),
            }
            for (name, (right, up, sides)), own_pixels in zip(_PLANES.items(), pixels, strict=True)
        ],
    }
