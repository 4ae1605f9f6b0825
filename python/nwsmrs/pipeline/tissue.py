"""The fractions of GM, WM and CSF in each voxel of a scan, from probability maps."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline import probabilities
from nwsmrs.pipeline.placing import Block, block_around, bounds
from nwsmrs.pipeline.quantify import TISSUES
from nwsmrs.pipeline.spread import PointSpread, shares_seen

SURROUNDINGS_MM = 25  # enough to hold all three tissues, by which the maps are checked
_SURVEYED_POINTS = 1 << 14
# Shares of a voxel, for a warning and for an unreliable result. Maps that end at the brain's
# surface leave a few percent of a cortical voxel empty, which is harmless: bone gives no signal.
_BEYOND_MAPS, _BEYOND_BRAIN, _CSF = (0.01, 0.25), (0.05, 0.25), (0.5, 0.75)
_LEAST_BRAIN = 0.05  # with less, there is no concentration
_MOST_RUINED = 0.8  # of a grid's voxels, some of which are always scalp or ventricle


@dataclass(frozen=True)
class Tissue:
    """What the maps say of a scan."""

    shares: Reals
    """By tissue and voxel. What they lack of 1 is outside the brain or the maps."""
    covered: Reals
    """The share of each voxel that lies within all three maps."""
    blocks: tuple[Block, ...]
    """The probabilities around a single voxel, for its picture."""
    log: Log

    def maps(self, voxels: Integers) -> dict[str, Reals]:
        return dict(zip(TISSUES, self.shares[:, voxels], strict=True))


def _is_number(source: Any) -> bool:
    try:
        return np.array(source, float).ndim == 0
    except (TypeError, ValueError):
        return False


def read_tissue(scan: Scan, settings: Options, spread: PointSpread | None = None) -> Tissue | None:
    """None unless the option names maps."""
    sources, log = settings["tissue"], Log()
    if sources is None or not np.iterable(sources) or all(map(_is_number, sources)):
        return None
    if len(sources) != 3 or any(map(_is_number, sources)) or isinstance(sources, str):
        raise ValueError("tissue must be three numbers or three maps: GM, WM and CSF")
    blocks = [block_around(scan, own, "tissue", log, SURROUNDINGS_MM) for own in sources]
    paths = [Path(own) for own in sources if isinstance(own, str | os.PathLike)]
    are_files = len(paths) == 3
    names = [path.name for path in paths] if are_files else [f"map {k}" for k in (1, 2, 3)]

    low, high = bounds(scan, SURROUNDINGS_MM)[..., None]
    points = low + (high - low) * np.random.default_rng(0).random((3, _SURVEYED_POINTS))
    # The centres are there for maps that are no larger than the scan.
    centres = np.indices(scan.grid).reshape(3, -1)[:, :: 1 + math.prod(scan.grid) // len(points.T)]
    values = np.array([block.at(np.hstack([points, centres])) for block in blocks])
    if are_files:
        probabilities.check_distinct(values, paths)
    scales = probabilities.scales_of(values, list(map(str, paths)) if are_files else names)[:, None]
    probabilities.check_order(values / scales, names, log)

    means, covered = shares_seen(blocks, scan.grid, spread)
    listed = ", ".join(f"{tissue} {name}" for tissue, name in zip(TISSUES, names, strict=True))
    how = " or ".join(dict.fromkeys(block.how for block in blocks))
    wholes = ", ".join(dict.fromkeys(f"{scale:g}" for scale in scales.flat))
    log.decide("tissue_maps", listed, f"placed by {how}; a full voxel is {wholes}")
    kept = zip(blocks, scales.astype("f4"), strict=True) if len(covered) == 1 else ()
    scaled = tuple(replace(block, values=block.values / scale) for block, scale in kept)
    return Tissue(np.clip(means / scales, 0, 1 if spread else None), covered, scaled, log)


def _doubt(shares: Reals, limits: tuple[float, float], text: str) -> tuple[str, bool] | None:
    """The message for voxels with too large a share, and whether that ruins the whole."""
    doubted: Booleans = shares > limits[0]
    if not doubted.any():
        return None
    if len(shares) == 1:
        start = f"{shares[0]:.0%} of the voxel"
    else:
        start = f"In {doubted.sum()} of {len(shares)} voxels, over {limits[0]:.0%}"
    return f"{start} {text}", (shares > limits[1]).mean() > _MOST_RUINED


def fractions_in(
    tissue: Tissue | None, voxels: Integers | int, log: Log, *, has_water: bool
) -> Any:
    """By tissue and voxel, adding up to 1. They are NaN where there is next to no brain."""
    if tissue is None:
        return None
    own, shares = Log(), tissue.shares[:, np.atleast_1d(voxels)]
    covered, total = tissue.covered[np.atleast_1d(voxels)], shares.sum(axis=0)
    has_brain = shares[:2].sum(axis=0) > _LEAST_BRAIN * np.maximum(total, 0.1)
    if not has_brain.any():
        rest = "There are no concentrations; are the maps this scan's, and in its own space?"
    elif len(total) == 1:
        rest = "The fractions are those of the rest."
    else:
        rest = "Their fractions are those of the rest; see the GM, WM and CSF maps."
    own.extend(tissue.log)
    if found := _doubt(1 - covered, _BEYOND_MAPS, f"lies outside the tissue maps. {rest}"):
        own.flag("outside_maps", found[0], severe=found[1])
    if found := _doubt(covered - total, _BEYOND_BRAIN, f"lies outside the brain. {rest}"):
        own.flag("outside_brain", found[0], severe=found[1])
    csf = shares[2] / np.maximum(total, 0.1)
    if found := _doubt(csf, _CSF, "is CSF, so a small error in the maps is a large one in mM."):
        own.flag("mostly_csf", found[0], severe=found[1])
    # Ratios do not depend on the maps.
    own.flags = {replace(flag, severe=flag.severe and has_water): None for flag in own.flags}
    log.extend(own)
    fractions = shares / np.where(has_brain, total, np.nan)
    return fractions if np.ndim(voxels) else tuple(fractions[:, 0].tolist())
