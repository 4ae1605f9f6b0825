import errno
import subprocess
import sys
import threading
import time
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import nwsmrs
from nwsmrs import InputError, Status
from nwsmrs.simulate import mrsi_scan
from signals import codes, noise, run

MAIN = ("tNAA", "tCr", "tCho")
OBLIQUE = np.array([[0, -15, 0, 5], [16, 0, -18, 6], [12, 0, 24, 7], [0, 0, 0, 1.0]])


@pytest.fixture(scope="module")
def small():
    head = mrsi_scan(grid=(10, 8, 2), lipid=0)
    return replace(head, scan=replace(head.scan, affine=OBLIQUE))


@pytest.fixture(scope="module")
def plain(small):
    return nwsmrs.mrsi(small.scan, threads=1)


def median_errors(result, head, where):
    return np.array(
        [
            np.median(
                np.nan_to_num(abs(result.maps[n][where] / head.amplitude[n][where] - 1), nan=1)
            )
            for n in MAIN
        ]
    )


def assert_same(maps, others):
    for name in ("tNAA", "tCho_sd", "water", "b0", "status"):
        np.testing.assert_array_equal(maps[name], others[name])


def saved(folder):
    return {
        p.name.removesuffix(".nii.gz"): np.asarray(nib.load(p).dataobj)
        for p in (folder / "maps").iterdir()
    }


@pytest.mark.parametrize(
    ("method", "navigated", "bandwidth", "limit"),
    [
        ("auto", False, 1000, 0.08),
        ("reference", False, 1000, 0.08),
        ("reference", True, 1000, 0.08),
        ("reference", True, 562, 0.1),
    ],
)
def test_accuracy_on_the_head(method, navigated, bandwidth, limit):
    head = mrsi_scan(dwell=1 / bandwidth)
    result = nwsmrs.mrsi(
        head.scan, sidebands=method, navigators=head.navigators if navigated else None
    )
    print(*((100 * median_errors(result, head, own)).round(1) for own in (head.brain, head.lesion)))
    assert median_errors(result, head, head.brain).max() <= limit
    assert median_errors(result, head, head.lesion).max() <= 0.2
    assert np.nanmedian(abs(result.maps["b0"] - head.b0)) < 0.1


def test_both_removals_are_needed(small):
    assert median_errors(nwsmrs.mrsi(small.scan, sidebands="none"), small, small.brain).min() > 0.25
    head = mrsi_scan(grid=(20, 20, 1), lipid=3)
    removed, left = nwsmrs.mrsi(head.scan), nwsmrs.mrsi(head.scan, lipid="none")
    beside = removed.maps["lipid_removed"] == 1
    assert (
        median_errors(removed, head, beside).max() < 0.5 * median_errors(left, head, beside).max()
    )


@pytest.mark.parametrize("ending", [".nii", ".nii.gz"])
def test_files_threads_and_chunks_change_nothing(small, plain, tmp_path, ending):
    nwsmrs.save_scan(small.scan, tmp_path / f"in{ending}")
    assert (
        run("mrsi", tmp_path / f"in{ending}", "-o", tmp_path / "out", "--chunk", 7, "--threads", 3)
        == 0
    )
    assert_same(saved(tmp_path / "out"), plain.maps)
    np.testing.assert_allclose(
        nib.load(tmp_path / "out/maps/tNAA_sd.nii.gz").affine, OBLIQUE, atol=1e-5
    )
    assert sorted(p.name for p in (tmp_path / "out").iterdir()) == [
        "maps",
        "quality.json",
        "report.html",
        "results.csv",
    ]


