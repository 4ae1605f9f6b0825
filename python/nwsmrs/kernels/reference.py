"""The scanner's resonances, learnt for the reference model (Li et al. 2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, Reals, as_fids, positive, times, whole
from nwsmrs.core.errors import Status
from nwsmrs.kernels.fields import METHODS, SidebandSetup, half_width_hz, packed
from nwsmrs.kernels.hankel import remove_water

MOST_TEACHERS = 128


@dataclass(frozen=True)
class RingingReference:
    """Carriers `exp(2j*pi*frequency*t - damping*t)`, each times a short filter (Eq. 3)."""

    frequency: Reals
    damping: Reals
    _filters: Complexes
    _duration: float

    def signals(self, dwell: float, length: int) -> Complexes:
        """One complex reference signal per row; a voxel's ringing mixes both of their parts."""
        t = times(length, dwell)
        taps = np.arange(self._filters.shape[1]) - self._filters.shape[1] // 2
        envelopes = self._filters @ np.exp(2j * np.pi * np.outer(taps, t) / self._duration)
        rates = 2j * np.pi * self.frequency - self.damping
        growth = np.maximum(np.outer(rates.real, t), -60)
        signals = envelopes * np.exp(growth + 1j * np.outer(rates.imag, t))
        return signals / (abs(signals).max(axis=1, keepdims=True, initial=0) + 1e-300)


def settling_samples(reference: RingingReference, dwell: float, length: int) -> int:
    """When the ringing, weighted by its size, has fallen to a twentieth."""
    sizes = abs(reference._filters.sum(axis=1))[:, None]
    left = np.linalg.norm(sizes * reference.signals(dwell, length), axis=0)
    left *= np.exp(-20 * times(length, dwell))
    return int(np.clip(np.count_nonzero(left > left[0] / 20), 1, length // 4))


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


def _from_grid(fids: Complexes, dwell: float, half_width: float) -> tuple[Reals, Reals, float]:
    strength = np.nan_to_num(abs(fids[:, : fids.shape[1] // 8]).sum(axis=1), posinf=0)
    strong = np.flatnonzero(strength > 0.3 * np.quantile(strength, 0.95))
    chosen = strong[np.linspace(0, len(strong) - 1, min(len(strong), MOST_TEACHERS)).astype(int)]
    found = _phases(fids[chosen], dwell, half_width, "auto")
    good = found["status"] == 0
    if not good.any():
        raise ValueError("fid has no water strong enough to learn the ringing from")
    sizes = abs(found["water"][good])
    shapes = sizes / sizes[:, :1]
    weight = np.median(shapes, axis=0)
    phase_noise = found["noise"][good].real / sizes[:, 0] + 1e-9
    # Voxels ring at the same frequencies in different mixtures; a few of those span them all.
    common = found["ringing"][good].real * np.minimum(shapes / (weight + 1e-300), 1) * weight
    if _core.aliases(dwell, half_width) and len(common) >= 8:
        # Aliased metabolites look like ringing, but unlike it they are much the same everywhere.
        common -= common.mean(axis=0)
    _, values, vectors = np.linalg.svd(common / phase_noise[:, None], full_matrices=False)
    count = max(np.count_nonzero(values[:4] > 0.03 * values[0]), 1)
    # A sum over voxels keeps their systematic errors, so it is not trusted to be noise-free.
    return values[:count, None] * vectors[:count], weight, float(np.sqrt(good.sum()) ** 0.5)


def learn_reference(
    fid: ArrayLike,
    dwell: float,
    *,
    suppressed: ArrayLike | None = None,
    components: int | None = None,
    order: int | None = None,
    mhz: float | None = None,
) -> RingingReference:
    """Learns the ringing from an unsuppressed navigator and its `suppressed` twin or, without the
    twin, from any number of unsuppressed FIDs of one scanner and protocol.

    The number of `components` and the `order` of their filters are chosen from the data by default.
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
    # Ringing is over long before the FID is, and the fit's cost grows with the length.
    length = min(len(weight), max(round(0.4 / dwell), 64))
    if order is None and _core.aliases(dwell, half_width):
        order = 0
    count = 0 if components is None else whole(components, "components", 1, 64)
    order = -1 if order is None else whole(order, "order", 0, 4)
    scaled = excess[:, :length] / weight.max(), weight[:length] / weight.max(), noise / weight.max()
    carriers, order = _core.learn_carriers(*scaled, dwell, half_width, count, order)
    per_second, taps = carriers["rate"] / dwell, carriers["filter"][:, : 2 * order + 1].copy()
    return RingingReference(per_second.imag / (2 * np.pi), -per_second.real, taps, length * dwell)
