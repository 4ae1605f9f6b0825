"""LCModel's .RAW and .BASIS files."""

import re
from pathlib import Path

import numpy as np

from nwsmrs.core.arrays import Complexes, as_fids, times
from nwsmrs.core.basis import MAX_SIGNALS, Basis
from nwsmrs.core.errors import InputError
from nwsmrs.core.names import apart
from nwsmrs.core.scan import Scan
from nwsmrs.io.lcmodel_names import short_names
from nwsmrs.io.namelist import Namelist, complex_numbers, namelists
from nwsmrs.io.sampling import checked_sampling
from nwsmrs.io.text import read_text, to_number
from nwsmrs.kernels.hankel import decompose

_MARK = "nwsmrs: "
# Release 0.1.0 wrote no mark, but no other program lays out the start of a basis just so.
OUR_BASIS = (
    r" \$SEQPAR\n FWHMBA = .*\n.*\n.*\n"
    r"( SEQ = ' '\n \$END\n \$BASIS1\n.*\n FMTBAS = '\(2E15.6\)',"
    rf"|.*\n \$END\n \$BASIS1\n IDBASI = '{_MARK})"
)
_LONGEST_FID, _LONGEST_NAME = 65536, 255  # LCModel's arrays; far more than any molecule needs
# Vespa tells the sampling in comments only, and saves each spectrum as a .RAW beside its FID.
_IN_COMMENTS = (r"Sweep Width *= *(\S+) Hz", r"B0 Field *= *(\S+) MHz")
_SPECTRUM = "FFTd to be in the FREQUENCY domain"


def _merged(lists: list[Namelist]) -> Namelist:
    return Namelist("", {key: value for one in lists for key, value in one.values.items()}, "")


def _scale(entry: Namelist) -> float:
    tramp, volume, concentration = (entry.number(key) or 1 for key in ("TRAMP", "VOLUME", "CONC"))
    return tramp / volume / concentration


def _is_true(keys: Namelist, key: str) -> bool:
    return keys.values.get(key, "").upper().lstrip(".").startswith("T")


def _simultaneous(samples: Complexes, dwell: float) -> Complexes:
    """Sequential sampling takes each imaginary part half a dwell after its real part.

    LCModel moves them back by Fourier interpolation, which rings where a FID starts. Unsuppressed
    water would make that large, so the lines above the noise are moved exactly instead.
    """
    late = as_fids(samples.imag.astype(complex), shortest=32, name="the FID")
    poles = decompose(late, dwell, rank=None, threads=1)
    lasting = abs(poles.damping) * dwell < 1
    rates = (2j * np.pi * poles.frequency - poles.damping)[lasting]
    lines = np.exp(np.outer(times(len(late), dwell), rates)) * poles.amplitude[lasting]
    rest = np.fft.fft(late - lines.sum(axis=1), 2 * len(late))
    rest = np.fft.ifft(rest * np.exp(-1j * np.pi * np.fft.fftfreq(len(rest))))[: len(late)]
    return samples.real + 1j * (lines @ np.exp(-rates * dwell / 2) + rest).real


def is_signal(path: Path) -> bool:
    return _SPECTRUM not in read_text(path)


def read_raw(
    path: Path, dwell: float | None = None, mhz: float | None = None, *, override: bool = True
) -> Scan:
    """Without `override`, `dwell` and `mhz` only stand in for those that the file lacks."""
    text = read_text(path)
    lists = list(namelists(text, path))
    if not lists or lists[-1].name != "NMID":
        raise InputError(f"{path}: not an LCModel .RAW file: the NMID namelist is missing")
    if _SPECTRUM in text:
        raise InputError(f"{path}: holds a spectrum; give the .RAW file of its FID")
    keys, comments = _merged(lists), text.removesuffix(lists[-1].body)
    width_hz, told_mhz = (
        to_number(found[1]) if (found := re.search(pattern, comments)) else None
        for pattern in _IN_COMMENTS
    )
    own_dwell = keys.number("DELTAT") or keys.number("DWELLTIME") or (width_hz and 1 / width_hz)
    own_mhz = keys.number("HZPPPM") or told_mhz
    if override:
        dwell, mhz = checked_sampling(path, dwell or own_dwell, mhz or own_mhz)
    else:
        dwell, mhz = checked_sampling(path, own_dwell or dwell, own_mhz or mhz)
    samples = complex_numbers(lists[-1].body, path) * _scale(keys)
    expected = keys.number("NUNFIL") or len(samples)
    if expected != len(samples):
        raise InputError(f"{path}: {len(samples)} points where NUNFIL says {expected:g}; cut off?")
    header: dict[str, object] = {"SequenceName": keys.values.get("SEQ") or None}
    if (te_ms := keys.number("ECHOT") or 0) > 0:
        header["EchoTime"] = te_ms / 1e3
    notes: tuple[str, ...] = ()
    # To LCModel, sequential data have Bruker's sense of rotation, whatever BRUKER says.
    if _is_true(keys, "SEQACQ"):
        samples = _simultaneous(samples, dwell)
        notes = ("The file was sampled sequentially (SEQACQ), which was corrected.",)
    elif not _is_true(keys, "BRUKER"):
        samples = samples.conj()
    return Scan(samples, dwell, mhz, header=header, name=str(path), notes=notes)


