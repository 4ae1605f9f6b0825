"""The example `job` gives what `svs` does. NWSMRS_C_JOB holds its path."""

import os
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs.simulate import mrsi_scan, svs_scan
from scans import VARIED
from signals import codes, run


@pytest.fixture
def job(tmp_path):
    if not (program := os.environ.get("NWSMRS_C_JOB")):
        assert os.environ.get("CI") != "true", "CI must set NWSMRS_C_JOB"
        pytest.skip("NWSMRS_C_JOB is not set")

    def stored(scan, name):
        order = [scan.axes.index(tag) for tag in ("DIM_DYN", "DIM_COIL") if tag in scan.axes]
        scan.fid[0, 0, 0].transpose(*order, -1).astype("c8").tofile(tmp_path / name)
        return dict(zip(scan.axes, scan.fid.shape[3:], strict=False))

    def call(scan, water=None):
        sizes = stored(scan, "samples")
        words = [program, "recipe", "samples", sizes.get("DIM_COIL", 1), sizes.get("DIM_DYN", 1)]
        words += ["water", stored(water, "water").get("DIM_DYN", 1)] if water else []
        return subprocess.run(list(map(str, words)), capture_output=True, text=True, cwd=tmp_path)

    return call


def single(scan):
    return scan and replace(scan, fid=scan.fid.astype("c8"))


def printed(done):
    assert done.returncode == 0, done.stderr
    return {name: float(mm) for name, mm in map(str.split, done.stdout.splitlines())}


def assert_agrees(done, result):
    found = printed(done)
    assert list(found) == list(result)
    np.testing.assert_allclose(list(found.values()), [result[name].mm for name in found], rtol=1e-7)
    assert {line.split("(")[1].split(")")[0] for line in done.stderr.splitlines()} == codes(result)
    assert ("unreliable (" not in done.stderr) == result.reliable


@pytest.mark.parametrize("kind", VARIED)
def test_it_agrees_with_svs(job, tmp_path, kind):
    scan, water = map(single, VARIED[kind]()[:2])
    nwsmrs.recipe(scan, water=water).save(tmp_path / "recipe")
    assert_agrees(job(scan, water), nwsmrs.svs(scan, water=water))


def test_a_recipe_serves_other_scans_of_its_protocol(job, tmp_path):
    nwsmrs.save_scan(svs_scan(length=1024).scan, tmp_path / "first.nii")
    assert (
        run("recipe", tmp_path / "first.nii", "-o", tmp_path / "recipe", "--tissue", 0.4, 0.4, 0.2)
        == 0
    )
    other = single(
        svs_scan(length=1024, coils=5, transients=7, offset=-14, linewidth=7, noise=5, seed=4).scan
    )
    assert_agrees(job(other), nwsmrs.svs(other, tissue=(0.4, 0.4, 0.2)))


def test_a_real_scan_with_coils_and_transients(job, tmp_path, data):
    path = data / "siemens-steam-7t-multicoil/unsuppressed.nii.gz"
    assert run("recipe", path, "-o", tmp_path / "recipe") == 0
    scan = single(nwsmrs.load_scan(path))
    assert printed(job(scan))["tNAA"] == pytest.approx(nwsmrs.svs(path)["tNAA"].mm, rel=1e-3)


def test_a_grids_recipe_gives_its_maps(job, tmp_path):
    scan = single(mrsi_scan(grid=(8, 8, 1)).scan)
    nwsmrs.recipe(scan).save(tmp_path / "recipe")
    found = printed(job(replace(scan, fid=scan.fid[3, 4, 0])))
    assert found["tCho"] == pytest.approx(nwsmrs.mrsi(scan)["tCho_mm"][3, 4, 0], rel=1e-6)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda b: b[:-9], "cut off"),
        (lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:], "damaged"),
        (lambda b: b[:16] + struct.pack("<I", 2) + b[20:], "newer"),
        (lambda b: b"hello", "not a recipe"),
    ],
)
def test_a_bad_recipe_is_refused(job, tmp_path, harm, cause):
    scan = svs_scan(length=256).scan
    (tmp_path / "recipe").write_bytes(harm(nwsmrs.recipe(scan, model="singlets").content))
    done = job(scan)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_missing_water_scan_is_refused(job, tmp_path):
    scan, water, _ = VARIED["water scan"]()
    nwsmrs.recipe(scan, water=water).save(tmp_path / "recipe")
    assert "needs a water scan" in job(scan).stderr
