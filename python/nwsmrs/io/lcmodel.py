"""LCModel's .RAW and .BASIS files."""

from pathlib import Path

import numpy as np

from nwsmrs.core.arrays import Complexes
from nwsmrs.core.basis import Basis
from nwsmrs.core.errors import InputError
from nwsmrs.core.names import apart
from nwsmrs.core.scan import Scan
from nwsmrs.io.namelist import Namelist, complex_numbers, namelists
from nwsmrs.io.text import read_text

# No other program lays out the start of a basis just so.
OUR_BASIS = (
    r" \$SEQPAR\n FWHMBA = .*\n.*\n.*\n SEQ = ' '\n \$END\n \$BASIS1\n.*\n FMTBAS = '\(2E15.6\)',"
)


def _merged(lists: list[Namelist]) -> Namelist:
    return Namelist("", {key: value for one in lists for key, value in one.values.items()}, "")


def _scale(entry: Namelist) -> float:
    tramp, volume, concentration = (entry.number(key) or 1 for key in ("TRAMP", "VOLUME", "CONC"))
    return tramp / volume / concentration


def read_raw(path: Path, dwell: float | None = None, mhz: float | None = None) -> Scan:
    lists = list(namelists(read_text(path), path))
    if not lists or lists[-1].name != "NMID":
        raise InputError(f"{path}: not an LCModel .RAW file: the NMID namelist is missing")
    keys = _merged(lists)
    dwell = dwell or keys.number("DELTAT") or keys.number("DWELLTIME")
    mhz = mhz or keys.number("HZPPPM")
    if not dwell or not mhz or dwell < 0 or mhz < 0:
        raise InputError(f"{path}: the dwell time or frequency is missing; give --dwell and --mhz")
    samples = complex_numbers(lists[-1].body, path) * _scale(keys)
    expected = keys.number("NUNFIL") or len(samples)
    if expected != len(samples):
        raise InputError(f"{path}: {len(samples)} points where NUNFIL says {expected:g}; cut off?")
    is_bruker = keys.values.get("BRUKER", "").upper().lstrip(".").startswith("T")
    header: dict[str, object] = {"SequenceName": keys.values.get("SEQ") or None}
    if (te_ms := keys.number("ECHOT") or 0) > 0:
        header["EchoTime"] = te_ms / 1e3
    return Scan(samples if is_bruker else samples.conj(), dwell, mhz, header=header, name=str(path))


def _lines(values: Complexes) -> str:
    return "".join(f"{z.real:15.6E}{z.imag:15.6E}\n" for z in values)


def _quoted(text: str) -> str:
    return "'" + "".join(c if c.isprintable() and c not in "'\"" else "_" for c in text) + "'"


def write_raw(scan: Scan, path: Path) -> None:
    if scan.fid.size != scan.length:
        raise ValueError(f"a .RAW file holds one FID, but the scan has shape {scan.fid.shape}")
    te = scan.number("EchoTime")
    # LCModel stops at a key it does not know, but reads nothing before its first namelist.
    path.write_text(
        f" &SAMPLING DELTAT={scan.dwell!r}, NUNFIL={scan.length} /\n"
        f" $SEQPAR\n HZPPPM={scan.mhz!r}\n{f' ECHOT={1e3 * te:g}' if te else ''}\n $END\n"
        " $NMID\n ID='nwsmrs', FMTDAT='(2E15.6)'\n VOLUME=1\n TRAMP=1\n $END\n"
        + _lines(scan.fid.ravel().conj())
    )


def read_basis(path: Path) -> Basis:
    lists = list(namelists(read_text(path), path))
    keys = _merged([one for one in lists if one.name in ("SEQPAR", "BASIS1")])
    dwell, length, mhz = (keys.number(key) for key in ("BADELT", "NDATAB", "HZPPPM"))
    if dwell is not None and dwell < 0:
        raise InputError(f"{path}: this basis is encrypted, and only LCModel can read it")
    if not dwell or not length or not mhz:
        raise InputError(f"{path}: not an LCModel basis: BADELT, NDATAB or HZPPPM is missing")
    names: list[str] = []
    fids = []
    for entry in (one for one in lists if one.name == "BASIS"):
        names.append(entry.values.get("METABO") or entry.values.get("ID") or f"signal{len(names)}")
        spectrum = complex_numbers(entry.body, path)
        if len(spectrum) != length:
            raise InputError(
                f"{path}: {names[-1]} has {len(spectrum)} points, not {length:g}; cut off?"
            )
        shift = int((entry.number("ISHIFT") or 0) % length)
        fids.append(np.fft.ifft(np.roll(spectrum, -shift)).conj() * _scale(entry))
    if not names or lists[-1].name != "BASIS":
        raise InputError(f"{path}: the basis is cut off before a signal")
    te_ms = keys.number("ECHOT") or 0
    return Basis(apart(names), np.array(fids), dwell, mhz, te=te_ms / 1e3 if te_ms > 0 else None)


def write_basis(basis: Basis, path: Path) -> None:
    """Zero-filled twice, as LCModel's own are."""
    length = 2 * basis.fids.shape[-1]
    parts = [
        f" $SEQPAR\n FWHMBA = {1 / basis.mhz:.6f},\n HZPPPM = {basis.mhz!r},\n"
        f" ECHOT = {1e3 * basis.te if basis.te else -1:g},\n SEQ = ' '\n $END\n"
        f" $BASIS1\n IDBASI = {_quoted(basis.origin[:78])},\n FMTBAS = '(2E15.6)',\n"
        f" BADELT = {basis.dwell!r},\n NDATAB = {length}\n $END\n"
    ]
    for name, fid in zip(basis.names, basis.fids, strict=True):
        parts.append(
            " $NMUSED\n XTRASH = 0.\n $END\n"
            f" $BASIS\n ID = {_quoted(name)},\n METABO = {_quoted(name)},\n"
            " CONC = 1.,\n TRAMP = 1.,\n VOLUME = 1.,\n ISHIFT = 0\n $END\n"
            + _lines(np.fft.fft(fid.conj(), length))
        )
    path.write_text("".join(parts), encoding="utf-8")
