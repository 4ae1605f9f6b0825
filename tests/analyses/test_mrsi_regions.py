"""Images seen through the point-spread function, and the values of regions and tissues."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

import nwsmrs
from heads import empty_scan, placed, save_maps
from nwsmrs import InputError
from nwsmrs.core.log import Log
from nwsmrs.io.grid import Grid
from nwsmrs.pipeline.atlas import read_atlas
from nwsmrs.pipeline.masks import given_mask
from nwsmrs.pipeline.neighbours import noise_correlation
from nwsmrs.pipeline.pooling import Pool
from nwsmrs.pipeline.spread import PointSpread
from nwsmrs.pipeline.tissue import read_tissue
from nwsmrs.simulate import svs_scan
from nwsmrs.simulate._voxel import BRAIN_MM
from signals import noise, run

GRID, K = (12, 9, 1), np.arange(12) - 6
AFFINE = placed((10, 10, 15), (15, -10, 40), GRID)
# Its cells are a tenth of a voxel along x, which it stores last and reversed.
FINE = AFFINE @ [[0, 0, -0.1, 11.45], [0.5, 0, 0, -0.25], [0, 0.5, 0, -0.25], [0, 0, 0, 1]]
X = np.broadcast_to(11.45 - 0.1 * np.arange(120), (18, 2, 120))


def slab_seen(low, high, window):
    """The Fourier series of a slab along x, at the voxels' centres."""
    apart = np.arange(12)[:, None] - (low + high) / 2
    terms = window * np.sinc(K * (high - low) / 12) * np.cos(2 * np.pi * K * apart / 12)
    return terms.sum(axis=1) * (high - low) / 12


@pytest.mark.parametrize("window", [np.ones(12), 0.54 + 0.46 * np.cos(np.pi * K / 6)])
def test_images_are_seen_as_the_closed_form_says(window, tmp_path):
    spread = PointSpread("", window[:, None, None] * np.ones(GRID))
    scan, slab = empty_scan(AFFINE, GRID), (X > 2.3) & (X < 5.8)
    paths = save_maps(tmp_path, [slab * 0.9, ~slab * 0.9, slab * 0 + 0.1], FINE)
    wanted = slab_seen(2.3, 5.8, window)
    grey = read_tissue(scan, {"tissue": paths}, spread).shares[0].reshape(GRID, order="F")
    np.testing.assert_allclose(grey[:, 4, 0], (0.9 * wanted).clip(0, 1), atol=0.005)
    mask = given_mask(paths[0], scan, spread, Log()).reshape(GRID, order="F")
    assert mask[:, 4, 0].tolist() == (wanted > 0.5).tolist()
    (path,) = save_maps(tmp_path, [np.where(slab, 7, 1001 * (X > 5)).astype("i2")], FINE, ["atlas"])
    atlas = read_atlas(scan, path, spread, Log())
    assert atlas.labels[:, 4, 0].tolist() == [0] * 3 + [7] * 3 + [1001] * 6
    np.testing.assert_allclose(atlas.shares[3:6, 4, 0], wanted[3:6].clip(0, 1), atol=0.005)


def test_a_bad_atlas_is_refused(tmp_path):
    def refused(values, affine, words):
        nib.save(nib.Nifti1Image(values, affine), tmp_path / "atlas.nii")
        with pytest.raises(InputError, match=rf"atlas\.nii.*{words}"):
            read_atlas(empty_scan(AFFINE, GRID), tmp_path / "atlas.nii", None, Log())

    refused(X / 12, FINE, "whole numbers")
    refused(np.ones(X.shape), FINE + 900 * np.eye(4, k=3), "no region within")
    refused(np.arange(X.size, dtype="i4").reshape(X.shape), FINE, "anatomical image")


def filtered(values):
    for axis in (0, 1):
        values = 0.54 * values + 0.23 * (np.roll(values, 1, axis) + np.roll(values, -1, axis))
    return values / 0.3974


@pytest.mark.parametrize("is_filtered", [False, True])
def test_the_standard_error_is_the_scatter_of_repeats(is_filtered):
    """Each voxel has a phase of its own, and water that all share."""
    change, random = filtered if is_filtered else np.array, np.random.default_rng(0)
    fid = change(noise(0, 16, 16, 1, 256)) + 1e4 * np.exp(-np.arange(256) / 40)
    scan = nwsmrs.Scan(fid * np.exp(7j * random.random((16, 16, 1, 1))), 1e-3, 123.2)
    places = np.indices((8, 8, 1)).reshape(3, -1) + np.array([[4], [4], [0]])
    correlation = noise_correlation(Grid(scan), places, 256)
    np.testing.assert_allclose(correlation.by_lag[:2, 1], 0.625 * is_filtered, atol=0.04)

    sds = random.uniform(1, 2, (64, 1)).repeat(400, axis=1)
    values = 5 + sds * change(random.standard_normal((16, 16, 1, 400)))[tuple(places)]
    found, stated = Pool(places, correlation).solved(np.ones((64, 1)), values, sds, 0 * sds)
    assert np.std(found) == pytest.approx(np.median(stated), rel=0.12)
    np.testing.assert_allclose(found[0], np.average(values, 0, sds**-2))


