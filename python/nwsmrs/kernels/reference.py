"""The scanner's resonances, learnt for the reference model (Li et al. 2018)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, Reals, as_fids, positive, times, whole
from nwsmrs.core.errors import Status
from nwsmrs.kernels.fields import METHODS, SidebandSetup, half_width_hz, packed
from nwsmrs.kernels.hankel import remove_water

MOST_TEACHERS = 128
_MOST_TRIES = 3
_SPIKE = 4  # times the usual peak, which varies less than that over a head
_LEAST_SPIKE = 0.02  # of the water, so that a few ringing FIDs among quiet ones still teach
_RINGING_S = 0.4  # it is over long before the FID is, and a fit's cost grows with the length
_SINE_ORDER, _MOST_SINE_STEPS = 1, 30  # the paper states no order


@dataclass(frozen=True)
class RingingReference:
    """Carriers `exp(2j*pi*frequency*t - damping*t)`, each times a short filter (Eq. 3)."""

    frequency: Reals
    damping: Reals
    _filters: Complexes
    _duration: float
    is_sine: bool = False
    """Whether each is less its twin at minus the frequency, as `li2018` has it."""

    def signals(self, dwell: float, length: int) -> Complexes:
        """One complex reference signal per row; a voxel's ringing mixes both of their parts."""
        t = times(length, dwell)
        taps = np.arange(self._filters.shape[1]) - self._filters.shape[1] // 2
        envelopes = self._filters @ np.exp(2j * np.pi * np.outer(taps, t) / self._duration)
        rates = 2j * np.pi * self.frequency - self.damping
        growth = np.maximum(np.outer(rates.real, t), -60)
        angle = np.outer(rates.imag, t)
        carriers = 2j * np.sin(angle) if self.is_sine else np.exp(1j * angle)
        signals = envelopes * np.exp(growth) * carriers
        return signals / (abs(signals).max(axis=1, keepdims=True, initial=0) + 1e-300)


