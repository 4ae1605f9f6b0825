"""The manual's pages and snippets, and the small simulated files that those name."""

import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

import nwsmrs
import vendors
from courses import timed_series, write_events
from nwsmrs.io.kspace import to_kspace
from nwsmrs.simulate import diffusion_scan, mrsi_scan, svs_scan
from signals import DWELL, MHZ, noise, voigt
from studies import QUICK, put

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TISSUE = {"gm": 0.6, "wm": 0.3, "csf": 0.1}
_LENGTH, _B = 512, (0, 1000, 2000)
_T = np.arange(_LENGTH) * DWELL
_SAMPLING = {"mhz": MHZ, "dwell": DWELL, "length": _LENGTH}


def blocks(page, *languages):
    """Language and code, in the page's order."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if language in languages or not languages]


def _voxel(**how):
    return svs_scan(**{"length": _LENGTH, "noise": 1} | how).scan


def _grid(**how):
    return mrsi_scan(grid=(6, 6, 1), lipid=0, **how).scan


def _weighted(**how):
    return diffusion_scan(b=_B, transients=8, length=_LENGTH, harmed=0, noise=2, **how).scan


def _in_kspace():
    grid = _grid()
    header = grid.header | {"kSpace": [True, True, False]}
    return replace(grid, fid=to_kspace(grid.fid), header=header)


@cache
def _edited(*ppm):
    """A condition whose editing pulse has these bands."""
    mm = {"NAA": 12, "Cr": 8, "GPC": 1.8, "Glu": 10, "GABA": 2, "GSH": 2}
    pulses = {"editing": [ppm, 7.5], "edit": "on"} if min(ppm) < 6 else {}
    basis = nwsmrs.simulate_basis("megapress", te=0.068, metabolites=mm, **pulses, **_SAMPLING)
    lines = np.array([mm[name] for name in basis.names]) @ basis.fids
    return lines * voigt(_T, 1, 0, 0, 2, 4) + 0.5 * noise(round(10 * sum(ppm)), _LENGTH)


def _mega(fids, axes=()):
    header = {"EchoTime": 0.068, "RepetitionTime": 2.0, "SequenceName": "MEGA-PRESS"}
    return nwsmrs.Scan(np.array(fids), DWELL, MHZ, axes=axes, header=header)


def _image(path, value):
    """Even, and around every simulated voxel and grid."""
    affine = np.diag([10.0, 10, 10, 1])
    affine[:3, 3] = -65
    nib.save(nib.Nifti1Image(np.full((36, 36, 14), value, "f4"), affine), path)


def _rda(path, fid, data):
    """The header is a real file's."""
    real = (data / "siemens-press-te30-rda/vendor/suppressed.rda").read_bytes()
    head = real[: real.index(b"\n", real.index(b">>> End of header")) + 1]
    values = {"TE": 68, "DwellTime": round(1e6 * DWELL), "VectorSize": _LENGTH, "MRFrequency": MHZ}
    for key, value in values.items():
        head = re.sub(rf"(?m)^{key}: [\d.]+".encode(), f"{key}: {value}".encode(), head)
    path.write_bytes(head + fid.conj().astype("c16").tobytes())


def _hermes(path, data):
    fids = np.array([_edited(1.9), _edited(7.5), _edited(4.56), _edited(1.9, 4.56)] * 2)
    spar = data / "philips-press-te30-3t/vendor/suppressed.SPAR"
    vendors.sdat(path, _mega(fids[0]), fids, spar)


def _twix(path):
    """With the water scans that the CMRR sequence takes before and after."""
    each = [_voxel(water=w, seed=k).fid.ravel() for k, w in enumerate([1, 1, *[1e-3] * 4, 1, 1])]
    fids = np.array(each)[:, None] * [[1], [0.5j]] + 0.3 * noise(0, 8, 2, _LENGTH)
    vendors.twix(path, _voxel(), fids, references=(8, 1, 4))


def _dicom(folder, water):
    folder.mkdir()
    scan = _voxel(water=water)
    vendors.siemens_dicom(folder / "1.IMA", scan, scan.fid.ravel())


def _person(folder):
    folder.mkdir()
    scan = _voxel(sequence="slaser", transients=4, seed=int(folder.name[1:]))
    vendors.twix(folder / "meas.dat", scan, scan.fid.reshape(4, 1, -1))
    for name, value in (TISSUE | {"t1": 100}).items():
        _image(folder / f"{name}.nii.gz", value)
    nwsmrs.save_scan(_voxel(water=1e-3), folder / "metab.nii.gz")
    nwsmrs.save_scan(_voxel(), folder / "water.nii.gz")


