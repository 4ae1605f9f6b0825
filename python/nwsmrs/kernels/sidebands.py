"""Removal of the water's gradient sidebands."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import (
    EVERYWHERE,
    Complexes,
    Integers,
    Reals,
    as_fids,
    one_of,
    positive,
    thread_count,
    whole,
)
from nwsmrs.core.options import LEARNERS, NAVIGATED
from nwsmrs.kernels.fields import METHODS, WITH_A_MIRROR, SidebandSetup, half_width_hz, packed
from nwsmrs.kernels.hankel import Poles
from nwsmrs.kernels.reference import (
    RingingReference,
    learn_reference,
    settling_samples,
)


@dataclass(frozen=True)
class SidebandLines:
    """The upfield poles of `qz`, `sgsd` and `lin2013`, largest first, in the water's frame."""

    measured: Poles
    alpha: Complexes
    """The amplitude in the mirror signal over the measured one; 1 without a sideband."""
    corrected: Complexes
    """The amplitude without the sideband (Eq. 7)."""
    delta: float

    def bound(self, noise: float | None = None) -> Reals:
        """The bound of Eq. 8 to 10 on the standard deviation of `abs(corrected)`."""
        own, delta = self.measured, self.delta
        both_sides = replace(
            own,
            frequency=np.concatenate([own.frequency, -own.frequency], -1),
            damping=np.concatenate([own.damping, own.damping], -1),
            amplitude=np.concatenate([own.amplitude, own.amplitude], -1),
        )
        sd = both_sides.bounds(noise).amplitude[..., : own.frequency.shape[-1]]
        # The mirror signal has 1 + delta^2 times the noise; Eq. 10 takes the two as fully correlated.
        return sd * (np.sqrt(1 + delta**2) + abs(delta - 1)) / delta


@dataclass(frozen=True)
class Sidebands:
    """What `find_sidebands` found. Arrays have the FIDs' shape, and `status` that of their batch."""

    clean: Complexes
    """The FID without sidebands, water included."""
    ringing: Reals
    """The oscillating phase that was taken out, in radians."""
    water_phase: Reals
    """The water's smooth phase, in radians: its offset, its frequency and the eddy currents."""
    status: Integers
    lines: SidebandLines | None = None