def test_coils_transients_and_a_water_grid(small, tmp_path):
    def raw(head, transients):
        fid = (
            head.scan.fid[..., None, None, :]
            * np.array([1, 1j, -1])[:, None, None]
            * np.exp(1j * np.arange(transients))[:, None]
        )
        path = tmp_path / f"{transients}.nii"
        nwsmrs.save_scan(
            replace(
                head.scan, fid=fid + 2 * noise(transients, *fid.shape), axes=("DIM_COIL", "DIM_DYN")
            ),
            path,
        )
        return path

    wet, dry = (mrsi_scan(grid=(10, 8, 2), lipid=0, noise=0, water=water) for water in (1, 2e-3))
    for result in (nwsmrs.mrsi(raw(wet, 2)), nwsmrs.mrsi(raw(dry, 4), water=raw(wet, 1))):
        assert median_errors(result, wet, wet.brain).max() < 0.12
        np.testing.assert_allclose(
            result.maps["water"][wet.brain], wet.amplitude["water"][wet.brain], rtol=0.01
        )


def test_bad_voxels_get_a_status_and_cost_no_neighbour(small, plain):
    fid = small.scan.fid.copy()
    fid[4, 4, 0], fid[5, 4, 0, 100] = 0, np.nan
    fid[5, 3, 0] = 4e4 * np.exp((-2j * np.pi * 412 - 60) * np.arange(512) * 1e-3) + noise(0, 512)
    result = nwsmrs.mrsi(replace(small.scan, fid=fid), mask=small.brain)
    assert result.maps["status"][[4, 5, 5, 0], [4, 4, 3, 0], 0].tolist() == [
        Status.NO_SIGNAL,
        Status.NOT_FINITE,
        Status.WEAK_WATER,
        Status.OUTSIDE_MASK,
    ]
    good = result.maps["status"] == 0
    assert good.sum() == small.brain.sum() - 3 and "failed_voxels" in codes(result)
    np.testing.assert_allclose(result.maps["tNAA"][good], plain.maps["tNAA"][good], rtol=0.02)


def test_tissue_maps_give_the_concentration_of_their_fractions(small, tmp_path):
    for name, value in (("gm", 0.6), ("wm", 0.2), ("csf", 0.2)):
        nib.save(nib.Nifti1Image(np.full((10, 8, 2), value), OBLIQUE), tmp_path / f"{name}.nii")
    mapped = nwsmrs.mrsi(
        small.scan, tissue=[tmp_path / f"{name}.nii" for name in ("gm", "wm", "csf")]
    )
    np.testing.assert_allclose(
        mapped.maps["tCr_mm"],
        nwsmrs.mrsi(small.scan, tissue=(0.6, 0.2, 0.2)).maps["tCr_mm"],
        rtol=1e-5,
    )
    assert list(mapped.quality["tissue_fractions"].values()) == pytest.approx([0.6, 0.2, 0.2])


def test_maps_and_a_mask_on_other_grids(small, tmp_path):
    """Both are stored mirrored, the maps on a grid twice as fine."""
    flip = np.diag([-1.0, 1, 1, 1]) + 9 * np.eye(4, k=3)
    nib.save(nib.Nifti1Image(small.brain[::-1].astype("u1"), OBLIQUE @ flip), tmp_path / "mask.nii")
    finer = np.diag([0.5, 0.5, 0.5, 1])
    finer[:3, 3] = -0.25
    fine = np.moveaxis(np.random.default_rng(0).dirichlet([4, 4, 1], (20, 16, 4)), -1, 0)
    paths = [tmp_path / f"{name}.nii.gz" for name in ("gm", "wm", "csf")]
    for path, values in zip(paths, fine, strict=True):
        nib.save(nib.Nifti1Image(values[::-1], OBLIQUE @ flip @ finer), path)
    coarse = fine.reshape(3, 10, 2, 8, 2, 2, 2).mean(axis=(2, 4, 6))
    options = {"mask": tmp_path / "mask.nii", "anatomy": paths[0]}
    found = nwsmrs.mrsi(small.scan, tissue=paths, **options)
    right = nwsmrs.mrsi(small.scan, tissue=coarse, mask=small.brain)
    np.testing.assert_allclose(found.maps["tCr_mm"], right.maps["tCr_mm"], rtol=1e-3)
    assert set(codes(found)) == set(codes(right)) and found.internal.views["backdrop"]
    reliable = small.brain & (found.maps["status"] == 0)
    assert found.quality["tissue_fractions"]["GM"] == pytest.approx(
        coarse[0][reliable].mean(), 1e-3
    )
    found.save(tmp_path / "out")
    np.testing.assert_allclose(
        saved(tmp_path / "out")["CSF"][small.brain], coarse[2][small.brain], atol=1e-3
    )


