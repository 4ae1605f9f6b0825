"""One spectroscopic image, from raw voxels to maps."""

from pathlib import Path
from typing import Any, Unpack

import numpy as np

from nwsmrs.analyses.results import MrsiResult
from nwsmrs.core.arrays import Booleans, Integers, PathLike
from nwsmrs.core.errors import Status, naming
from nwsmrs.core.log import Log
from nwsmrs.core.options import MrsiOptions, Options, files_named, settled, takes
from nwsmrs.core.records import Internal, Maps, Stored
from nwsmrs.core.scan import Scan
from nwsmrs.io.grid import Grid, open_grids
from nwsmrs.io.scans import with_noise
from nwsmrs.io.spectra import Chunks, Computed
from nwsmrs.pipeline import chunks, masks, pooling, record, volume
from nwsmrs.pipeline.atlas import read_atlas
from nwsmrs.pipeline.backdrop import backdrop, read_anatomy
from nwsmrs.pipeline.decide.encoding import in_image_space
from nwsmrs.pipeline.decide.suppression import with_second_look
from nwsmrs.pipeline.decide.transients import Raw, decide_combining
from nwsmrs.pipeline.decide.trials import Trial, decide_recipe
from nwsmrs.pipeline.decide.unused import unused
from nwsmrs.pipeline.denoising import denoise
from nwsmrs.pipeline.further import suggest_molecules
from nwsmrs.pipeline.image import Image
from nwsmrs.pipeline.recipe import Fitting, Water
from nwsmrs.pipeline.temperature import temperatures
from nwsmrs.pipeline.tissue import Tissue, fractions_in, read_tissue

_MOST_PREVIEWS = 12_000
_ENDINGS = {
    "amplitude": "",
    "amplitude_sd": "_sd",
    "per_tcr": "_per_tcr",
    "mm": "_mm",
    "mm_sd": "_mm_sd",
}
_OF_THE_WATER = {
    "water": "water",
    "water_sd": "water_sd",
    "b0": "water_offset_hz",
    "linewidth": "water_linewidth_hz",
}
_WITHOUT_WATER = {"b0": "water_offset_hz", "linewidth": "linewidth_hz"}


def decide_grid(
    grid: Grid,
    water: Grid | None,
    mask: Booleans | None,
    tissue: Tissue | None,
    settings: Options,
    log: Log,
) -> tuple[Trial, Integers]:
    """What a sample of strong voxels says of all, and the voxels to fit."""
    if water is not None:
        masks.check_same_grid(water.scan, grid.scan)
    strength, sample = masks.strong_voxels(water or grid, mask)
    raw = Raw(grid.scan, grid.read(sample), one_voxel=False)
    reference = Raw(water.scan, water.read(sample), one_voxel=False) if water else None

    def decide(level: float, log: Log) -> tuple[Trial, Integers]:
        combining, averaged = decide_combining(raw, reference, settings, log, level)
        record.log_averaging(combining, averaged, log)
        own = masks.mask_for(grid, mask, strength if combining.water else None, log)
        voxels = np.flatnonzero(own)
        fractions = fractions_in(tissue, voxels, log, has_water=bool(combining.water))
        theirs = reference.scan if reference else None
        trial = decide_recipe(
            grid.scan, theirs, combining, averaged, settings, log, fractions=fractions
        )
        return trial, voxels

    return with_second_look(decide, lambda found: found[0].fitted.figures, log)


def _maps(setup: Fitting, rows: Any, figures: Any) -> dict[str, Any]:
    absent = {"per_tcr"} if "tCr" not in setup.names else set()
    absent |= set() if setup.water else {"mm", "mm_sd"}
    maps = {
        name + ending: rows[column][:, k]
        for k, name in enumerate(setup.names)
        for column, ending in _ENDINGS.items()
        if column not in absent
    }
    shown = (_OF_THE_WATER if setup.water else _WITHOUT_WATER) | {
        name: name for name in ("snr", "misfit", "lipid_removed")
    }
    return maps | {
        name: np.where(figures["status"] == 0, figures[own], np.nan) for name, own in shown.items()
    }


def _spectra(scan: Scan, kept: dict[str, Chunks], settings: Options, log: Log) -> dict[str, Stored]:
    source = record.for_outputs(scan, settings, log) if kept else scan
    return {
        name: Computed(record.output_scan(source, None, None, log, suppressed=name != "water"), own)
        for name, own in kept.items()
    }