@dataclass(frozen=True, kw_only=True)
class Removal:
    """A method with its options."""

    method: str = "auto"
    delta: float = 1.0
    rule: str = "significant"
    solver: str = "sgsd"
    reference: RingingReference | None = None
    order: int | None = None
    truncation: int | str | None = None

    def setup(
        self, length: int, dwell: float, mhz: float | None, search_hz: tuple[float, float]
    ) -> SidebandSetup:
        code = METHODS.index(one_of(self.method, "method", METHODS))
        sampling = length, dwell, code, half_width_hz(mhz), search_hz
        delta = positive(self.delta, "delta")
        is_paper = one_of(self.rule, "rule", ("significant", "paper")) == "paper"
        is_qz = one_of(self.solver, "solver", ("sgsd", "qz")) == "qz"
        setup = SidebandSetup(*sampling, delta=delta, paper_rule=is_paper, qz_alone=is_qz)
        if self.reference is None:
            return setup
        if self.reference.is_sine != (self.method == "li2018") and self.method in NAVIGATED:
            raise ValueError("reference must be learnt with sine=True for li2018, and only for it")
        cut = self.truncation or ("auto" if self.reference.is_sine else 0)
        cut = settling_samples(self.reference, dwell, length) if cut == "auto" else cut
        return replace(
            setup,
            reference_signals=self.reference.signals(dwell, length),
            reference_damping_per_s=self.reference.damping,
            order=setup.order if self.order is None else whole(self.order, "order", 0, 4),
            truncation=whole(cut, "truncation", 0, length // 2),
        )


# Packing takes a third of the time of one short FID.
_packed_once = lru_cache(16)(packed)


def _separate(
    fid: ArrayLike,
    dwell: float,
    wanted: set[str],
    removal: Removal,
    mhz: float | None,
    navigators: tuple[ArrayLike, ArrayLike] | None,
    threads: int | None,
) -> dict[str, Any]:
    fids, dwell = as_fids(fid, shortest=16), positive(dwell, "dwell")
    learn = partial(learn_reference, dwell=dwell, mhz=mhz, sine=removal.method == "li2018")
    if navigators is not None:
        if len(navigators) != 2 or removal.method not in NAVIGATED:
            raise ValueError(
                "navigators must be (suppressed, unsuppressed), for reference, li2018 or auto"
            )
        learnt = learn(navigators[1], suppressed=navigators[0])
        removal = replace(removal, reference=learnt)
    elif not fids.size:
        removal = replace(removal, method="none") if removal.method in NAVIGATED else removal
    elif removal.method in LEARNERS and removal.reference is None:
        removal = replace(removal, reference=learn(fids))
    setup = removal.setup(fids.shape[-1], dwell, mhz, EVERYWHERE)
    fields = _packed_once(setup) if setup.reference_signals is None else packed(setup)
    return _core.separate(fids, fields, wanted, thread_count(threads))


def lines_of(found: dict[str, Any], dwell: float, delta: float) -> SidebandLines:
    """From the kernel's `lines` and `clean`."""
    own, rate, length = found["lines"], found["lines"]["rate"], found["clean"].shape[-1]
    frequency, damping = rate.imag / (2 * np.pi * dwell), -rate.real / dwell
    count, status, noise = np.isfinite(rate).sum(-1), found["status"][()], found["noise"][()]
    poles = Poles(frequency, damping, own["amplitude"], count, status, noise, dwell, length)
    return SidebandLines(poles, own["alpha"], own["corrected"], delta)


def find_sidebands(
    fid: ArrayLike,
    dwell: float,
    *,
    method: str = "auto",
    mhz: float | None = None,
    delta: float = 1.0,
    rule: str = "significant",
    solver: str = "sgsd",
    navigators: tuple[ArrayLike, ArrayLike] | None = None,
    reference: RingingReference | None = None,
    order: int | None = None,
    truncation: int | str | None = None,
    threads: int | None = None,
) -> Sidebands:
    """Finds the ringing in unsuppressed FIDs and takes it out.

    `auto`, `modulus` and `serrai2002` also take out `water_phase`, which leaves the water on resonance;
    the others keep the FID's own phase. `mhz` sets the water's band, by default that of 3 T.

    `qz` and `sgsd` take the mirror signal's `delta`, and with `rule="paper"` correct only where
    `abs(alpha) < 1`. `reference` takes `navigators=(suppressed, unsuppressed)` or a learnt
    `reference`, and otherwise learns from the batch; `order` is that of each voxel's filters, and
    `truncation` (samples, or "auto") finds the metabolites as the paper does.

    `serrai2002`, `lin2013` (by the `solver` "sgsd" or "qz", on the first 512 samples) and `li2018` are
    the papers' methods as published, to compare with.
    """
    has_lines = method in WITH_A_MIRROR
    wanted = {"clean", "ringing", "water_phase", "lines" if has_lines else ""}
    removal = Removal(
        method=method,
        delta=delta,
        rule=rule,
        solver=solver,
        reference=reference,
        order=order,
        truncation=truncation,
    )
    found = _separate(fid, dwell, wanted, removal, mhz, navigators, threads)
    lines = lines_of(found, float(dwell), delta) if has_lines else None
    status = found["status"][()]
    return Sidebands(found["clean"], found["ringing"], found["water_phase"], status, lines)


def remove_sidebands(
    fid: ArrayLike,
    dwell: float,
    *,
    method: str = "auto",
    threads: int | None = None,
    **options: Any,
) -> Complexes:
    """`find_sidebands(...).clean`, with NaN for a FID that failed."""
    mhz, navigators = options.pop("mhz", None), options.pop("navigators", None)
    removal = Removal(method=method, **options)
    return _separate(fid, dwell, {"clean"}, removal, mhz, navigators, threads)["clean"]
