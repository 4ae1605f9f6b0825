"""Basis sets from other programs, brought to our names, sense of rotation and scale."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nwsmrs.basis.sources import read_source
from nwsmrs.basis.spins import canonical
from nwsmrs.core.arrays import (
    WATER_PPM,
    Booleans,
    Complexes,
    PathLike,
    positive,
    shifted,
    spectrum_in,
    times,
)
from nwsmrs.core.basis import Basis
from nwsmrs.core.editing import TARGETS_PPM
from nwsmrs.core.errors import InputError
from nwsmrs.core.names import SUMS, apart, is_macromolecule
from nwsmrs.io import fsl, lcmodel
from nwsmrs.io.output import staged
from nwsmrs.io.ownership import holds
from nwsmrs.io.sampling import UnknownSamplingError
from nwsmrs.kernels.hankel import decompose, remove_water
from nwsmrs.kernels.voigt import VoigtLine, fit_voigt

# Singlets that show a basis's scale and reference: shift and protons, the most trusted first.
SINGLET_LINES = {
    "Cr": (3.027, 3),
    "PCr": (3.029, 3),
    "NAA": (2.008, 3),
    "NAAG": (2.042, 3),
    "PCho": (3.208, 9),
    "GPC": (3.212, 9),
    "Cho": (3.185, 9),
    "sI": (3.34, 6),
    "Gly": (3.548, 2),
}
_NEGLIGIBLE = 2e-3
_REFERENCE_PPM = 0.2  # programs differ by up to 0.15 ppm in where they put the water
_SAME_PPM = 0.012  # published tables of shifts differ by so much
_GROWTH_SPAN_S, _CLEAR_GROWTH = 0.5, 1.5  # couplings beat several times within that span


def _height(fids: Complexes, basis: Basis, low_ppm: float, high_ppm: float) -> float:
    band = ((low_ppm - WATER_PPM) * basis.mhz, (high_ppm - WATER_PPM) * basis.mhz)
    t = times(fids.shape[-1], basis.dwell)
    return float(abs(spectrum_in(fids * t * np.exp(-20 * t), basis.dwell, band)[1]).max(initial=0))


def named(basis: Basis) -> Basis:
    """With our spelling of each name that we know."""
    names = apart([canonical(name) for name in basis.names])
    changes = [f"{old} as {new}" for old, new in zip(basis.names, names, strict=True) if old != new]
    note = f"Names in the basis were read as ours: {', '.join(changes)}."
    return replace(basis, names=names, notes=basis.notes + (note,) * bool(changes))


def is_negligible(basis: Basis) -> Booleans:
    """In a basis of edited differences, what editing leaves alone is only rounding."""
    sizes = abs(basis.fids).max(axis=1)
    return sizes <= _NEGLIGIBLE * np.median(sizes)


def _tidied(basis: Basis) -> Basis:
    basis = named(basis)
    if not (1e-7 <= basis.dwell <= 0.02 and 1 <= basis.mhz <= 2000):
        raise ValueError(f"a dwell of {basis.dwell:g} s at {basis.mhz:g} MHz is not plausible")
    names, notes = np.array(basis.names), basis.notes
    faint = np.isin(names, list(SINGLET_LINES)) & is_negligible(basis)
    if faint.any():
        notes += (f"Left out of the basis as next to zero: {', '.join(names[faint])}.",)
    kept = ~faint & (names != "water")
    fids = basis.fids[kept]
    size = abs(fids).max(axis=0, initial=0)
    fids = fids[:, : max(np.flatnonzero(size > 3e-5 * size.max()).max(initial=0) + 1, 32)]
    if _height(fids.conj(), basis, 1, 4) > 2 * _height(fids, basis, 1, 4):
        fids = fids.conj()
        notes += ("The basis was mirrored, which was put right.",)
    reference_hz = (-(WATER_PPM + 0.15) * basis.mhz, -(WATER_PPM - 0.15) * basis.mhz)
    if 4.2 * basis.mhz * basis.dwell < 0.5:
        for fid in fids:
            if _height(fid, basis, -0.1, 0.1) > 0.1 * _height(fid, basis, 0.5, 4.5):
                fid[:] = remove_water(fid, basis.dwell, band=reference_hz, rank=40, threads=1)
    return replace(basis, names=tuple(names[kept].tolist()), fids=fids, notes=notes)


def _singlet(basis: Basis, name: str) -> VoigtLine | None:
    """Fitted from the second sample on, because some programs halve the first."""
    fid, hz = basis[name][1:], (SINGLET_LINES[name][0] - WATER_PPM) * basis.mhz
    poles = decompose(fid, basis.dwell, rank=min(20, len(fid) // 4), threads=1)
    tallest_hz = poles.frequency[np.argmax(abs(poles.frequency - hz) < 0.3 * basis.mhz)]
    if not abs(tallest_hz - hz) < 0.3 * basis.mhz:
        return None
    near = poles.rebuild(abs(poles.frequency - tallest_hz) < 0.1 * basis.mhz)
    line = fit_voigt(near, basis.dwell, threads=1)
    return None if line.status or line.amplitude < 0.2 * abs(fid).max() else line


def shows_its_sampling(basis: Basis) -> bool:
    """The distance between two singlets gives the product of dwell and frequency."""
    return "NAA" in basis.names and "Cr" in basis.names


def _check_sampling(basis: Basis) -> None:
    offsets_ppm = [
        float(line.frequency) / basis.mhz - SINGLET_LINES[name][0]
        for name in ("NAA", "Cr")
        if (line := _singlet(basis, name))
    ]
    if len(offsets_ppm) < 2 or np.ptp(offsets_ppm) > _SAME_PPM:
        raise ValueError(
            f"the basis does not state its sampling, and {basis.dwell:g} s at {basis.mhz:g} MHz puts "
            "NAA and Cr at wrong shifts. In a fit, --dwell and --mhz set the scan's too; convert a "
            "basis that differs first: nwsmrs basis --convert PATH --dwell S --mhz MHZ -o NAME.BASIS"
        )


def read_tidied(path: Path, dwell: float | None = None, mhz: float | None = None) -> Basis:
    """With our names and sense of rotation, without water, zero-filling or reference singlets."""
    try:
        basis = _tidied(read_source(path))
    except UnknownSamplingError:
        basis = _tidied(read_source(path, dwell, mhz))
        if shows_its_sampling(basis):
            _check_sampling(basis)
        note = "The basis does not state its sampling, and was read with"
    else:
        if np.allclose([dwell or basis.dwell, mhz or basis.mhz], [basis.dwell, basis.mhz], 1e-3, 0):
            return basis
        note = "The basis states its own sampling, and keeps"
    note += f" a dwell of {basis.dwell:g} s at {basis.mhz:g} MHz."
    return replace(basis, notes=(*basis.notes, note))


def _growth_per_s(fid: Complexes, dwell: float) -> float:
    """Undamped lines keep their power. A multiplet that gains was stored narrower than the singlets."""
    half = min(int(_GROWTH_SPAN_S / dwell), len(fid) // 2)
    early, late = np.linalg.norm(fid[: 2 * half].reshape(2, half), axis=1)
    return float(np.log(late / early)) / (half * dwell) if late > _CLEAR_GROWTH * early else 0


def _has_singlet(basis: Basis, *names: str) -> bool:
    """Whether one of them stands half as tall at its shift as the edited molecules do anywhere."""
    edited = np.array([basis[name] for name in TARGETS_PPM if name in basis.names])
    return any(
        _height(basis[name], basis, ppm - _REFERENCE_PPM, ppm + _REFERENCE_PPM)
        > _height(edited, basis, 0.5, 4.2) / 2
        for name, (ppm, _) in SINGLET_LINES.items()
        if name in names and name in basis.names
    )


def calibrated(basis: Basis) -> Basis:
    """Scales to one per proton, and takes out the shift, phase and damping of a known singlet."""
    present = [name for name in SINGLET_LINES if name in basis.names]
    if set(TARGETS_PPM) & set(basis.names) and not _has_singlet(basis, *SUMS["tCr"]):
        # In a difference, only what the pulses saturate is left of the singlets.
        present = [name for name in present if _has_singlet(basis, name)]
    if not present:
        return replace(basis, calibrated=False)
    name = present[0]
    ppm, protons = SINGLET_LINES[name]
    hz, line = (ppm - WATER_PPM) * basis.mhz, _singlet(basis, name)
    if line is None:
        raise ValueError(f"{name} has no singlet near {ppm} ppm, so the basis is broken")
    rate = 2j * np.pi * line.frequency - np.pi * line.lorentz
    start = line.amplitude * np.exp(1j * line.phase - rate * basis.dwell)
    fids = basis.fids * (protons / start)
    offset_hz = float(line.frequency) - hz
    if abs(offset_hz) > _SAME_PPM * basis.mhz:
        fids = shifted(fids, basis.dwell, -offset_hz)

    if abs(basis[name][0]) < 0.65 * abs(basis[name][1]):
        fids[:, 0] *= 2

    # The fit brings its own lineshape. A measured basis keeps its damping, or its noise would grow.
    t = times(fids.shape[1], basis.dwell)
    for own_name, fid in zip(basis.names, fids, strict=True):
        own = _singlet(basis, own_name) if own_name in SINGLET_LINES else None
        own = own if own and abs(own.lorentz - line.lorentz) > 0.05 else line
        sharpened = fid * np.exp(np.minimum(np.pi * own.lorentz * t, 12))
        late = abs(sharpened[len(t) // 2 :]).max()
        if not is_macromolecule(own_name) and late < 3 * abs(fid).max():
            fid[:] = sharpened * np.exp(-_growth_per_s(sharpened, basis.dwell) * t)
    return replace(basis, fids=fids, calibrated=True)


def load_basis(path: PathLike, *, dwell: float | None = None, mhz: float | None = None) -> Basis:
    """Reads an LCModel `.BASIS`, jMRUI text, or a folder of FSL-MRS JSON, `.RAW` or jMRUI files.

    `dwell`, in seconds, and `mhz` are for files that do not state them, as plain `.RAW` files.
    """
    path = Path(path)
    dwell = None if dwell is None else positive(dwell, "dwell")
    mhz = None if mhz is None else positive(mhz, "mhz")
    try:
        return replace(calibrated(read_tidied(path, dwell, mhz)), origin=str(path))
    except InputError:
        raise
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def save_basis(basis: Basis, path: PathLike) -> None:
    """Writes an LCModel `.BASIS` file or, for any other name, an FSL-MRS folder.

    Other programs expect damped signals, so 1 Hz of Lorentzian width is added. Only a basis that
    nwsmrs wrote is replaced. LCModel gets its own names, and `load_basis` gives ours back.
    """
    path = Path(path)
    damping = np.exp(-np.pi * times(basis.fids.shape[1], basis.dwell))
    damped = replace(basis, fids=basis.fids * damping)
    if path.suffix.lower() == ".basis":
        with staged(
            path.parent, lambda own: holds(own, lcmodel.OUR_BASIS, at_start=True)
        ) as folder:
            lcmodel.write_basis(named(damped), folder / path.name)
        return
    files = fsl.signal_files(damped)
    if strangers := [p.name for p in path.glob("*.json") if p.name not in files]:
        raise InputError(f"{path}: holds {strangers[0]}, which would become part of the basis")
    with staged(path, lambda own: holds(own, fsl.OUR_SIGNAL)) as folder:
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8", newline="\n")
