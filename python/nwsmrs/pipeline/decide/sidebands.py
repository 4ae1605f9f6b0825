"""The sideband method of a run, with the reference that it may need."""

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, spectrum_in, times
from nwsmrs.core.axes import arrange
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import LEARNERS, TIMINGS, Options, settled
from nwsmrs.io.scans import load_input
from nwsmrs.kernels.fields import SidebandSetup, packed
from nwsmrs.kernels.lines import Sampling
from nwsmrs.kernels.reference import learn_reference
from nwsmrs.kernels.sidebands import Removal
from nwsmrs.pipeline.decide.transients import Raw, check_samples, decide_combining

# From so many FIDs on, they are a grid that a reference can be learnt from.
_GRID = 8
# NAA lies 2.64 ppm from the water; with a narrower half of the spectrum its foot wraps round.
_NARROW_PPM = 2 * 2.85
# Under these, the mirror images of macromolecules and lactate fall on Glx, and on one another.
_GLX_ALIASED_PPM, _LACTATE_ALIASED_PPM = 6.4, 7.5
_REVISED_RESONANCES, _USUAL_DECAY_S = 6, 0.1
_CHECKED_PPM, _BASELINE_S = (1.8, 4.0), 0.02
_MOST_LEFT = 0.5  # of the metabolites; noise alone makes 0.1 to 0.2 at a usual SNR
_DESCRIPTIONS = {
    "modulus": "the modulus method of Serrai et al. 2002, as a complex signal",
    "auto": "the ringing that the modulus reveals, Wiener-filtered in time and frequency",
    "qz": "the mirror signal and QZ, after Lin et al. 2013",
    "sgsd": "the mirror signal and SGSD, after Lin et al. 2013",
    "reference": "the reference model of Li et al. 2018, with both quadratures",
    "serrai2002": "the magnitude of the FID, with all but the water doubled, as in Serrai et al. 2002",
    "lin2013": "the mirror signal and {solver} on full Hankel matrices of the first {window} samples, "
    "as in Lin et al. 2013",
    "li2018": "sine carriers from {source}, with the metabolites as poles of the truncated FID, "
    "as in Li et al. 2018",
}
_PUBLISHED = ("serrai2002", "lin2013", "li2018")


def _is_narrow(axis: Sampling) -> bool:
    return axis.dwell_s * axis.mhz * _NARROW_PPM > 1


def _navigators(settings: Options, axis: Sampling) -> list[Complexes]:
    """The suppressed and the unsuppressed FID."""
    fids = []
    for source, suppressed in zip(settings["navigators"] or (), (True, False), strict=True):
        scan = load_input(source, settings)[0]
        raw = check_samples(Raw(scan, arrange(scan).fids))
        timings = {name: dict(settings)[name] for name in TIMINGS}
        setup, averaged = decide_combining(raw, None, settled(Options, timings), Log())
        if setup.water.suppressed != suppressed:
            raise InputError(
                f"{scan.name}: --navigators takes the suppressed scan first, then the unsuppressed one"
            )
        if abs(scan.dwell / axis.dwell_s - 1) > 1e-3:
            raise InputError(
                f"{scan.name}: its dwell is {scan.dwell:g} s, the scan's {axis.dwell_s:g} s"
            )
        fids.append(averaged.fids[0])
    return fids


def _tell_published(method: str, window_s: float, *, navigated: bool, log: Log) -> None:
    limit = {
        "serrai2002": "Lines are lost wherever the water has sunk into the noise.",
        "lin2013": f"It corrects only the first {1e3 * window_s:.0f} ms.",
        "li2018": "It cannot follow ringing that does not start as a sine."
        + " The paper needs --navigators; here the scan itself stood in for them."
        * (not navigated),
    }[method]
    log.flag(
        "weaker_method",
        f"--sidebands {method} is a baseline to compare with, and less accurate than auto. {limit}",
    )


def _check_what_is_left(removal: Removal, axis: Sampling, fids: Complexes, log: Log) -> None:
    """Ringing that is left may pass for metabolites, and fit well. The modulus has none."""
    fid = fids[np.nan_to_num(abs(fids[:, 0])).argmax()]
    sampling = len(fid), axis.dwell_s, axis.mhz, axis.search_hz()
    own, sound = (
        _core.separate(fid, packed(one.setup(*sampling)), {"metabolites"}, 1)["metabolites"]
        for one in (removal, Removal(method="modulus"))
    )
    t = times(len(fid), axis.dwell_s)
    window = np.minimum(t / _BASELINE_S, 1) ** 2 * np.exp(-t / _USUAL_DECAY_S)
    spectra = spectrum_in(
        np.array([own - sound, sound]) * window, axis.dwell_s, axis.band(*_CHECKED_PPM)
    )
    left, size = np.linalg.norm(spectra[1], axis=-1)
    if left > _MOST_LEFT * size:
        log.flag(
            "ringing_left",
            f"By the modulus, --sidebands {removal.method} leaves ringing of {left / size:.1f} times "
            "the size of the metabolites. Use --sidebands auto.",
            severe=True,
        )


