"""The b-values of a separate water scan, which seldom has the scan's number of transients."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nwsmrs.core.arrays import Booleans, Complexes, Integers, Reals
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import DiffusionOptions
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.decay.bvalues import (
    Weighting,
    listed,
    states_b_values,
    weighting_by,
    weighting_of,
)

_SLOWEST_MM2_PER_S = 1e-4  # water's ADC is more in any tissue and direction, even at a high b
_CLEAR_FALL, _SLIGHT_FALL = 0.3, 0.05  # of the logarithm: more than drift, and than its noise
_LEAST_EXPLAINED = 0.9  # of the variance; motion leaves the rest
_VISIBLE = np.log(50)  # water that has fallen by more may be lost in the noise
_FIRST_PART = 16  # of a FID; it has the most water, and the least noise


def _orders(scan: Weighting, count: int) -> Iterator[tuple[str, Weighting]]:
    """The ways in which `count` transients may go through the scan's conditions."""
    taken = scan.condition[scan.condition >= 0]
    b, of_b = np.unique(scan.b, return_inverse=True)
    plain = Weighting(of_b[taken], b, np.full(len(b), -1), scan.vectors)
    for like, steps in (scan, taken), (plain, plain.condition):
        runs = steps[np.diff(steps, prepend=-1) != 0]
        for order in runs, np.array(list(dict.fromkeys(runs))):
            if count % len(order) == 0:
                for how, spread in ("in blocks", np.repeat), ("in turn", np.tile):
                    own = spread(order, count // len(order))
                    yield how, Weighting(own, like.b, like.direction, like.vectors)


def _explained(logs: Reals, condition: Integers, b: Reals) -> float:
    """The share of the sizes' variance that the conditions explain; 0 unless the water falls."""
    used, index = np.unique(condition, return_inverse=True)
    means = np.bincount(index, logs) / np.bincount(index)
    steps, of_b = np.unique(b[used], return_inverse=True)
    by_b = np.bincount(of_b, means) / np.bincount(of_b)
    least = np.minimum(_SLOWEST_MM2_PER_S * np.diff(steps), _SLIGHT_FALL)
    if ((-np.diff(by_b) < least) & (by_b[:-1] > by_b[0] - _VISIBLE)).any():
        return 0
    return float(1 - np.var(logs - means[index]) / np.var(logs))


def _is_unweighted(logs: Reals, scan: Weighting) -> bool:
    """Whether the water varies less than the scan's b-values would make it."""
    return bool(np.ptp(logs) < min(2 * _SLOWEST_MM2_PER_S * float(np.ptp(scan.b)), _CLEAR_FALL))


def _log_sizes(fids: Complexes) -> tuple[Reals, Booleans]:
    """Of the transients that are not empty, and which those are."""
    start = fids[..., : fids.shape[-1] // _FIRST_PART + 1].astype(complex)
    sizes = np.linalg.norm(start, axis=(1, 2))
    return np.log(sizes[sizes > 0]), sizes > 0


def _given(water: Scan, settings: DiffusionOptions, log: Log) -> Weighting | None:
    """What the options say, if they fit this scan too."""
    if settings["bvals"] is not None or settings["gradients"] is not None:
        with suppress(InputError):
            return weighting_by(water, settings, log)
    return None


def weighting_of_water(
    water: Scan, fids: Complexes, scan: Weighting, settings: DiffusionOptions, log: Log
) -> Weighting:
    """From the options or its header, else by how its water falls. `fids` are by coil and time."""
    given, (logs, filled) = _given(water, settings, log), _log_sizes(fids)
    if given is None and states_b_values(water):
        return weighting_of(water, None, None, (None, None), log, is_water=True)
    if _is_unweighted(logs, scan):
        log.decide("water_b_values", [0.0], "its water does not vary as the scan's b would make it")
        log.note("The water scan is alike in all transients, and was taken to be at b = 0.")
        return Weighting(np.zeros(len(fids), int), np.zeros(1), np.full(1, -1), scan.vectors)
    if given:
        return given
    share, how, best = max(
        (
            (_explained(logs, own.condition[filled], own.b), how, own)
            for how, own in _orders(scan, len(fids))
        ),
        key=lambda found: round(found[0], 2),
        default=(0, "", scan),
    )
    if share < _LEAST_EXPLAINED:
        raise InputError(
            f"the water of its {len(fids)} transients does not follow the scan's "
            f"{listed(np.unique(scan.b))}, in blocks or in turn. Give it as NIfTI-MRS with a Bval of "
            "its own, or give a water scan at b = 0 alone"
        )
    evidence = f"the scan's, {how}, explain {share:.0%} of how its water varies"
    log.decide("water_b_values", best.b.tolist(), evidence)
    log.note(f"The water scan was taken to go through the scan's b-values {how}.")
    return best