def test_a_misplaced_mask_or_water_grid_is_told(small, tmp_path):
    def mask(shift_mm):
        image = nib.Nifti1Image(np.ones((10, 8, 2)), OBLIQUE + np.eye(4, k=3) * shift_mm)
        nib.save(image, tmp_path / "mask.nii")
        return tmp_path / "mask.nii"

    moved = nwsmrs.mrsi(small.scan, mask=mask(15))
    assert "image_frame" in codes(moved) and moved.quality["voxels"] == 10 * 7 * 2
    with pytest.raises(InputError, match=r"mask\.nii.*outside the grid"):
        nwsmrs.mrsi(small.scan, mask=mask(900))
    with pytest.raises(InputError, match=r"\(10, 8, 3\).*\(10, 8, 2\)"):
        nwsmrs.mrsi(small.scan, mask=np.ones((10, 8, 3)))
    with pytest.raises(InputError, match=r"position differs by 9\.0 mm"):
        nwsmrs.mrsi(small.scan, water=replace(small.scan, affine=OBLIQUE + np.eye(4, k=3) * 9))


def test_a_killed_run_resumes(tmp_path, capsys):
    head, out = mrsi_scan(grid=(24, 24, 4)), tmp_path / "out"
    nwsmrs.save_scan(head.scan, tmp_path / "in.nii")
    arguments = ["mrsi", str(tmp_path / "in.nii"), "-o", str(out), "--chunk", "16"]
    with subprocess.Popen(
        [sys.executable, "-m", "nwsmrs", *arguments, "--threads", "1"]
    ) as process:
        while len(list(out.glob(".resume/*/*.npz"))) < 3:
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    kept = sorted(out.glob(".resume/*/*.npz"))
    kept[0].write_bytes(kept[0].read_bytes()[:100])
    assert not (out / "maps").exists() and run(*arguments) == 0
    assert f"with {16 * (len(kept) - 1)} of" in capsys.readouterr().err
    assert_same(saved(out), nwsmrs.mrsi(head.scan).maps)


def test_other_settings_do_not_resume(small, tmp_path):
    nwsmrs.mrsi(small.scan, work=tmp_path, sidebands="modulus")
    assert "Resumed" not in " ".join(nwsmrs.mrsi(small.scan, work=tmp_path).notes)
    assert "Resumed" in " ".join(nwsmrs.mrsi(small.scan, work=tmp_path).notes)


def test_a_full_disk_is_named_and_leaves_the_earlier_maps(plain, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    plain.save(tmp_path)
    monkeypatch.setattr(nib.Nifti1Header, "write_to", full)
    with pytest.raises(InputError, match="No space left"):
        plain.save(tmp_path)
    assert_same(saved(tmp_path), plain.maps)


@pytest.mark.usefixtures("swept")
def test_a_cluster_that_loses_a_worker_gives_the_same_maps(small, plain, tmp_path):
    from distributed import LocalCluster

    def kill_one(cluster):
        while not any(tmp_path.glob("*/*.npz")) and not done.wait(0.005):
            pass
        cluster.workers[0].process.process._process.kill()

    done = threading.Event()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        killer = threading.Thread(target=kill_one, args=(cluster,))
        killer.start()
        try:
            result = nwsmrs.mrsi(
                small.scan, scheduler=cluster.scheduler_address, chunk=2, work=tmp_path
            )
        finally:
            done.set()
            killer.join()
    assert_same(result.maps, plain.maps)