def removal_for(settings: Options, axis: Sampling, fids: Complexes, log: Log) -> Removal:
    """`fids` are unsuppressed ones to learn from if there are no navigators."""
    method, navigators, reference = settings["sidebands"], settings["navigators"], None
    if method == "auto" and _is_narrow(axis) and (navigators or len(fids) >= _GRID):
        method = "reference"
        log.note("Metabolites alias at this bandwidth, so the reference model was used.")
    log.decide(
        "sidebands", method, f"--sidebands {settings['sidebands']}, at {1 / axis.dwell_s:.0f} Hz"
    )
    source, learns = (
        "the navigators" if navigators else "the scan itself",
        method in LEARNERS,
    )
    if learns or navigators:
        suppressed, teachers = _navigators(settings, axis) if navigators else (None, fids)
        reference = learn_reference(
            teachers,
            axis.dwell_s,
            suppressed=suppressed,
            components=settings["components"],
            order=settings["reference_order"],
            mhz=axis.mhz,
            sine=method == "li2018",
        )
        count = len(reference.frequency)
        listed = ", ".join(f"{hz:.0f}" for hz in np.sort(abs(reference.frequency)))
        log.step(
            "Ringing reference",
            f"{count} resonances from {source}" + f", at {listed} Hz" * (0 < count <= 12),
        )
    window = min(fids.shape[-1] // 2 * 2, _core.LIN2013_WINDOW)
    if method == "none":
        log.flag("sidebands_left", "The sidebands were left in, as asked.")
    else:
        words = {"solver": settings["solver"].upper(), "window": window, "source": source}
        log.step("Sideband removal", _DESCRIPTIONS[method].format(**words))
    if method in _PUBLISHED:
        _tell_published(method, window * axis.dwell_s, navigated=bool(navigators), log=log)
    if method in ("qz", "sgsd") or (method == "reference" and settings["truncation"]):
        log.flag(
            "weaker_method",
            f"On real scans, --sidebands {method}{' with --truncation' * (method == 'reference')} "
            "mostly leaves more ringing than auto does.",
        )
    if _is_narrow(axis) and learns and not navigators:
        log.flag(
            "no_navigators",
            "Metabolites alias at this bandwidth, and without --navigators they can be mistaken for ringing.",
            severe=True,
        )
    width_ppm = 1 / (axis.dwell_s * axis.mhz)
    if width_ppm < _LACTATE_ALIASED_PPM and method != "none" and not learns:
        harmed = "the metabolites" if width_ppm < _GLX_ALIASED_PPM else "lactate, Glx and others"
        log.flag(
            "narrow_bandwidth",
            f"At a bandwidth of {1 / axis.dwell_s:.0f} Hz, mirror images alias onto "
            f"{harmed} with --sidebands {method}. Use --sidebands reference with --navigators.",
            severe=width_ppm < _GLX_ALIASED_PPM,
        )
    order = settings["voxel_order"]
    removal = Removal(
        method=method,
        delta=settings["delta"],
        solver=settings["solver"],
        reference=reference,
        # A higher order could move more than the fit can take back.
        order=0 if order is None and _is_narrow(axis) and method != "li2018" else order,
        truncation=settings["truncation"],
    )
    if method in ("lin2013", "li2018") and not _is_narrow(axis):
        _check_what_is_left(removal, axis, fids, log)
    return removal


def residue_removal(settings: Options, axis: Sampling, length: int) -> SidebandSetup | None:
    """For a suppressed scan, should much water be left. Its modulus needs no reference."""
    method = settings["sidebands"]
    if method == "none" or _is_narrow(axis):
        return None
    removal = Removal(method="modulus" if method == "modulus" else "auto")
    return removal.setup(length, axis.dwell_s, axis.mhz, axis.search_hz())


def ringing_nuisance(removal: Removal, axis: Sampling, length: int) -> list[Complexes]:
    """Where metabolites alias, a sideband can pass for one from its own side. The fit sees both
    sides, so it gets to revise the longest-lived sidebands together with the metabolites."""
    is_truncated = removal.truncation or removal.method == "li2018"
    if removal.reference is None or is_truncated or not _is_narrow(axis):
        return []
    slowest = np.argsort(removal.reference.damping)[:_REVISED_RESONANCES]
    signals = removal.reference.signals(axis.dwell_s, length)[slowest]
    slope = times(length, axis.dwell_s) / _USUAL_DECAY_S
    return [
        1j * part * factor
        for one in signals
        for part in (one.real, one.imag)
        for factor in (1, slope)
    ]
