"""All steps in one call give what they give one after the other."""

import numpy as np
import pytest

from nwsmrs.core.arrays import spectrum_in
from nwsmrs.core.log import Log
from nwsmrs.core.options import MrsiOptions, settled
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.transients import Raw, decide_combining
from nwsmrs.pipeline.decide.trials import decide_recipe
from nwsmrs.pipeline.voxels import run_voxels
from scans import VARIED

SIZES = np.array([1, np.nan, 3, 0.5], "f4")[:, None, None, None]
SHOWN = np.array([True, True, False, True])


def voxels_of(scan):
    """The second cannot be fitted."""
    return SIZES * scan.fid.astype("c8").reshape(1, -1, *scan.fid.shape[-2:])


@pytest.mark.parametrize(
    "kind", ["unsuppressed", "suppressed", "water scan", "cycled", "echo", "zero-filled", "scalp"]
)
def test_one_call_equals_the_steps(kind):
    scan, water, _ = VARIED[kind]()
    fids, theirs = voxels_of(scan), water and voxels_of(water)
    settings, factors = settled(MrsiOptions, {"threads": 1}), np.arange(1.0, 5)
    raws = Raw(scan, fids[:1], one_voxel=False), water and Raw(water, theirs[:1], one_voxel=False)
    setup, sample = decide_combining(*raws, settings, Log())
    recipe = decide_recipe(scan, water, setup, sample, settings, Log()).shared_recipe()
    found = run_voxels(recipe, fids, theirs, None, factors, SHOWN, keeps_spectra=True, threads=2)

    theirs = water and theirs[..., : setup.of_water.length]
    transients = run.combine_coils(fids[..., : setup.sampling.length], theirs, None, 1)
    parts = run.separate(recipe.separating, run.average(setup, transients, 1), 1)
    fitted = run.fit(recipe.fitting, parts, 1, mm_per_ratio=factors)
    is_fitted = fitted.figures["status"] == 0
    assert is_fitted.tolist() == [True, False, True, True]
    for name in fitted.figures.dtype.names:
        np.testing.assert_array_equal(found["figures"][name], fitted.figures[name], name)
    for name in fitted.rows.dtype.names:
        np.testing.assert_array_equal(found["rows"][name], fitted.rows[name].astype("f4"), name)
    kept = {"metabolites": fitted.metabolites} | ({"water": parts.water} if setup.water else {})
    assert set(found) == {"rows", "figures", "preview", *kept}
    for name, wanted in kept.items():
        assert (found[name] == np.where(is_fitted[:, None], wanted, 0).astype("c8")).all()

    fit = recipe.fitting.plain.fit
    assert len(found["preview"]) == 3
    assert not found["preview"][1].any()
    if fit.length == 512:
        both = np.stack([fitted.data[3], fitted.fitted[3]])
        curves = spectrum_in(both, fit.dwell_s, fit.band_hz, fill=1)[1].real
        wanted = 255 * (curves - curves.min()) / np.ptp(curves)
        np.testing.assert_allclose(found["preview"][2], wanted, atol=0.5001)
