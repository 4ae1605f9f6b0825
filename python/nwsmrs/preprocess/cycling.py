"""Metabolite cycling (Döring et al. 2018, Eq. 2): the halves' difference holds the metabolites."""

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import EVERYWHERE, Complexes, Integers, times
from nwsmrs._errors import InputError, Log
from nwsmrs._scan import Scan
from nwsmrs.preprocess.axes import CYCLE, axes_tagged, size_of
from nwsmrs.preprocess.kind import WATER_SEARCH_PPM, Axis, tallest, water_over_singlets

_MAX_SHIFT_PPM = 0.25
_MOST_TESTED = 64


def half_indices(fids: Complexes, log: Log) -> tuple[Integers, Integers]:
    """Of alternating transients, those of complete cycles."""
    present = np.append(fids.any(axis=-1), np.zeros(len(fids) % 2, bool)).reshape(-1, 2)
    complete = np.flatnonzero(present.all(axis=1))
    if not len(complete):
        raise InputError("no metabolite cycle is complete")
    if lone := int(present.sum()) - 2 * len(complete):
        log.flag("incomplete_cycle", f"{lone} transient(s) of incomplete cycles were left out.")
    log.step("Metabolite cycling", "metabolites from the halves' difference, water from their sum")
    return 2 * complete, 2 * complete + 1


def offset_from(
    reference: Complexes, fid: Complexes, axis: Axis, band: tuple[float, float]
) -> Complexes:
    """The phasor by which `fid` is ahead of `reference`, per sample."""
    pair = np.array([reference, fid])
    _, shift_hz, phase, _, _ = _core.average(pair, axis.dwell, band, _MAX_SHIFT_PPM * axis.mhz, 1)
    return np.exp(
        1j * (np.diff(phase) + 2 * np.pi * np.diff(shift_hz) * times(len(fid), axis.dwell))
    )


def difference_and_sum(
    first: Complexes, second: Complexes, axis: Axis
) -> tuple[Complexes, Complexes]:
    """Each halved, so that both are on the scale of one transient."""
    if water_over_singlets(first, axis) < 5:
        # Diffusion weighting has left too little water, but the metabolites are each other's negative.
        second = second * offset_from(first, -second, axis, axis.band(1.7, 4)).conj()
        return (first - second) / 2, (first + second) / 2
    water_hz = tallest(first, axis, axis.around_water(WATER_SEARCH_PPM))[0]
    second = (
        second * offset_from(first, second, axis, axis.centred(water_hz).around_water(0.5)).conj()
    )
    # The halves' water differs by more than NAA; matching its size cancels its sidebands too.
    gain = np.clip(np.linalg.norm(first) / np.linalg.norm(second), 0.8, 1.25)
    return (first / np.sqrt(gain) - second * np.sqrt(gain)) / 2, (first + second) / 2


def _alternates(fids: Complexes, axis: Axis) -> bool:
    fids = fids[: min(len(fids) // 2 * 2, _MOST_TESTED)]
    fids = fids.reshape(-1, 2, fids.shape[-1])[fids.any(axis=-1).reshape(-1, 2).all(axis=1)]
    if not len(fids) or water_over_singlets(fids[0, 0], axis) < 20:
        return False
    means = _core.average(
        fids.swapaxes(0, 1), axis.dwell, EVERYWHERE, _MAX_SHIFT_PPM * axis.mhz, 1
    )[0]
    difference, total = difference_and_sum(means[0], means[1], axis)
    own = axis.centred(tallest(total, axis, axis.around_water(WATER_SEARCH_PPM))[0])
    upfield = tallest(difference, axis, own.band(1.85, 3.3))[1]
    # Noise and unstable sidebands are the same on both sides, and cycled lines cancel in the sum.
    downfield = tallest(difference, axis, own.band(6.0, 7.45))[1]
    in_sum = tallest(abs(total) + 0j, axis, axis.centred().band(1.85, 3.3))[1]
    return upfield > 2.2 * max(downfield, in_sum)


def is_cycled(
    scan: Scan, groups: list[Complexes], axis: Axis, stated: bool | None, log: Log
) -> bool:
    """Whether the transients alternate. Unless an axis or the user says so, any group may show it."""
    if size_of(scan, axes_tagged(scan, CYCLE)) == 2 or stated is not None:
        return stated is not False
    found = any(_alternates(fids, axis) for fids in groups)
    if found:
        log.note("The transients alternate as in metabolite cycling, and were treated so.")
    return found


def note_inverted_half(is_first: bool, log: Log) -> None:
    half = "first" if is_first else "second"
    log.note(f"The {half} half of the cycle has the metabolites inverted.")