def _lines(values: Complexes) -> str:
    return "".join(f"{z.real:15.6E}{z.imag:15.6E}\n" for z in values)


def _quoted(text: str) -> str:
    return "'" + "".join(c if c.isprintable() else "_" for c in text).replace("'", "''") + "'"


def write_raw(scan: Scan, path: Path) -> None:
    if scan.fid.size != scan.length:
        raise ValueError(f"a .RAW file holds one FID, but the scan has shape {scan.fid.shape}")
    te = scan.number("EchoTime")
    # LCModel stops at a key it does not know, but reads nothing before its first namelist.
    path.write_text(
        f" &SAMPLING DELTAT={scan.dwell!r}, NUNFIL={scan.length} /\n"
        f" $SEQPAR\n HZPPPM={scan.mhz!r}\n{f' ECHOT={1e3 * te:g}' if te else ''}\n $END\n"
        " $NMID\n ID='nwsmrs', FMTDAT='(2E15.6)'\n VOLUME=1\n TRAMP=1\n $END\n"
        + _lines(scan.fid.ravel().conj()),
        "utf-8",
        newline="\n",
    )


def _names(entries: list[Namelist], is_ours: bool) -> list[str]:
    """We keep the whole name in ID. It counts unless somebody has changed METABO since."""
    wholes = [entry.values.get("ID") or f"signal{k}" for k, entry in enumerate(entries)]
    given = [entry.values.get("METABO") for entry in entries]
    expected = short_names(wholes) if is_ours else [None] * len(entries)
    return [
        own if own and own != short else whole
        for own, short, whole in zip(given, expected, wholes, strict=True)
    ]


def read_basis(path: Path) -> Basis:
    lists = list(namelists(read_text(path), path))
    keys = _merged([one for one in lists if one.name in ("SEQPAR", "BASIS1")])
    dwell, length, mhz = (keys.number(key) for key in ("BADELT", "NDATAB", "HZPPPM"))
    if dwell is not None and dwell < 0:
        raise InputError(f"{path}: this basis is encrypted, and only LCModel can read it")
    if not dwell or not length or not mhz:
        raise InputError(f"{path}: not an LCModel basis: BADELT, NDATAB or HZPPPM is missing")
    entries, fids = [one for one in lists if one.name == "BASIS"], []
    if len(entries) > MAX_SIGNALS:
        raise InputError(f"{path}: more than {MAX_SIGNALS} signals")
    names = _names(entries, keys.values.get("IDBASI", "").startswith(_MARK.strip()))
    for name, entry in zip(names, entries, strict=True):
        spectrum = complex_numbers(entry.body, path)
        if len(spectrum) != length:
            raise InputError(f"{path}: {name} has {len(spectrum)} points, not {length:g}; cut off?")
        shift = int((entry.number("ISHIFT") or 0) % length)
        fids.append(np.fft.ifft(np.roll(spectrum, -shift)).conj() * _scale(entry))
    if not names or lists[-1].name != "BASIS":
        raise InputError(f"{path}: the basis is cut off before a signal")
    te_ms = keys.number("ECHOT") or 0
    return Basis(apart(names), np.array(fids), dwell, mhz, te=te_ms / 1e3 if te_ms > 0 else None)


def write_basis(basis: Basis, path: Path) -> None:
    """Zero-filled twice, as LCModel's own are."""
    length = 2 * basis.fids.shape[-1]
    if length > 2 * _LONGEST_FID:
        raise ValueError(f"LCModel takes at most {_LONGEST_FID} points, not {length // 2}")
    # It warns of a PRESS basis for a STEAM scan and the reverse, and knows no other sequence.
    sequence = re.match(r"simulated (PRESS|STEAM) ", basis.origin)
    parts = [
        f" $SEQPAR\n FWHMBA = {1 / basis.mhz:.6f},\n HZPPPM = {basis.mhz!r},\n"
        f" ECHOT = {1e3 * basis.te if basis.te else -1:g},\n"
        f" SEQ = '{sequence[1] if sequence else ' '}'\n $END\n"
        f" $BASIS1\n IDBASI = {_quoted((_MARK + basis.origin)[:78])},\n FMTBAS = '(2E15.6)',\n"
        f" BADELT = {basis.dwell!r},\n NDATAB = {length}\n $END\n"
    ]
    for name, short, fid in zip(basis.names, short_names(basis.names), basis.fids, strict=True):
        parts.append(
            " $NMUSED\n XTRASH = 0.\n $END\n $BASIS\n"
            f" ID = {_quoted(name[:_LONGEST_NAME])},\n METABO = {_quoted(short)},\n"
            " CONC = 1.,\n TRAMP = 1.,\n VOLUME = 1.,\n ISHIFT = 0\n $END\n"
            + _lines(np.fft.fft(fid.conj(), length))
        )
    path.write_text("".join(parts), "utf-8", newline="\n")