def settling_samples(reference: RingingReference, dwell: float, length: int) -> int:
    """When the ringing, weighted by its size, has fallen to a twentieth.

    `li2018` takes all that is left for metabolites, so it waits for a two-hundredth.
    """
    sizes = 1 if reference.is_sine else abs(reference._filters.sum(axis=1))[:, None]
    left = np.linalg.norm(sizes * reference.signals(dwell, length), axis=0)
    left *= np.exp(-20 * times(length, dwell))
    least = left.max() / 200 if reference.is_sine else left[0] / 20
    return int(np.clip(np.count_nonzero(left > least), 1, length // 4))


def _phases(fids: Complexes, dwell: float, half_width: float, method: str) -> dict[str, Complexes]:
    setup = SidebandSetup(fids.shape[-1], dwell, METHODS.index(method), half_width)
    wanted = {"water", "metabolites", "ringing", "water_phase"}
    return _core.separate(fids, packed(setup), wanted, 1)


def _from_navigators(
    unsuppressed: Complexes, suppressed: Complexes, dwell: float, half_width: float
) -> tuple[Reals, Reals, float]:
    found = _phases(unsuppressed, dwell, half_width, "modulus")
    if found["status"]:
        cause = Status(int(found["status"].real)).describe()
        raise ValueError(
            f"navigators: the unsuppressed one cannot be used ({cause}); it comes second"
        )
    size = abs(found["water"])
    direction = np.exp(-1j * np.angle(found["water"]))
    upfield = found["metabolites"] * direction
    twin = suppressed * np.exp(-1j * found["water_phase"]) * direction
    twin = remove_water(twin, dwell, band=(-half_width, half_width), threads=1)
    if not np.isfinite(twin).all() or not twin.any():
        raise ValueError("navigators: the suppressed one is empty or not finite")
    # The magnitudes hold the same metabolites, which gives the scale and phase between the scans.
    late = np.minimum(times(len(size), dwell) / 0.02, 1) ** 2
    parts = np.column_stack([twin.real, -twin.imag]) * late[:, None]
    twin = twin * complex(*np.linalg.lstsq(parts, upfield.real * late, rcond=None)[0])
    excess = size * found["ringing"].real
    if _core.aliases(dwell, half_width):
        # The modulus takes every line to lie upfield; the twin knows better. Otherwise the modulus
        # is the safer guide, since suppression changes the metabolites a little.
        excess += (upfield - twin).imag * (found["ringing"] != 0)
    return excess[None], size * (found["ringing"] != 0), float(found["noise"].real) * np.sqrt(1.5)


def _teachers(fids: Complexes, dwell: float, half_width: float) -> dict[str, Complexes]:
    """What the modulus finds in the strongest sound FIDs. A loud fault must not set the level."""
    strength = np.nan_to_num(abs(fids[:, : fids.shape[1] // 8]).sum(axis=1), posinf=0)
    found, is_good = {}, np.zeros(0, bool)
    for _ in range(_MOST_TRIES):
        if not strength.any():
            break
        strong = np.flatnonzero(strength > 0.3 * np.quantile(strength, 0.95))
        chosen = strong[
            np.linspace(0, len(strong) - 1, min(len(strong), MOST_TEACHERS)).astype(int)
        ]
        found = _phases(fids[chosen], dwell, half_width, "auto")
        if (is_good := found["status"] == 0).mean() > 0.5:
            break
        strength[chosen[~is_good]] = 0
    if not is_good.any():
        raise ValueError("fid has no water strong enough to learn the ringing from")
    # A spike looks like ringing of every frequency. Unlike that, it shows in the magnitude too.
    sizes, is_sound = abs(found["water"]), is_good.copy()
    for part in (found["ringing"] * sizes, found["metabolites"]):
        peaks = abs(part).max(axis=1) / (sizes[:, 0] + 1e-300)
        is_good &= peaks <= max(_SPIKE * float(np.median(peaks[is_sound])), _LEAST_SPIKE)
    return {name: found[name][is_good] for name in ("water", "ringing", "noise")}


def _from_grid(fids: Complexes, dwell: float, half_width: float) -> tuple[Reals, Reals, float]:
    found = _teachers(fids, dwell, half_width)
    sizes = abs(found["water"])
    shapes = sizes / sizes[:, :1]
    weight = np.median(shapes, axis=0)
    phase_noise = found["noise"].real / sizes[:, 0] + 1e-9
    # Voxels ring at the same frequencies in different mixtures; a few of those span them all.
    common = found["ringing"].real * np.minimum(shapes / (weight + 1e-300), 1) * weight
    if _core.aliases(dwell, half_width) and len(common) >= 8:
        # Aliased metabolites look like ringing, but unlike it they are much the same everywhere.
        common -= common.mean(axis=0)
    _, values, vectors = np.linalg.svd(common / phase_noise[:, None], full_matrices=False)
    count = max(np.count_nonzero(values[:4] > 0.03 * values[0]), 1)
    # A sum over voxels keeps their systematic errors, so it is not trusted to be noise-free.
    return values[:count, None] * vectors[:count], weight, float(np.sqrt(len(sizes)) ** 0.5)


def learn_reference(
    fid: ArrayLike,
    dwell: float,
    *,
    suppressed: ArrayLike | None = None,
    components: int | None = None,
    order: int | None = None,
    mhz: float | None = None,
    sine: bool = False,
) -> RingingReference:
    """Learns the ringing from an unsuppressed navigator and its `suppressed` twin or, without the
    twin, from any number of unsuppressed FIDs of one scanner and protocol.

    The number of `components` and the `order` of their filters are chosen from the data by default.
    With `sine` the carriers are the paper's, for the method `li2018`.
    """
    fids, dwell = as_fids(fid, shortest=32), positive(dwell, "dwell")
    half_width = half_width_hz(mhz)
    if suppressed is None:
        excess, weight, noise = _from_grid(fids.reshape(-1, fids.shape[-1]), dwell, half_width)
    else:
        twin = as_fids(suppressed, shortest=32, name="suppressed").squeeze()
        if twin.ndim != 1 or fids.size != fids.shape[-1]:
            raise ValueError("navigators must be one FID each")
        length = min(len(twin), fids.size)
        navigators = fids.ravel()[:length], twin[:length]
        excess, weight, noise = _from_navigators(*navigators, dwell, half_width)
    length = min(len(weight), max(round(_RINGING_S / dwell), 64))
    of_carriers = 0 if sine or (order is None and _core.aliases(dwell, half_width)) else order
    count = 0 if components is None else whole(components, "components", 1, 64)
    of_carriers = -1 if of_carriers is None else whole(of_carriers, "order", 0, 4)
    scaled = excess[:, :length] / weight.max(), weight[:length] / weight.max(), noise / weight.max()
    carriers, reach = _core.learn_carriers(*scaled, dwell, half_width, count, of_carriers)
    per_second, taps = carriers["rate"] / dwell, carriers["filter"][:, : 2 * reach + 1].copy()
    found = RingingReference(per_second.imag / (2 * np.pi), -per_second.real, taps, length * dwell)
    if not sine:
        return found
    if suppressed is None:
        # The ringing that the modulus reveals stands in for the navigators' difference.
        difference, water = 1j * excess[0], weight.astype(complex)
    else:
        difference, water = _plain_difference(*navigators, dwell, half_width)
    return _as_sines(found, difference, water, dwell, fids.shape[-1] * dwell, order)


def _fit_sines(
    difference: Complexes, water: Complexes, t: Reals, taps: Complexes, start: Reals
) -> tuple[Reals, Complexes]:
    """Eq. 4 by Levenberg-Marquardt, from `start`: a row of frequencies and one of dampings."""

    def fitted(rates: Reals) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The filters, the residual, its slopes, and an orthonormal basis of the columns."""
        angle, envelope = 2 * np.pi * rates[0, :, None] * t, np.exp(-rates[1, :, None] * t) * water
        sines = 2j * np.sin(angle) * envelope
        u, s, vh = np.linalg.svd((sines[:, None] * taps).reshape(-1, len(t)).T, full_matrices=False)
        # A brief carrier hardly tells its taps apart.
        u, s, vh = u[:, (kept := s > 1e-6 * s[0])], s[kept], vh[kept]
        along = u.conj().T @ difference
        filters = (vh.conj().T @ (along / s)).reshape(len(angle), -1)
        slopes = np.array([4j * np.pi * np.cos(angle) * envelope, -sines]) * (filters @ taps) * t
        return filters, difference - u @ along, slopes.reshape(-1, len(t)).T, u

    rates, (filters, rest, slopes, u), caution = start, fitted(start), 1e-3
    for _ in range(_MOST_SINE_STEPS):
        left, cost = slopes - u @ (u.conj().T @ slopes), np.vdot(rest, rest).real
        curvature = (left.conj().T @ left).real
        curvature += np.diag(caution * np.diag(curvature) + 1e-300)
        trial = rates + np.linalg.solve(curvature, (left.conj().T @ rest).real).reshape(2, -1)
        # Further than half a line's width the linear model fails.
        reach = (rates[1] / 2 + 1 / t[-1]) * np.array([[1 / np.pi], [1]])
        trial = trial.clip(rates - reach, rates + reach)
        trial[1] = trial[1].clip(0)
        found = fitted(trial)
        gain = 1 - np.vdot(found[1], found[1]).real / (cost + 1e-300)
        if gain > 0:
            rates, (filters, rest, slopes, u) = trial, found
        caution *= 0.2 if gain > 0 else 10
        if 0 < gain < 1e-3 or caution > 1e3:
            break
    return rates, filters


def _plain_difference(
    unsuppressed: Complexes, suppressed: Complexes, dwell: float, half_width: float
) -> tuple[Complexes, Complexes]:
    """Of the navigators without their water, and the unsuppressed one's water."""
    found = _phases(unsuppressed, dwell, half_width, "none")
    twin = suppressed * np.exp(-1j * found["water_phase"])
    twin = remove_water(twin, dwell, band=(-half_width, half_width), threads=1)
    return found["metabolites"] - twin, found["water"]


def _as_sines(
    start: RingingReference,
    difference: Complexes,
    water: Complexes,
    dwell: float,
    duration: float,
    order: int | None,
) -> RingingReference:
    """The reference as published: sine carriers, fitted to the navigators' difference (Eq. 3 and 4).

    The paper leaves their number and their `start` open.
    """
    if not len(start.frequency):
        return replace(start, is_sine=True)
    t, scale = times(round(start._duration / dwell), dwell), abs(water).max()
    order = _SINE_ORDER if order is None else whole(order, "order", 0, 4)
    taps = np.exp(2j * np.pi * np.outer(np.arange(-order, order + 1), t) / duration)
    rates = np.array([start.frequency, start.damping.clip(0)])
    scaled = difference[: len(t)] / scale, water[: len(t)] / scale
    rates, filters = _fit_sines(*scaled, t, taps, rates)
    return RingingReference(rates[0], rates[1], filters, duration, is_sine=True)
