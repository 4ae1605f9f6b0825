"""Whether a water scan is the scan's twin: of the same person, place, size and gain."""

from dataclasses import replace

import numpy as np

from nwsmrs.core.arrays import Complexes, typical
from nwsmrs.core.axes import COILS, axes_tagged, size_of
from nwsmrs.core.log import Log
from nwsmrs.core.names import SINGLETS
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.io.scans import NO_PLACE
from nwsmrs.kernels.sidebands import Removal
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.protocol import timing_of, water_timing
from nwsmrs.pipeline.quantify import Referencing
from nwsmrs.pipeline.recipe import Fitting, Recipe, Separating, Water

_OF_THE_PERSON = ("PatientID", "PatientName", "PatientDoB", "PatientSex")
_UNLOCALISED_MM = 1000  # NIfTI-MRS gives such a voxel a side of 10 m
_SAME_SIZE, _SAME_PLACE = 0.02, 0.25  # of the volume; of the voxel's side
_PROTONS = np.array([3, 3, 9])  # of the singlets
# Suppression takes a tenth from creatine, and an unsuppressed fit errs by as much again.
_SAME_GAIN, _DOUBTFUL_SIGMAS, _CLEAR_SIGMAS, _FEWEST_SIGMAS = 1.2, 3, 4, 5
_MISFITS, _SOUND_FIT_PERCENT = ("unexplained_percent", "unproven_percent"), 12
_RATIOS_HOLD = "Ratios hold; for them alone, drop --water."


def _is_placed(scan: Scan) -> bool:
    sides_mm = np.linalg.norm(scan.affine[:3, :3], axis=0)
    placed = (sides_mm < _UNLOCALISED_MM).all() and abs(np.linalg.det(scan.affine[:3, :3])) > 0
    return bool(placed) and NO_PLACE not in scan.notes


def volume_ratio(scan: Scan, water: Scan) -> float:
    """What brings the water scan to the scan's voxel."""
    if not (_is_placed(scan) and _is_placed(water)):
        return 1
    ratio = abs(np.linalg.det(scan.affine[:3, :3]) / np.linalg.det(water.affine[:3, :3]))
    return 1 if abs(ratio - 1) < _SAME_SIZE else float(ratio)


def share_left(
    scan: Scan, water: Scan, fids: Complexes, theirs: Complexes, settings: Options
) -> float:
    """The water in the scan's FIDs over that in the water scan's, were they taken alike."""
    own = timing_of(scan, settings, Log())
    visible = [
        Referencing(scan.mhz, phantom=settings["phantom"]).visible_water_mm(timing)
        for timing in (own, water_timing(scan, water, own, settings, Log()))
    ]
    ratio = typical(abs(fids).max(axis=-1) / (abs(theirs).max(axis=-1) + 1e-300))
    return ratio * visible[1] / (visible[0] * volume_ratio(scan, water) + 1e-300)


def compare_headers(scan: Scan, water: Scan, log: Log, *, for_concentrations: bool) -> None:
    """No value of the person's is shown, since flags go into reports."""
    if size_of(scan, axes_tagged(scan, COILS)) != size_of(water, axes_tagged(water, COILS)):
        log.flag(
            "coil_mismatch",
            f"The water scan has another number of coils, so maybe another scale. {_RATIOS_HOLD}",
            severe=for_concentrations and "water_gain" not in log.decisions,
        )
    keys = [
        key
        for key in _OF_THE_PERSON
        if (one := scan.header.get(key)) and (other := water.header.get(key)) and one != other
    ]
    if keys:
        message = (
            f"The water scan's header has another {', '.join(keys)}, so it is another person's."
        )
        log.flag("water_mismatch", f"{message} {_RATIOS_HOLD}", severe=True)
    if not (_is_placed(scan) and _is_placed(water)):
        return
    apart = (scan.affine - water.affine)[:3, 3]
    if abs(np.linalg.solve(scan.affine[:3, :3], apart)).max() > _SAME_PLACE:
        message = f"The water scan's voxel lies {np.linalg.norm(apart):.0f} mm from the scan's."
        log.flag("water_mismatch", f"{message} {_RATIOS_HOLD}", severe=True)
    if (ratio := volume_ratio(scan, water)) != 1:
        log.step("Water scan scaling", f"by {ratio:.3g}, the ratio of the voxels' volumes")
        log.flag(
            "water_voxel",
            f"The water scan's voxel has {1 / ratio:.3g} times the scan's volume, and was scaled to "
            "it. That assumes the same gain and tissue; better give --water of the same voxel.",
        )


def compare_metabolites(
    recipe: Recipe,
    as_water: Fitting,
    waters: run.Averaged,
    fitted: run.Fitted,
    threads: int | None,
    log: Log,
) -> None:
    """The water scan holds the metabolites too, and against its own water they need no gain.

    `as_water` is the recipe's fit with the water scan's timings.
    """
    axis, theirs = recipe.combining.sampling, recipe.combining.of_water
    names, setup = recipe.fitting.names, recipe.separating
    alike = theirs.dwell_s == axis.dwell_s and theirs.length >= axis.length
    if not alike or waters.water is None or not set(SINGLETS) <= set(names):
        return
    theirs = replace(theirs, length=axis.length)
    sidebands = Removal().setup(
        axis.length - setup.echo_top, theirs.dwell_s, theirs.mhz, theirs.search_hz()
    )
    alone = replace(waters, fids=waters.water[:, : axis.length], water=None)
    parts = run.separate(
        Separating(theirs, theirs, Water.OWN, sidebands, setup.echo_top), alone, threads
    )
    own = run.fit(as_water, parts, threads, in_detail=False)
    rows = [fit.rows[:, [names.index(name) for name in SINGLETS]] for fit in (fitted, own)]
    with np.errstate(all="ignore"):
        sums = [found["mm"] @ _PROTONS for found in rows]
        sds = [
            np.linalg.norm(r["mm_sd"] * _PROTONS, axis=1) / s
            for r, s in zip(rows, sums, strict=True)
        ]
        clear = (np.maximum(*sds) < 1 / _FEWEST_SIGMAS) & (
            np.max([fit.figures[name] for fit in (fitted, own) for name in _MISFITS], axis=0)
            < _SOUND_FIT_PERCENT
        )
    if not clear.any():
        return
    ratio, sd = typical((sums[0] / sums[1])[clear]), typical(np.hypot(*sds)[clear])
    log.decide("water_gain", ratio, f"the singlets over those in the water scan, within {sd:.0%}")
    if (sigmas := (abs(np.log(ratio)) - np.log(_SAME_GAIN)) / sd) > _DOUBTFUL_SIGMAS:
        log.flag(
            "water_mismatch",
            f"The concentrations are {ratio:.2g} times those that the water scan gives by itself: its "
            f"gain or voxel is another, or one is a sum and one a mean. {_RATIOS_HOLD}",
            severe=sigmas > _CLEAR_SIGMAS,
        )