@pytest.fixture(scope="module")
def mixed():
    """Grey matter has half as much creatine again, and the two waters are alike."""
    own = {"length": 512, "dwell": 1e-3, "noise": 0}
    rich = BRAIN_MM | {"Cr": 1.5 * BRAIN_MM["Cr"], "PCr": 1.5 * BRAIN_MM["PCr"]}
    grey, white = svs_scan(mm=rich, **own), svs_scan(**own)
    share = np.random.default_rng(0).random((*GRID, 1))
    fid = share * grey.scan.fid.ravel() + (1 - share) * white.scan.fid.ravel()
    scan = replace(grey.scan, fid=fid + noise(0, *GRID, 512), axes=(), affine=AFFINE)
    return scan, share[..., 0], grey, white


def test_regions_and_tissues_of_a_command(mixed, tmp_path):
    scan, share, grey, white = mixed
    nwsmrs.save_scan(scan, tmp_path / "in.nii")
    labels = np.select([X < 3.5, X < 3.7, X < 8.5], [4, 5, 9]).astype("u1")
    (atlas,) = save_maps(tmp_path, [labels], FINE, ["atlas"], ending=".nii.gz")
    maps = save_maps(tmp_path, [0.9 * share, 0.9 - 0.9 * share, 0.1 + 0 * share], AFFINE)
    options = "--atlas", atlas, "--tissue", *maps, "-o", tmp_path / "out"
    assert run("mrsi", tmp_path / "in.nii", *options) == 0
    result = nwsmrs.load_result(tmp_path / "out")
    titles = [(tmp_path / f"out/{n}.csv").read_text().split()[0] for n in ("regions", "results")]
    assert titles[0] == "region,voxels," + titles[1]

    rows = {row["region"]: row for row in result.regions if row["name"] == "tCr"}
    assert {region: row["voxels"] for region, row in rows.items()} == {4: 36, 5: 0, 9: 45}
    values, sds = result["tCr_mm"][4:9], result["tCr_mm_sd"][4:9]
    assert rows[9]["mm"] == pytest.approx(np.average(values, weights=sds**-2), rel=1e-5)
    assert rows[9]["mm_sd"] == pytest.approx(stats.sem(values, None), rel=0.3)
    assert np.isnan(rows[5]["mm"]) and (result["region"][9:] == 0).all()

    found = {(row["tissue"], row["name"]): row for row in result.tissues}
    slope, offset = np.polyfit(
        share.ravel(), result["tCr_mm"].ravel(), 1, w=1 / result["tCr_mm_sd"].ravel()
    )
    assert found["WM", "tCr"]["mm"] == pytest.approx(offset, rel=1e-5)
    assert found["GM", "tCr"]["mm"] == pytest.approx(offset + slope, rel=1e-5)
    for tissue, pure in (("GM", grey), ("WM", white)):
        assert 0.9 * found[tissue, "tCr"]["amplitude"] == pytest.approx(
            pure.amplitude["tCr"], rel=0.05
        )
    molal = [found[t, "tCr"]["molal"] / found[t, "tCr"]["mm"] for t in ("GM", "WM")]
    contents = [result.quality["constants"][f"{t}.water_fraction"] for t in ("GM", "WM")]
    np.testing.assert_allclose(molal, 1 / np.array(contents), rtol=1e-5)


def test_a_tissue_s_ratio_is_that_of_its_amplitudes(mixed):
    """A line through the voxels' ratios would miss it by 2%. Without water, as the waters are alike."""
    scan, share = mixed[:2]
    dry = replace(scan, fid=nwsmrs.remove_water(nwsmrs.remove_sidebands(scan.fid, 1e-3), 1e-3))
    result = nwsmrs.mrsi(dry, suppressed=True, tissue=[share, 1 - share, 0 * share])
    found = {(row["tissue"], row["name"]): row for row in result.tissues}
    for tissue in ("GM", "WM"):
        ratio = found[tissue, "tNAA"]["amplitude"] / found[tissue, "tCr"]["amplitude"]
        assert found[tissue, "tNAA"]["per_tcr"] == pytest.approx(ratio, rel=0.003)


def test_alike_voxels_give_no_tissue_values(mixed):
    result = nwsmrs.mrsi(mixed[0], tissue=np.ones((3, *GRID)) * [[[[0.5]]], [[[0.4]]], [[[0.1]]]])
    assert not result.tissues and "too alike" in " ".join(result.notes)
