"""Many voxels through all steps in one call, keeping only what a grid's result needs."""

from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Booleans, Complexes, Reals, thread_count
from nwsmrs.kernels.fields import packed
from nwsmrs.pipeline.recipe import Recipe, Water


def spectra_of(recipe: Recipe) -> list[str]:
    return ["metabolites", *["water"] * bool(recipe.combining.water)]


def run_voxels(
    recipe: Recipe,
    fids: Complexes,
    water: Complexes | None,
    noise: Complexes | None,
    mm_per_ratio: Reals,
    shown: Booleans,
    keeps_spectra: bool = False,
    threads: int | None = None,
) -> dict[str, Any]:
    """From voxel, transient, coil, time. The numbers are those of the steps in `run`.

    Gives `rows` and `figures`, and a `preview` of each voxel that is shown: its spectrum and its fit
    over the fitted range, on one scale from 0 to 255. With `keeps_spectra`, also the FIDs of the
    `metabolites` and of the `water`, if there is any; those of a failed voxel are zero.
    """
    setup, figures = recipe.combining, _core.new_figures(len(fids))
    theirs = water if water is not None and setup.water == Water.SCAN else fids[:, :0]
    found = _core.run_voxels(
        packed(recipe),
        fids[..., : setup.sampling.length],
        theirs[..., : setup.of_water.length],
        noise if fids.shape[2] > 1 else None,
        mm_per_ratio,
        shown,
        keeps_spectra,
        figures,
        thread_count(threads),
    )
    with np.errstate(over="ignore"):
        rows = found["rows"].astype([(name, "f4") for name in found["rows"].dtype.names])
    spectra = spectra_of(recipe) * keeps_spectra
    return {"rows": rows, "figures": figures} | {n: found[n] for n in ("preview", *spectra)}
