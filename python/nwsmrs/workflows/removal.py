"""The sideband method of a run, with the reference that it may need."""

import numpy as np

from nwsmrs._arrays import Complexes, times
from nwsmrs._errors import InputError, Log
from nwsmrs._reference import learn_reference
from nwsmrs._sidebands import Removal
from nwsmrs.preprocess.combine import checked, combine
from nwsmrs.preprocess.kind import Axis
from nwsmrs.preprocess.separate import is_narrow
from nwsmrs.workflows.settings import Settings

# From so many FIDs on, they are a grid that a reference can be learnt from.
_GRID = 8


def _navigators(settings: Settings, axis: Axis) -> list[Complexes]:
    """The suppressed and the unsuppressed FID."""
    fids = []
    for source, wanted in zip(settings.navigators or (), (False, True), strict=True):
        scan = settings.load(source)[0]
        combined = combine(scan, checked(scan, Log()), None, Log())
        if combined.unsuppressed != wanted:
            raise InputError(
                f"{scan.name}: --navigators takes the suppressed scan first, then the unsuppressed one"
            )
        if abs(scan.dwell / axis.dwell - 1) > 1e-3:
            raise InputError(
                f"{scan.name}: its dwell is {scan.dwell:g} s, the scan's {axis.dwell:g} s"
            )
        fids.append(combined.fids[0])
    return fids


def removal_for(settings: Settings, axis: Axis, fids: Complexes, log: Log) -> Removal:
    """`fids` are unsuppressed ones to learn from if there are no navigators."""
    method, reference = settings.sidebands, None
    if method == "none":
        log.flag("sidebands_left", "The sidebands were left in, as asked.")
    if method == "auto" and is_narrow(axis) and (settings.navigators or len(fids) >= _GRID):
        method = "reference"
        log.note("Metabolites alias at this bandwidth, so the reference model was used.")
    if method == "reference" or settings.navigators:
        suppressed, teachers = _navigators(settings, axis) if settings.navigators else (None, fids)
        reference = learn_reference(
            teachers,
            axis.dwell,
            suppressed=suppressed,
            components=settings.components,
            order=settings.reference_order,
            mhz=axis.mhz,
        )
        if is_narrow(axis) and not settings.navigators:
            log.flag(
                "no_navigators",
                "Metabolites alias at this bandwidth, and without --navigators they can be "
                "mistaken for ringing.",
                severe=True,
            )
        source = "the navigators" if settings.navigators else "the scan itself"
        listed = ", ".join(f"{hz:.0f}" for hz in np.sort(abs(reference.frequency))[:12])
        log.step(
            "Ringing reference",
            f"{len(reference.frequency)} resonances from {source}"
            + (f", at {listed} Hz" if 0 < len(reference.frequency) <= 12 else ""),
        )
    return Removal(
        method=method,
        delta=settings.delta,
        reference=reference,
        # A higher order could move more than the fit can take back.
        order=0 if settings.voxel_order is None and is_narrow(axis) else settings.voxel_order,
        truncation=settings.truncation,
    )


def ringing_nuisance(removal: Removal, axis: Axis, length: int) -> list[Complexes]:
    """Where metabolites alias, a sideband can pass for one from its own side. The fit sees both
    sides, so it gets to revise the longest-lived sidebands together with the metabolites."""
    if removal.reference is None or removal.truncation or not is_narrow(axis):
        return []
    slowest = np.argsort(removal.reference.damping)[:6]
    signals = removal.reference.signals(axis.dwell, length)[slowest]
    slope = times(length, axis.dwell) / 0.1
    return [
        1j * part * factor
        for one in signals
        for part in (one.real, one.imag)
        for factor in (1, slope)
    ]
