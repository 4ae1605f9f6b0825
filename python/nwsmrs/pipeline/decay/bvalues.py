"""The diffusion weighting of each transient."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs.core.arrays import Booleans, Integers, Reals, positive
from nwsmrs.core.axes import B_KEYS, COILS, CYCLE, MAX_CONDITIONS, TRANSIENTS, axes_tagged, size_of
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import DiffusionOptions
from nwsmrs.core.scan import Scan
from nwsmrs.io.numbers import read_numbers

_GAMMA = 2 * np.pi * 42.577478e6
_DIRECTION_KEYS = ("Bvec", "Bvecs", "Bvector", "Direction", "Directions", "DiffusionDirection")
# Scanners report b in steps of 5 s/mm², with what the imaging gradients add to it.
_REPORTED_STEP, _STEP_SHARE = 5.0, 0.005
UNWEIGHTED = 2 * _REPORTED_STEP
_WIDEST_JITTER = 0.05  # of b
_LEAST_ISOLATION = 4  # the distance to other b-values over the jitter's spread; less is a ramp
_FEWEST_DESIGNED = 4  # transients at a b-value that somebody chose
_SAME_DIRECTION_RAD = np.radians(2)


def listed(b: Iterable[float]) -> str:
    """For a message."""
    return f"b = {', '.join(f'{value:g}' for value in b)} s/mm²"


def b_value(
    gradient: ArrayLike, duration: float, separation: float, *, per_axis: bool = False
) -> Reals:
    """In s/mm², for rectangular pulses (Döring et al. 2018, Eq. 1).

    `gradient` is in T/m with x, y and z on its last axis, or one number for the vector's length.
    With `per_axis` that number is played on all three axes, as in the paper. `duration` is that of one
    pulse and `separation` the diffusion time, in seconds.
    """
    if positive(duration, "duration") > positive(separation, "separation"):
        raise ValueError("duration must not exceed separation")
    strength = np.atleast_1d(np.asarray(gradient, float))
    if strength.shape[-1] not in (1, 3) or not np.isfinite(strength).all():
        raise ValueError("gradient must be finite, with x, y and z on its last axis")
    if per_axis and strength.shape[-1] == 1:
        strength = strength * np.ones(3)
    return (_GAMMA * duration) ** 2 * (strength**2).sum(-1) * (separation - duration / 3) / 1e6


@dataclass(frozen=True)
class Weighting:
    """A condition is the transients of one b-value and direction."""

    condition: Integers
    """Per transient, in the order of `arrange`."""
    b: Reals
    """Per condition, rising."""
    direction: Integers
    """Per condition; -1 if it has none, or serves all."""
    vectors: Reals

    def where(self, filled: Booleans) -> "Weighting":
        """Without the conditions of which no transient is `filled`; theirs becomes -1."""
        kept = np.isin(np.arange(len(self.b)), self.condition[filled])
        condition = np.where(kept, np.cumsum(kept) - 1, -1)[self.condition]
        return Weighting(condition, self.b[kept], self.direction[kept], self.vectors)


@dataclass(frozen=True)
class _Layouts:
    """Which entry of a list each transient takes."""

    by_axis: dict[int, Integers]
    by_count: dict[int, Integers]


def _layouts(scan: Scan) -> _Layouts:
    transients = axes_tagged(scan, TRANSIENTS) + axes_tagged(scan, CYCLE)
    others = [i for i in range(len(scan.axes)) if i not in transients + axes_tagged(scan, COILS)]
    shape = [size_of(scan, [axis]) for axis in others + transients]
    every = np.arange(size_of(scan, others + transients))
    by_axis: dict[int, Integers] = dict(
        zip(others + transients, np.unravel_index(every, shape or [1]), strict=False)
    )
    outer = size_of(scan, others)
    listed = others if outer > 1 else axes_tagged(scan, TRANSIENTS)
    by_count = {size_of(scan, [axis]): by_axis[axis] for axis in listed}
    by_count |= {outer: every // (len(every) // outer), len(every): every}
    return _Layouts(by_axis, {count: own for count, own in by_count.items() if count > 1})


def _from_header(scan: Scan, keys: tuple[str, ...], layouts: _Layouts) -> Any:
    for axis in range(len(scan.axes)):
        for key in keys:
            values = scan.axis_values(axis, key)
            if values is None or axis not in layouts.by_axis:
                continue
            if len(values) != scan.fid.shape[3 + axis]:
                raise InputError(
                    f"the header has {len(values)} values of {key} for an axis of {scan.fid.shape[3 + axis]}"
                )
            try:
                return np.array(values, float)[layouts.by_axis[axis]]
            except (TypeError, ValueError):
                raise InputError(f"the header's {key} is not a list of numbers") from None
    return None


def _in_standard_units(b: Reals, words: str, source: str, log: Log) -> Reals:
    if b.ndim != 1 or not np.isfinite(b).all() or b.min() < 0:
        raise InputError(f"{source}: b-values must be finite numbers, not negative")
    if re.search(r"(?<!m)s\s?/\s?mm", words.lower()):
        return b
    if re.search(r"ms\s?/\s?[µμu]m", words.lower()) or 0 < b.max() <= 50:
        log.note("The b-values were taken to be in ms/µm², and multiplied by 1000.")
        return b * 1e3
    if b.max() >= 1e7:
        log.note("The b-values were taken to be in s/m².")
        return b / 1e6
    if 50 < b.max() <= 100:
        raise InputError(
            f"{source}: b-values up to {b.max():g} may be in s/mm² or ms/µm²; name the unit "
            "in a title line of a --bvals file"
        )
    return b


def _given(values: Any, what: str, layouts: _Layouts, widths: tuple[int, ...]) -> tuple[Reals, str]:
    """A file or a sequence, with one row per transient."""
    counts, words = list(layouts.by_count), ""
    if isinstance(values, str | Path):
        values, words = read_numbers(Path(values), {n * w for n in counts for w in widths}, what)
    array = np.asarray(values, float)
    for width in widths:
        if (
            array.size % width == 0
            and array.size // width in counts
            and (array.ndim < 2 or array.shape[-1] == width or width == 1 == min(array.shape))
        ):
            return array.reshape(-1, width)[layouts.by_count[array.size // width]], words
    raise InputError(
        f"{len(array)} {what} were given, but the scan needs "
        f"{' or '.join(map(str, sorted(counts))) or 'more than one transient'}"
    )


def _is_jitter(values: Reals, counts: Integers, room: float) -> bool:
    """`values` are distinct and rising, with so many transients each; `room` lies around them."""
    spread, middle = np.ptp(values), values.mean()
    if spread > UNWEIGHTED + _WIDEST_JITTER * middle or _LEAST_ISOLATION * spread >= room:
        return False
    is_designed = _FEWEST_DESIGNED <= counts.min() == counts.max()
    return (
        not is_designed or np.diff(values).max(initial=0) <= _REPORTED_STEP + _STEP_SHARE * middle
    )


def _without_jitter(b: Reals, log: Log) -> Reals:
    """Splits the values at their widest gaps until each group is one b-value, taken at its mean."""
    values, index, counts = np.unique(b, return_inverse=True, return_counts=True)
    groups, merged = [(0, len(values), np.inf)], []
    while groups:
        first, end, room = groups.pop()
        own = values[first:end]
        if not _is_jitter(own, counts[first:end], room):
            gaps = np.diff(own)
            cut = first + int(gaps.argmax()) + 1
            groups += [(cut, end, gaps.max()), (first, cut, gaps.max())]
        elif len(own) > 1:
            mean = np.average(own, weights=counts[first:end])
            merged += [f"{own[0]:g} to {own[-1]:g} as {mean:g}"] * (f"{own[0]:g}" != f"{own[-1]:g}")
            own[:] = mean
    if merged:
        log.note(
            "b-values that differ only by the scanner's jitter were taken as one, at their mean: "
            f"{', '.join(merged)} s/mm²."
        )
    return values[index]


def _directions(vectors: Reals | None, b: Reals) -> tuple[Integers, Reals]:
    direction = np.full(len(b), -1)
    if vectors is None or vectors.shape[1:] != (3,):
        return direction, np.zeros((0, 3))
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = vectors / (norms + 1e-300)
    has_one = (norms[:, 0] > 0) & (b > UNWEIGHTED)
    # Reported directions jitter too, and diffusion does not tell one from its opposite.
    left = has_one.copy()
    while left.any():
        first = units[left.argmax()].copy()
        same = left & ~(abs(units @ first) < np.cos(_SAME_DIRECTION_RAD))
        units[same] = (first * np.sign(first[np.argmax(abs(first) > 0.05)])).round(2) + 0.0
        left &= ~same
    distinct, index = np.unique(units[has_one], axis=0, return_inverse=True)
    direction[has_one] = index.ravel()
    return direction, distinct


def states_b_values(scan: Scan) -> bool:
    return _from_header(scan, B_KEYS, _layouts(scan)) is not None


def weighting_of(
    scan: Scan,
    bvals: Any,
    gradients: Any,
    pulses: tuple[Any, Any],
    log: Log,
    *,
    is_water: bool = False,
    per_axis: bool = False,
) -> Weighting:
    """`gradients` are in mT/m, and `pulses` their duration and separation in seconds."""
    layouts = _layouts(scan)
    vectors = _from_header(scan, _DIRECTION_KEYS, layouts)
    if gradients is not None:
        if bvals is not None or None in pulses:
            raise ValueError("gradients need a pulse duration and a diffusion time, and no bvals")
        strengths = _given(gradients, "gradient values", layouts, (3, 1))[0]
        b = b_value(strengths / 1e3, *pulses, per_axis=per_axis)
        if strengths.shape[1] == 1:
            how = "played on all three axes" if per_axis else "the vector's length; see --per-axis"
            log.note(
                f"Each gradient strength was taken as {how}. The highest b is {b.max():.0f} s/mm²."
            )
        vectors = strengths if strengths.shape[1] == 3 else vectors
    elif bvals is not None:
        values, words = _given(bvals, "b-values", layouts, (1,))
        b = _in_standard_units(
            values[:, 0], words, str(bvals) if isinstance(bvals, str | Path) else "bvals", log
        )
    elif (b := _from_header(scan, B_KEYS, layouts)) is not None:
        b = _in_standard_units(b, "", scan.name, log)
    else:
        raise InputError("the header has no b-values (Bval); give them with --bvals")
    b = _without_jitter(b, log)
    if not np.ptp(b) and not is_water:
        raise InputError(f"a single b-value ({b[0]:g} s/mm²) gives no ADC")

    direction, distinct = _directions(vectors, b)
    # Repeats along an axis of their own may be directions that the file does not name.
    steps = [
        own for axis, own in layouts.by_axis.items() if scan.axes[axis] not in TRANSIENTS + CYCLE
    ]
    keys, condition = np.unique(
        np.column_stack([b, direction, *steps]), axis=0, return_inverse=True
    )
    if len(keys) > MAX_CONDITIONS:
        raise InputError(f"{len(keys)} b-values and directions; the limit is {MAX_CONDITIONS}")
    return Weighting(condition.ravel(), keys[:, 0], keys[:, 1].astype(int), distinct)


def weighting_by(scan: Scan, settings: DiffusionOptions, log: Log) -> Weighting:
    """From the options, or else from the header."""
    given = settings["bvals"], settings["gradients"]
    pulses = settings["pulse_duration"], settings["diffusion_time"]
    per_axis = settings["per_axis"] or bool(settings["preset"])
    return weighting_of(scan, *given, pulses, log, per_axis=per_axis)