def _raw_basis(folder):
    folder.mkdir()
    sampling = _SAMPLING | {"dwell": 2.5e-4, "length": 2048}
    basis = nwsmrs.simulate_basis("press", te=0.03, metabolites=["NAA", "Cr"], **sampling)
    for name in basis.names:
        fid = basis[name].conj() * np.exp(-6 * 2.5e-4 * np.arange(2048))
        rows = "".join(f"{x.real:15.6E}{x.imag:15.6E}\n" for x in fid)
        (folder / f"{name}.RAW").write_text(f" $NMID ID='{name}', FMTDAT='(2E15.6)' $END\n{rows}")


def _pulse(path):
    u = np.linspace(-1, 1, 16)
    lobes = np.sinc(3 * u) * np.cos(np.pi / 2 * u)
    rows = (f"{abs(a):.6f}\t{np.pi * (a < 0):.6f}\t; ({k})" for k, a in enumerate(lobes))
    path.write_text("PULSENAME:\town\n\n" + "\n".join(rows))


def _bids(root):
    for seed in (1, 2):
        put(root, f"sub-0{seed}/mrs/sub-0{seed}_svs.nii.gz", _voxel(seed=seed))


_SCANS = {
    "scan.nii.gz": lambda: _voxel(transients=16),
    "suppressed.nii.gz": lambda: _voxel(water=1e-3),
    "water.nii.gz": _voxel,
    "data.RAW": lambda: _voxel(water=1e-3),
    "grid.nii.gz": _grid,
    "grid_suppressed.nii.gz": lambda: _grid(water=1e-3),
    "grid_water.nii.gz": lambda: _grid(seed=1),
    "kspace.nii.gz": _in_kspace,
    "dwi.nii.gz": _weighted,
    "dwi_suppressed.nii.gz": lambda: _weighted(cycled=False, water=1e-3),
    "dwi_water.nii.gz": lambda: _weighted(cycled=False, seed=1),
    "echoes.nii.gz": lambda: timed_series("EchoTime", (0.03, 0.144)),
    "water_echoes.nii.gz": lambda: timed_series("EchoTime", (0.03, 0.1, 0.3, 0.8), csf=0.1),
    "mega.nii.gz": lambda: _mega([_edited(7.5), _edited(1.9)], ("DIM_EDIT",)),
}
_OTHERS = {
    **{f"{name}.nii.gz": lambda path, own=own: _image(path, own) for name, own in TISSUE.items()},
    **dict.fromkeys(("t1.nii.gz", "brain.nii.gz", "aparc+aseg.nii.gz"), lambda p: _image(p, 3)),
    **dict.fromkeys(("s01", "s02"), _person),
    **dict.fromkeys(("out-01", "out-02"), lambda path: nwsmrs.svs(_voxel(), **QUICK).save(path)),
    "data.H2O": lambda path: (
        nwsmrs.save_scan(_voxel(), path.with_name("wet.RAW")),
        shutil.move(path.with_name("wet.RAW"), path),
    ),
    "press.BASIS": lambda path: nwsmrs.save_basis(
        nwsmrs.simulate_basis("press", te=0.03, **_SAMPLING), path
    ),
    "b.txt": lambda path: path.write_text(" ".join(map(str, _B))),
    "events.tsv": lambda path: write_events(path, (0, 24, "rest"), (24, 24, "task")),
    "meas_MID00123.dat": _twix,
    "series_5": lambda path: _dicom(path, 1e-3),
    "series_6": lambda path: _dicom(path, 1),
    "raw_folder": _raw_basis,
    "refocusing.pta": _pulse,
    "bids-folder": _bids,
}
_WITH_A_REAL_HEADER = {
    "on.rda": lambda path, data: _rda(path, _edited(1.9), data),
    "off.rda": lambda path, data: _rda(path, _edited(7.5), data),
    "ref.rda": lambda path, data: _rda(path, voigt(_T, 5e4, 0, 0, 2, 4) + noise(0, _LENGTH), data),
    "hermes.SDAT": _hermes,
}


def provide(code, data):
    """Writes the inputs that the code names into the working folder. `data()` has the real scans."""
    for name in re.findall(r"[\w+.-]+", re.sub(r" -o \S+|#.*", "", code)):
        if (path := Path(name)).exists():
            continue
        if name in _SCANS:
            nwsmrs.save_scan(_SCANS[name](), path)
        elif name in _OTHERS:
            _OTHERS[name](path)
        elif name in _WITH_A_REAL_HEADER:
            _WITH_A_REAL_HEADER[name](path, data())