def process_grids(
    grid: Grid, water: Grid | None, settings: MrsiOptions, progress: bool
) -> MrsiResult:
    log = Log()
    if settings["noise"] is not None:
        grid.scan = with_noise(grid.scan, settings["noise"], settings)
        if grid.shape[1] == 1:
            unused(settings, ["noise"], "the grid has one coil", log)
    grid, water, spread = in_image_space(grid, water, settings, _work(settings), log)
    scan = grid.scan
    mask = masks.given_mask(settings["mask"], scan, spread, log)
    tissue = read_tissue(scan, settings, spread)
    atlas = read_atlas(scan, settings["atlas"], spread, log)
    anatomy = read_anatomy(scan, settings, log)
    trial, voxels = decide_grid(grid, water, mask, tissue, settings, log)
    recipe, shown = trial.shared_recipe(), np.isin(voxels, masks.scattered(voxels, _MOST_PREVIEWS))
    factors = np.broadcast_to(
        trial.quantifier.mm_per_ratio() if recipe.fitting.water else np.nan, len(voxels)
    )
    grids = grid, water if recipe.combining.water == Water.SCAN else None
    found, kept = chunks.run_grid(recipe, grids, voxels, factors, shown, settings, progress, log)
    rows, figures = found["rows"], found["figures"]
    status, bits = volume.judge_voxels(scan, voxels, recipe.fitting.names, rows, figures, log)
    inside = status != Status.OUTSIDE_VOLUME
    suggest_molecules(trial, settings, log)
    record.log_steps(trial, figures[inside], log)
    fitted, sound = figures["status"] == Status.OK, status == Status.OK
    spectra = _spectra(scan, kept, settings, log)
    pooled = sound & (bits & volume.AT_RIM == 0)
    image = Image(grids, recipe, trial.quantifier, voxels, factors, rows, figures, pooled)
    # Denoised voxels share their errors, so they are pooled as they were fitted.
    regions = pooling.regions(image, atlas, log) if atlas else []
    tissues = pooling.tissues(image, tissue, log) if tissue else []
    further = (tissue.maps(voxels) if tissue else {}) | (atlas.maps(voxels) if atlas else {})
    if settings["denoise"]:
        further["denoised"] = denoise(image, settings["threads"], log) * 1.0
    counted = sound if sound.any() else fitted & inside
    details = {
        "voxels": len(voxels),
        "fitted_voxels": int(fitted.sum()),
        "reliable_voxels": int(sound.sum()),
        "flag_bits": volume.FLAG_BITS,
    }
    warmth = temperatures(scan, recipe.combining.water, trial.quantifier.referencing, figures, log)
    inputs = (*(own.scan.name for own in (grid, water) if own), *files_named(settings))
    views = {
        "previews": (voxels[shown], found["preview"]),
        "preview_ppm": trial.design.ppm_range,
        "backdrop": backdrop(scan, anatomy, voxels[sound], log),
    }
    return MrsiResult(
        **record.common_fields("mrsi", scan, trial, figures, settings, log, counted, **details),
        estimates=trial.quantifier.estimates(recipe.fitting.row_names, rows, counted),
        maps=Maps(
            scan.grid,
            voxels,
            _maps(recipe.fitting, rows, figures)
            | ({"temperature_c": warmth.celsius, "temperature_c_sd": warmth.sd} if warmth else {})
            | further
            | {"flags": bits, "status": status},
        ),
        affine=scan.affine,
        forms=scan.forms,
        internal=Internal(inputs, views, work=_work(settings), spectra=spectra),
        regions=regions,
        tissues=tissues,
    )


def _work(settings: MrsiOptions) -> Path | None:
    return None if settings["work"] is None else Path(settings["work"])


@takes(MrsiOptions)
def mrsi(
    scan: PathLike | Scan,
    *,
    water: PathLike | Scan | None = None,
    progress: bool = False,
    **options: Unpack[MrsiOptions],
) -> MrsiResult:
    """Processes a 2D or 3D grid. `water` is the water grid of a suppressed one."""
    settings = settled(MrsiOptions, options)
    with open_grids(scan, water, settings, _work(settings)) as grids, naming(grids[0].scan.name):
        return process_grids(*grids, settings, progress)
