"""A scan gives the same numbers through every door."""

from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs.simulate import diffusion_scan, svs_scan
from scans import VARIED, copies
from signals import codes

COLUMNS = {"amplitude": "", "amplitude_sd": "_sd", "mm": "_mm", "mm_sd": "_mm_sd"}


def assert_agree(scan, water=None, **options):
    voxel = nwsmrs.svs(scan, water=water, **options)
    grid = nwsmrs.mrsi(copies(scan), water=water and copies(water), **options)
    for name, estimate in voxel.estimates.items():
        for column, ending in COLUMNS.items():
            if name + ending in grid:
                wanted = getattr(estimate, column)
                np.testing.assert_allclose(grid[name + ending], wanted, rtol=1e-6, err_msg=name)
    assert set(voxel) <= set(grid)
    np.testing.assert_allclose(grid["snr"], voxel.quality["snr"], rtol=1e-6)
    assert {(f.code, f.severe) for f in grid.flags} == {(f.code, f.severe) for f in voxel.flags}
    assert ((grid["status"] == 0) == voxel.reliable).all()
    assert grid.quality["decisions"] == voxel.quality["decisions"]
    return voxel


@pytest.mark.parametrize("kind", VARIED)
def test_a_voxel_and_a_grid_of_its_copies_agree(kind):
    scan, water, expected = VARIED[kind]()
    result = assert_agree(scan, water)
    assert expected(result), (result.flags, result.quality["decisions"])


@pytest.mark.parametrize(
    "options",
    [
        {"sidebands": "reference"},
        {"sidebands": "qz"},
        {"model": "singlets"},
        {"ppm_range": (1.8, 4.0), "baseline": 2, "tissue": (0.5, 0.3, 0.2)},
        {"lipid": "always"},
        {"phantom": True},
    ],
    ids=str,
)
def test_they_agree_under_options(options):
    assert_agree(svs_scan(length=512, noise=1).scan, **options)


@pytest.mark.parametrize(
    ("name", "with_water"),
    [
        ("nws-slaser-3t/unsuppressed", False),
        ("philips-press-te30-3t/suppressed", False),
        ("philips-press-te30-mm-3t/suppressed", True),
        ("siemens-steam-7t-multicoil/suppressed", True),
        ("ge-phantom-1p5t/scan-16/unsuppressed", False),
        ("siemens-slaser-7t-spinal-cord/long-te/suppressed", True),
    ],
)
def test_they_agree_on_real_scans(data, name, with_water):
    path = data / f"{name}.nii.gz"
    water = nwsmrs.load_scan(path.with_name("unsuppressed.nii.gz")) if with_water else None
    assert_agree(nwsmrs.load_scan(path), water)


def test_diffusion_runs_the_same_steps_and_checks():
    scan = VARIED["echo"]()[0]
    scan = replace(scan, fid=scan.fid * np.exp(-50 * np.arange(scan.length) * scan.dwell))
    fids, listed = (
        scan.fid[0, 0, 0] * [[1], [0.8], [0.6]],
        {"dim_5_header": {"Bval": [0, 1000, 2000]}},
    )
    series = replace(scan, fid=fids, axes=("DIM_USER_0",), header=scan.header | listed)
    voxel, decay = nwsmrs.svs(scan), nwsmrs.diffusion(series, motion="none")
    assert decay.quality["echo_top_sample"] == voxel.quality["echo_top_sample"] > 0
    assert "broad_lines" in codes(voxel) & codes(decay)
    assert decay.quality["snr"] == pytest.approx(voxel.quality["snr"], rel=1e-6)
    for name in ("tNAA", "water"):
        own, theirs = decay.estimates[name], voxel[name]
        assert own.amplitude_sd / own.amplitude == pytest.approx(
            theirs.amplitude_sd / theirs.amplitude, rel=1e-6
        )


def test_the_waters_uncertainty_is_near_its_scatter():
    found = [
        nwsmrs.svs(svs_scan(length=512, noise=20, seed=seed).scan, model="singlets")["water"]
        for seed in range(30)
    ]
    assert 0.5 < np.std([e.amplitude for e in found]) / np.mean([e.amplitude_sd for e in found]) < 2


def test_every_guess_is_recorded_with_its_evidence():
    decisions = nwsmrs.diffusion(diffusion_scan(transients=8, length=512).scan).quality["decisions"]
    assert {
        "cycled",
        "suppressed",
        "inverted_half",
        "echo_top",
        "sequence",
        "basis",
        "mirrored",
    } <= set(decisions)
    assert all(own["evidence"] for own in decisions.values())
