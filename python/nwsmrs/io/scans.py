"""Scans from and to files of any supported format."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nwsmrs.core import waters
from nwsmrs.core.arrays import PathLike
from nwsmrs.core.axes import COILS, axes_tagged, size_of
from nwsmrs.core.errors import InputError, naming
from nwsmrs.core.options import Options, listed
from nwsmrs.core.scan import MOST_NOISE_SAMPLES, Scan
from nwsmrs.io import conditions, jmrui, lcmodel, nifti
from nwsmrs.io.formats import Format, by_content, by_ending, with_nifti_ending
from nwsmrs.io.mrd import files as mrd
from nwsmrs.io.output import staged
from nwsmrs.io.vendor import files as vendor
from nwsmrs.io.vendor import folders, parts, philips

NO_PLACE = "The file's format gives the voxel no size or place."
_AS_STRONG = 0.8  # times a water scan; a scan with less has been suppressed
_NOISE_PEAK = 50  # over the median power; noise alone passes it once in 10¹⁵ samples


def _unplaced(scan: Scan) -> Scan:
    return replace(scan, notes=(*scan.notes, NO_PLACE))


def format_of(path: Path) -> Format | None:
    """None for a folder, and for a member of Bruker's or Varian's."""
    if path.is_dir():
        return None
    found = by_content(path) or philips.kind_of_samples(path) or by_ending(path)
    if found is None and path.name not in folders.MEMBERS:
        raise InputError(
            f"{path}: not a format that nwsmrs knows: NIfTI-MRS, MRD, LCModel .RAW, jMRUI text, DICOM, "
            "twix, RDA, SDAT, a P-file, or a Bruker or Varian scan. If it is packed, unpack it"
        )
    return found


def files_behind(path: Path) -> list[Path]:
    """All that reading it may open: a folder's files, or a file with its namesakes."""
    if ".nii" in path.name.lower() and path.is_file():
        return [path]
    whole = folders.scan_folder(path) or path
    stem = path.stem.casefold()
    found = (
        whole.rglob("*")
        if whole.is_dir()
        else (p for p in path.parent.iterdir() if p.stem.casefold() == stem)
    )
    return sorted(own for own in found if own.is_file())


def _read(path: Path, dwell: float | None, mhz: float | None) -> tuple[Scan, Scan | None]:
    with naming(path):
        found = format_of(path)
        if found in (Format.NIFTI, Format.PACKED_NIFTI):
            with with_nifti_ending(path, found) as named:
                return replace(nifti.read(named, dwell, mhz), name=str(path)), None
        if found == Format.MRD:
            return mrd.read(path, dwell, mhz), None
        if found == Format.LCMODEL:
            return _unplaced(lcmodel.read_raw(path, dwell, mhz)), None
        if found == Format.JMRUI:
            fids, own_dwell, own_mhz, _ = jmrui.read(path, dwell, mhz)
            scan = Scan(fids, dwell or own_dwell, mhz or own_mhz, axes=("DIM_DYN",), name=str(path))
            return _unplaced(scan), None
        return vendor.read(path, found, dwell, mhz)


def load_input(source: PathLike | Scan, settings: Options) -> tuple[Scan, Scan | None]:
    """The scan with the options applied, and the water reference that its file may hold."""
    dwell, mhz = settings["dwell"], settings["mhz"]
    scan, water = (source, None) if isinstance(source, Scan) else _read(Path(source), dwell, mhz)

    def applied(own: Scan) -> Scan:
        if settings["conjugate"]:
            own = replace(
                own, fid=own.fid.conj(), noise=None if own.noise is None else own.noise.conj()
            )
        return replace(own, dwell=dwell or own.dwell, mhz=mhz or own.mhz)

    return applied(scan), water and applied(water)


def marked_by_name(water: Scan) -> Scan:
    """Only its name says that a file fresh from spec2nii is for eddy currents."""
    is_fresh = "spec2nii" in str(water.header.get("ConversionMethod"))
    is_fresh &= not water.header.get("ProcessingApplied")
    is_eddy = is_fresh and re.search(rf"({parts.EDDY})\.nii(\.gz)?$", water.name)
    return waters.for_eddy_currents(water) if is_eddy else water


def load_water(source: PathLike | Scan, own: Scan | None, settings: Options) -> Scan:
    """What `--water` names. `own` came with the scan, and still serves for its eddy currents."""
    named, held = load_input(source, settings)
    water, eddy = waters.parted(held or marked_by_name(named))
    if held and not water and waters.strength(named) > _AS_STRONG * waters.strength(held):
        water = named
    return waters.joined(water, (own and water and waters.parted(own)[1]) or eddy) or named


def load_pair(
    scan: PathLike | Scan, water: PathLike | Scan | None, settings: Options
) -> tuple[Scan, Scan | None]:
    """The scan, and its water scan: the one named, or else its file's own."""
    loaded, own = load_input(scan, settings)
    if others := listed(settings["edit_files"]):
        pairs = [(loaded, own), *(load_input(other, settings) for other in others)]
        loaded = conditions.joined([each for each, _ in pairs])
        # Editing pulses may have saturated the water of some.
        own = max(filter(None, (each for _, each in pairs)), key=waters.strength, default=None)
    return loaded, own if water is None else load_water(water, own, settings)


def with_noise(scan: Scan, source: PathLike | Scan, settings: Options) -> Scan:
    """All of the `source`'s samples, by coil, become the scan's noise scan."""
    given = load_input(source, settings)[0]
    coils, wanted = axes_tagged(given, COILS), size_of(scan, axes_tagged(scan, COILS))
    if (count := size_of(given, coils)) != wanted:
        raise InputError(f"{given.name}: it has {count} coil(s), but {scan.name} has {wanted}")
    first = [3 + axis for axis in coils]
    noise = np.moveaxis(given.fid, first, range(len(first))).reshape(count, -1)[
        :, :MOST_NOISE_SAMPLES
    ]
    if not (noise.any() and np.isfinite(noise).all()):
        raise InputError(
            f"{given.name}: it holds no noise, but zeros or samples that are not finite"
        )
    if (abs(noise) ** 2).max() > _NOISE_PEAK * np.median(abs(noise) ** 2, axis=1).max():
        raise InputError(f"{given.name}: it holds a signal or a spike, and not noise alone")
    return replace(scan, noise=noise)


def load_scan(path: PathLike, *, dwell: float | None = None, mhz: float | None = None) -> Scan:
    """Reads NIfTI-MRS, MRD, LCModel .RAW, jMRUI text, or a vendor's file or folder.

    The format is told by the content. Options override the header.
    """
    return _read(Path(path), dwell, mhz)[0]


def save_scan(scan: Scan, path: PathLike) -> None:
    """Writes NIfTI-MRS (`.nii`, `.nii.gz`) or LCModel `.RAW`, whole or not at all, over any such file."""
    path = Path(path)
    is_raw = path.suffix.lower() in (".raw", ".h2o")
    if not is_raw and not path.name.endswith((".nii", ".nii.gz")):
        raise ValueError(f"path must end in .nii, .nii.gz or .RAW, not {path.name!r}")
    with staged(path.parent, lambda _: True) as folder:
        (lcmodel.write_raw if is_raw else nifti.write)(scan, folder / path.name)
