"""A metabolite-nulled scan, however it was saved, gives the result of its plain mean."""

from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs import InputError
from signals import codes, noise


@pytest.fixture(scope="module")
def folder(data):
    return data / "philips-press-te30-mm-3t"


@pytest.fixture(scope="module")
def nulled(folder):
    return nwsmrs.load_scan(folder / "metabolite_nulled_suppressed.nii.gz")


def fitted(folder, path):
    water = folder / "unsuppressed.nii.gz"
    return nwsmrs.svs(folder / "suppressed.nii.gz", water=water, macromolecules=path)


@pytest.fixture(scope="module")
def wanted(folder):
    return fitted(folder, folder / "metabolite_nulled_suppressed.nii.gz")


def saved(path, scan, fid, *axes, **header):
    nwsmrs.save_scan(replace(scan, fid=fid, axes=axes, header=scan.header | header), path)
    return path


def forms(scan, water):
    fid, t = scan.fid.ravel(), np.arange(scan.length) * scan.dwell
    sd = fid[-300:-50].real.std()
    drift = np.exp(1j * np.linspace(-1, 1, 16)[:, None] * (0.8 + 2 * np.pi * 3 * t))
    coils = np.array([1, -0.8j, 0.5j, -0.7])[:, None]
    return {
        "transients": (fid + sd * noise(0, 8, len(t)), "DIM_DYN"),
        "noisy transients": (fid + 6 * sd * noise(0, 64, len(t)), "DIM_DYN"),
        "drift": (fid * drift + sd * noise(1, 16, len(t)), "DIM_DYN"),
        "coils": (coils * fid + sd * noise(2, 6, 4, len(t)), "DIM_DYN", "DIM_COIL"),
        "water among": (np.vstack([water, fid + sd * noise(3, 8, len(t))]), "DIM_DYN"),
        "empty transients": (np.array([fid, 0 * fid, fid]), "DIM_DYN"),
        "cycled": (np.array([water + fid, water - fid]), "DIM_METCYCLE"),
        "mirrored": (fid.conj(),),
        "off resonance": (fid * np.exp(2j * np.pi * 0.2 * scan.mhz * t),),
        "zero-filled": (np.pad(fid, (0, len(t))),),
    }


def test_every_form_gives_the_same_result(folder, nulled, wanted, tmp_path):
    water = nwsmrs.load_scan(folder / "metabolite_nulled_unsuppressed.nii.gz").fid.ravel()
    assert "macromolecule s" not in str(wanted.notes)
    for form, parts in forms(nulled, water).items():
        found = fitted(folder, saved(tmp_path / "mm.nii", nulled, *parts))
        assert codes(found) == codes(wanted), form
        for name in ("tNAA", "tCr", "tCho"):
            assert found[name].mm == pytest.approx(wanted[name].mm, rel=0.02), form


def test_samples_before_the_echo_are_cut_and_flagged(folder, nulled, wanted, tmp_path):
    fid = nulled.fid.ravel()
    early = np.concatenate([fid[5:0:-1].conj() * (fid[0] / abs(fid[0])) ** 2, fid])
    found = fitted(folder, saved(tmp_path / "mm.nii", nulled, early))
    assert "macromolecule_top" in codes(found)
    assert found["tNAA"].mm == pytest.approx(wanted["tNAA"].mm, rel=0.03)


def test_another_echo_time_is_flagged(folder, nulled, tmp_path):
    path = saved(tmp_path / "mm.nii", nulled, nulled.fid, EchoTime=0.08)
    assert "basis_te" in codes(fitted(folder, path))


def test_a_basis_gives_its_macromolecules(data, folder):
    result = fitted(folder, data / "basis-slaser-te30-3t")
    assert "Mac" in result and "macromolecule s" not in str(result.notes)


def test_the_wrong_file_is_refused_by_name(data, folder, nulled, tmp_path):
    two = np.array([nulled.fid.ravel()] * 2)
    for path, cause in {
        folder / "suppressed.nii.gz": "water and metabolites suppressed",
        folder / "unsuppressed.nii.gz": "water",
        folder / "metabolite_nulled_unsuppressed.nii.gz": "water",
        data / "lcmodel-test/3t.basis": "no macromolecule signal",
        saved(tmp_path / "grid.nii", nulled, two[:, None, None]): "several voxels",
        saved(tmp_path / "edit.nii", nulled, two, "DIM_EDIT"): "or conditions",
        saved(tmp_path / "noise.nii", nulled, noise(0, 2048)): "macromolecule",
        tmp_path / "absent.json": "",
    }.items():
        with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
            fitted(folder, path)
