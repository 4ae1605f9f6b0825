"""The cleaned grid and its water."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS

import nwsmrs
from heads import placed
from nwsmrs import InputError
from nwsmrs.io import spectra
from nwsmrs.simulate import mrsi_scan
from signals import noise, run


@pytest.fixture(scope="module")
def head():
    made = mrsi_scan(grid=(7, 6, 2), lipid=0)
    header = made.scan.header | {"PatientName": "Doe"}
    affine = placed((20, 25, 10), (10, 20, 30))
    return replace(made, scan=replace(made.scan, affine=affine, header=header))


@pytest.fixture(scope="module")
def kept(head):
    return nwsmrs.mrsi(head.scan, save_spectra=True)


def test_each_voxel_is_what_svs_saves(head, kept):
    for voxel in ((3, 2, 0), (2, 3, 1)):
        alone = nwsmrs.svs(replace(head.scan, fid=head.scan.fid[voxel]))
        for name in ("metabolites", "water"):
            wanted = getattr(alone, name).fid.ravel()
            np.testing.assert_allclose(getattr(kept, name).fid[voxel], wanted, rtol=1e-5, atol=1e-3)
    assert not kept.metabolites.fid[~head.brain].any()
    assert nwsmrs.mrsi(head.scan).metabolites is None


def test_the_files_are_valid_whatever_the_chunks(head, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(spectra, "_SAMPLES_AT_ONCE", 84 * 100)
    nwsmrs.save_scan(head.scan, tmp_path / "in.nii")
    options = "--save-spectra", "--anonymise", "--chunk", 5, "--threads", 2
    assert run("mrsi", tmp_path / "in.nii", "-o", tmp_path / "out", *options) == 0
    for name in ("metabolites", "water"):
        theirs = NIFTI_MRS(tmp_path / f"out/{name}.nii.gz")
        np.testing.assert_array_equal(theirs[:], getattr(kept, name).fid)
        np.testing.assert_allclose(theirs.getAffine("voxel", "world"), head.scan.affine, atol=1e-5)
        keys = theirs.hdr_ext.to_dict()
        assert keys["WaterSuppressed"] == (name == "metabolites") and keys["ProcessingApplied"]
        assert "PatientName" not in keys and theirs.dwelltime == pytest.approx(1e-3)
    assert run("mrsi", tmp_path / "in.nii", "-o", tmp_path / "out") == 0
    assert not list(tmp_path.glob("out/*.nii.gz"))


def test_they_survive_resuming_pickling_loading_and_saving_again(head, kept, tmp_path):
    for is_kept in (False, True, True):
        resumed = nwsmrs.mrsi(head.scan, save_spectra=is_kept, work=tmp_path / "work", chunk=9)
    assert "Resumed" in " ".join(resumed.notes)
    pickle.loads(pickle.dumps(resumed)).save(tmp_path / "a")
    loaded = nwsmrs.load_result(tmp_path / "a")
    loaded.save(tmp_path / "a")
    loaded.save(tmp_path / "b")
    np.testing.assert_array_equal(nwsmrs.load_result(tmp_path / "b").water.fid, kept.water.fid)
    nwsmrs.mrsi(head.scan, save_spectra=True, sidebands="none").save(tmp_path / "a")
    with pytest.raises(InputError, match="changed since"):
        loaded.save(tmp_path / "c")


def test_without_water_there_is_no_water_file_and_zero_filling_stays(tmp_path):
    scan = mrsi_scan(grid=(5, 5, 1), lipid=0, water=1e-3).scan
    scan = replace(scan, fid=np.pad(scan.fid, [(0, 0)] * 3 + [(0, 512)]))
    nwsmrs.mrsi(scan, save_spectra=True).save(tmp_path)
    assert [path.name for path in tmp_path.glob("*.nii.gz")] == ["metabolites.nii.gz"]
    fid = nwsmrs.load_scan(tmp_path / "metabolites.nii.gz").fid[2, 2, 0]
    ppm = 4.65 + np.fft.fftfreq(1024, 1e-3)[abs(np.fft.fft(fid)).argmax()] / scan.mhz
    assert len(fid) == 1024 and ppm == pytest.approx(2.01, abs=0.01)


def test_a_noise_scan_whitens_the_coils(tmp_path):
    """One coil picks up interference that has gone before the FID's tail could show it."""
    scan = mrsi_scan(grid=(5, 5, 1), lipid=0, noise=0).scan
    added = 2 * noise(0, 5, 5, 1, 2, 512)
    added[..., 1, :200] *= 8
    coils = replace(scan, fid=scan.fid[..., None, :] + added, axes=("DIM_COIL",))
    quiet = replace(coils, fid=noise(1, 4, 2, 1000) * [[1], [8]], axes=("DIM_DYN", "DIM_COIL"))
    for name, own in (("grid", coils), ("noise", quiet)):
        nwsmrs.save_scan(own, tmp_path / f"{name}.nii")
    blind = nwsmrs.mrsi(coils).estimates["tNAA"].amplitude_sd
    informed = nwsmrs.mrsi(tmp_path / "grid.nii", noise=tmp_path / "noise.nii")
    assert informed.estimates["tNAA"].amplitude_sd < 0.6 * blind
    for wrong, words in ((scan, "1 coil"), (coils, "not noise alone")):
        with pytest.raises(InputError, match=words):
            nwsmrs.mrsi(coils, noise=wrong)
