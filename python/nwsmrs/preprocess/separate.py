"""A combined FID parted into water and metabolites, on resonance."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import Complexes, Reals, shifted, times
from nwsmrs._errors import InputError, Log, Status
from nwsmrs._hankel import remove_water
from nwsmrs._reference import WATER_HALF_WIDTH_PPM
from nwsmrs._sidebands import Removal
from nwsmrs.preprocess.kind import WATER_SEARCH_PPM, Axis, tallest

_DESCRIPTIONS = {
    "modulus": "the modulus method of Serrai et al. 2002, as a complex signal",
    "auto": "the ringing that the modulus reveals, Wiener-filtered in time and frequency",
    "qz": "the mirror signal and QZ, after Lin et al. 2013",
    "sgsd": "the mirror signal and SGSD, after Lin et al. 2013",
    "reference": "the reference model of Li et al. 2018, with both quadratures",
}
_OUTPUTS = {"water", "metabolites", "ringing", "water_phase", "noise_shape"}


@dataclass(frozen=True)
class Separated:
    metabolites: Complexes
    water: Complexes | None = None
    """The reference: the scan's own water, or that of the water scan."""
    ringing: Reals | None = None
    phase: Reals | None = None
    """The water's smooth phase."""
    noise_shape: Reals | None = None
    water_hz: float = 0


def sideband_setup(length: int, axis: Axis, removal: Removal) -> _core.SidebandSetup:
    return removal.setup(length, axis.dwell, axis.mhz, axis.around_water(WATER_SEARCH_PPM))


def is_narrow(axis: Axis) -> bool:
    """Whether NAA, 2.64 ppm from the water, reaches round the edge of the spectrum."""
    return axis.dwell * axis.mhz > 0.5 / 2.85


def describe_separation(axis: Axis, removal: Removal, log: Log) -> None:
    method = removal.method
    log.step("Eddy current correction", "the smooth phase of the scan's own water")
    if method != "none":
        log.step("Sideband removal", _DESCRIPTIONS[method])
    log.step("Nuisance peak removal", f"water within {WATER_HALF_WIDTH_PPM} ppm, by HSVD")
    if method in ("qz", "sgsd") or (method == "reference" and removal.truncation):
        log.flag(
            "weaker_method",
            f"On real scans, --sidebands {method} set this way leaves more ringing than auto does.",
        )
    if method not in ("none", "reference") and is_narrow(axis):
        log.flag(
            "narrow_bandwidth",
            f"At a bandwidth of {1 / axis.dwell:.0f} Hz, mirror images alias onto the "
            f"metabolites with --sidebands {method}. Use --sidebands reference.",
            severe=True,
        )


def separate_unsuppressed(fid: Complexes, axis: Axis, removal: Removal, log: Log) -> Separated:
    found = _core.separate(fid, sideband_setup(len(fid), axis, removal), _OUTPUTS, 1)
    if found["status"] and removal.method != "none":
        cause = Status(int(found["status"])).describe()
        log.flag("sidebands_left", f"The sidebands could not be removed ({cause}).", severe=True)
        return separate_unsuppressed(fid, axis, Removal(method="none"), log)
    if found["status"]:
        raise InputError(
            f"the water cannot be modelled ({Status(int(found['status'])).describe()})"
        )
    if found["repaired"]:
        log.step("First sample repair", f"{found['repaired']} spoiled by the receiver's filter")
    describe_separation(axis, removal, log)
    return Separated(
        found["metabolites"],
        found["water"],
        found["ringing"],
        found["water_phase"],
        found["noise_shape"],
        float(found["frequency"]),
    )


def _on_grid(reference: Separated, dwell: float, t: Reals) -> tuple[Complexes, Reals]:
    """The water scan's lineshape and phase at the scan's own times."""
    assert reference.water is not None and reference.phase is not None
    own = times(len(reference.water), dwell)
    beyond = np.maximum(t - own[-1], 0)
    phase = np.interp(t, own, reference.phase)
    decay = np.log(abs(reference.water[0]) / max(abs(reference.water[-1]), 1e-300)) / own[-1]
    water = np.interp(t, own, reference.water) * np.exp(-max(decay, 0) * beyond)
    return water, phase + 2 * np.pi * reference.water_hz * beyond


def without_residual_water(fid: Complexes, axis: Axis, water_hz: float = 0) -> Complexes:
    band = axis.centred(water_hz).around_water(WATER_HALF_WIDTH_PPM)
    clean = remove_water(fid, axis.dwell, band=band, rank=32, threads=1)
    if not np.isfinite(clean).all():
        raise InputError("the residual water cannot be modelled")
    return clean


def residual_water_hz(fid: Complexes, axis: Axis) -> float | None:
    """Where the residual water is, if it is tall enough to be sure of."""
    water_hz, height = tallest(fid, axis, axis.around_water(WATER_SEARCH_PPM))
    singlets = max(
        tallest(fid, own, own.band(1.85, 3.3))[1] for own in (axis, axis.centred(water_hz))
    )
    return water_hz if height > 1.5 * singlets else None


def separate_suppressed(
    fid: Complexes, axis: Axis, water: Complexes | None, water_axis: Axis | None, log: Log
) -> Separated:
    fid, repaired = _core.repair_first_samples(fid, axis.dwell)
    separated = Separated(fid)
    if water is not None and water_axis is not None:
        own_log = Log()
        reference = separate_unsuppressed(water, water_axis, Removal(), own_log)
        lineshape, phase = _on_grid(reference, water_axis.dwell, times(len(fid), axis.dwell))
        mended, count = _core.repair_first_samples(water, water_axis.dwell)
        if not repaired and water_axis.dwell == axis.dwell and water[:count].all():
            # The same filter spoiled both scans.
            fid[:count] *= abs(mended[:count] / water[:count])
            repaired = count
        log.step("Eddy current correction", "the smooth phase of the water scan")
        fid = shifted(fid * np.exp(-1j * phase), axis.dwell, water_axis.water_hz - axis.water_hz)
        separated = Separated(fid, lineshape, water_hz=reference.water_hz)
        axis = axis.centred()
    if repaired:
        log.step("First sample repair", f"{repaired} spoiled by the receiver's filter")
    log.step("Nuisance peak removal", f"water within {WATER_HALF_WIDTH_PPM} ppm, by HSVD")
    water_hz = residual_water_hz(fid, axis)
    water_hz = axis.water_hz if water_hz is None else water_hz
    if separated.water is not None and abs(water_hz) < 0.15 * axis.mhz:
        return replace(separated, metabolites=without_residual_water(fid, axis, water_hz))
    clean = without_residual_water(shifted(fid, axis.dwell, -water_hz), axis)
    return replace(separated, metabolites=clean, water_hz=separated.water_hz + water_hz)
