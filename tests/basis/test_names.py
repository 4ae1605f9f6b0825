"""Whatever an outside basis calls its signals, the sums are right or say why not."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import nwsmrs
from nwsmrs.basis.files import read_tidied
from signals import DWELL, MHZ, codes

SUMS = ("tNAA", "tCr", "tCho", "Glx", "mI")
SAMPLING = {"mhz": MHZ, "dwell": DWELL, "length": 1024, "te": 0.03}
T = np.arange(1024) * DWELL
OTHER_PROGRAM = 70 * np.exp(1j + (2j * np.pi * 0.05 * MHZ - 5) * T)
LONG = {
    "NAA": "N-Acetylaspartate",
    "NAAG": "N-acetyl aspartyl glutamate",
    "Cr": "Creatine",
    "PCr": "Phosphocreatine",
    "GPC": "Glycerophosphocholine",
    "PCho": "Phosphocholine",
    "PE": "Phosphoethanolamine",
    "Glu": "Glutamate",
    "Gln": "Glutamine",
    "GSH": "Glutathione",
    "mI": "myo-Inositol",
}
NAMINGS = {
    "long": lambda k, name: LONG.get(name, name),
    "cut to 6": lambda k, name: LONG.get(name, name)[:6],
    "cut to 8": lambda k, name: LONG.get(name, name)[:8],
    "numbered": lambda k, name: f"met{k:02}",
    "all alike": lambda k, name: "Cr",
    "one unknown": lambda k, name: "Kreatin" if name == "Cr" else name,
}


@cache
def signals():
    basis = nwsmrs.simulate_basis("press", **SAMPLING)
    return dict(zip(basis.names, OTHER_PROGRAM * basis.fids, strict=True))


@cache
def scan():
    return nwsmrs.simulate.svs_scan(length=1024, noise=0.5).scan


def singlet(ppm, protons):
    return OTHER_PROGRAM * protons * np.exp(2j * np.pi * (ppm - 4.65) * MHZ * T)


def written(path, pairs, like=None):
    """Under any names, even repeated ones."""
    names, fids = zip(*pairs, strict=True)
    stand_ins = tuple(f"<{k}>" for k in range(len(names)))
    basis = nwsmrs.Basis(
        stand_ins, np.array(fids), *((like.dwell, like.mhz) if like else (DWELL, MHZ))
    )
    nwsmrs.save_basis(basis, path)
    for file in [path] if path.is_file() else path.iterdir():
        text = file.read_text()
        for stand_in, name in zip(stand_ins, names, strict=True):
            text = text.replace(stand_in, name)
        file.write_text(text)
    return path


def assert_same(found, wanted, names=SUMS, within=0.01):
    assert codes(found) == codes(wanted)
    for name in names:
        assert found[name].mm == pytest.approx(wanted[name].mm, rel=within), name


@pytest.fixture(scope="module")
def wanted(tmp_path_factory):
    return nwsmrs.svs(scan(), basis=written(tmp_path_factory.mktemp("b") / "b", signals().items()))


@pytest.mark.parametrize("file", ["b.basis", "folder"])
@pytest.mark.parametrize("naming", NAMINGS)
def test_any_names_give_the_same_result(wanted, tmp_path, naming, file):
    pairs = [(NAMINGS[naming](k, n), f) for k, (n, f) in enumerate(signals().items())]
    result = nwsmrs.svs(scan(), basis=written(tmp_path / file, pairs))
    assert set(result.estimates) == set(wanted.estimates)
    assert_same(result, wanted, (*SUMS, "Cr", "GPC", "Gln", "NAAG"), 1e-3)
    assert any(" as Cr" in note for note in result.notes)


@pytest.mark.parametrize(
    ("path", "folder"),
    [
        ("basis-press-te35-3t/press_te35_3t_philips.BASIS", "philips-press-te30-3t"),
        ("lcmodel-test/3t.basis", "philips-press-te30-3t"),
        ("basis-slaser-te30-3t", "nws-slaser-3t"),
        ("basis-megapress-off-te68-3t", "nws-megapress-3t"),
    ],
)
def test_real_bases_are_recognised_by_their_spectra(data, tmp_path, path, folder):
    basis, files = read_tidied(data / path), data / folder
    numbered = [(f"met{k:02}", fid) for k, fid in enumerate(basis.fids)]
    wanted, found = (
        nwsmrs.svs(
            files / "suppressed.nii.gz",
            water=files / "unsuppressed.nii.gz",
            basis=written(tmp_path / name, pairs, basis),
        )
        for name, pairs in (("a", zip(basis.names, basis.fids, strict=True)), ("b", numbered))
    )
    (note,) = (note for note in found.notes if "by their spectra" in note)
    for pair in note.rstrip(".").split(": ")[1].split(", "):
        assert pair[9:] == basis.names[int(pair[3:5])]
    assert_same(found, wanted, within=0.05)


def test_a_molecule_in_parts_counts_by_its_singlet(wanted, tmp_path):
    parts = {"Creatine_CH2": singlet(3.913, 2), "Creatine_CH3": singlet(3.027, 3)}
    parts |= {"PCr_CH2": singlet(3.93, 2), "PCr_CH3": singlet(3.029, 3)}
    rest = {name: fid for name, fid in signals().items() if name not in ("Cr", "PCr")}
    result = nwsmrs.svs(scan(), basis=written(tmp_path / "b", (parts | rest).items()))
    assert_same(result, wanted, within=0.04)
    assert "Creatine_CH2" in result and "Creatine_CH3 as Cr, PCr_CH3 as PCr" in str(result.notes)


def test_a_copy_is_left_out_and_a_rival_is_flagged(wanted, tmp_path):
    copied = written(tmp_path / "a", [*signals().items(), ("Cr", signals()["Cr"])])
    result = nwsmrs.svs(scan(), basis=copied)
    assert_same(result, wanted)
    assert "is a copy of Cr" in str(result.notes)
    rival = written(tmp_path / "b", [*signals().items(), ("x", singlet(3.03, 3))])
    result = nwsmrs.svs(scan(), basis=rival)
    assert "basis_names" in codes(result) and not result.reliable
    assert_same(nwsmrs.svs(scan(), basis=rival, leave_out=["x"]), wanted)


def test_other_molecules_keep_their_names(tmp_path):
    hz = [7.6, 4.1, -14, 5.3, 10.4, 10.6, 6, -15]
    groups = {
        "Suc": ([2.394], []),
        "Bet": ([3.255], []),
        "Thr": ([3.578, 4.246, *[1.316] * 3], [[0, 1, 4.9], *([1, k, 6.35] for k in (2, 3, 4))]),
        "2HG": (
            [4.022, 1.825, 1.977, 2.221, 2.272],
            list(zip([0, 0, 1, 1, 1, 2, 2, 3], [1, 2, 2, 3, 4, 3, 4, 4], hz, strict=True)),
        ),
    }
    systems = {
        n: {"groups": [{"shifts_ppm": s, "couplings_hz": j}]} for n, (s, j) in groups.items()
    }
    (path := tmp_path / "s.json").write_text(json.dumps(systems))
    names = ["NAA", "Cr", "GPC", "mI", "Gln", *groups]
    basis = nwsmrs.simulate_basis("press", metabolites=names, spin_systems=path, **SAMPLING)
    result = nwsmrs.svs(scan(), basis=basis)
    assert set(names) <= set(result.estimates) and "basis_names" not in codes(result)
    alone = nwsmrs.Basis(("X",), singlet(1.91, 3)[None], DWELL, MHZ, calibrated=False)
    assert "X" in nwsmrs.svs(scan(), basis=alone)


def test_a_sum_that_lacks_a_part_says_so(wanted):
    assert "lacks" not in str(wanted.notes)
    basis = nwsmrs.simulate_basis("press", metabolites=["NAA", "Cr", "PCr", "GPC"], **SAMPLING)
    notes = str(
        nwsmrs.svs(scan(), basis=replace(basis, names=("NAA", "Creatine", "PCr", "GPC"))).notes
    )
    assert "tNAA lacks NAAG" in notes and "tCho lacks PCho" in notes and "tCr lacks" not in notes
    assert "Glx lacks Gln" in str(nwsmrs.svs(scan(), leave_out=["Gln"]).notes)


def test_a_numbered_basis_of_differences(data, tmp_path):
    source = nwsmrs.load_scan(data / "nws-megapress-3t/suppressed.nii.gz")
    sampling = {"mhz": source.mhz, "dwell": source.dwell, "length": source.length, "te": 0.068}
    basis = nwsmrs.simulate_basis("megapress", edit="difference", **sampling)
    numbered = [(f"met{k}", fid) for k, fid in enumerate(basis.fids)]
    wanted, found = (
        nwsmrs.svs(source, basis=written(tmp_path / name, pairs, basis))["GABA+"].per_tcr
        for name, pairs in (("a", zip(basis.names, basis.fids, strict=True)), ("b", numbered))
    )
    assert found == pytest.approx(wanted, rel=0.05)


def test_a_small_basis_keeps_the_names_that_it_can(tmp_path):
    def fitted(*names):
        fids = [signals()[name] for name in ("NAA", "Cr", "PCr")]
        return nwsmrs.svs(scan(), basis=written(tmp_path / names[2], zip(names, fids, strict=True)))

    assert {"NAA", "Cr", "PCr"} <= set(fitted("a", "b", "c").estimates)
    own = fitted("NAA", "x", "y")
    assert "x" in own and "tCr" not in own and "x looks like Cr" in str(own.notes)
    assert "basis_names" in codes(fitted("NAA", "Cr", "z"))
    assert "PCr" in fitted("NAA", "Cr", "Phosph")
