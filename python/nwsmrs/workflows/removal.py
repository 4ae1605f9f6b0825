"""The sideband method of a run, with the reference that it may need."""

import numpy as np

from nwsmrs._arrays import Complexes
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
        order=settings.voxel_order,
        truncation=settings.truncation,
    )
