"""A diffusion-weighted scan in which motion costs signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nwsmrs.core.arrays import Reals, times, whole
from nwsmrs.core.names import SUMS
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.quantify import Timing
from nwsmrs.simulate._voxel import (
    BRAIN_MM,
    DEFAULT_RINGING,
    gaussian_decay,
    header_for,
    ringing_phase,
    tissue,
    white_noise,
)

# Nine steps of gradient strength up to the highest b-value of Döring et al. 2018.
B_VALUES = (107.0, 427.0, 668.0, 962.0, 1710.0, 2671.0, 3232.0, 3847.0, 5236.0)
BRAIN_ADC = {
    "tNAA": 1.3e-4,
    "tCr": 1.4e-4,
    "tCho": 1.1e-4,
    "Glx": 1.3e-4,
    "mI": 1.1e-4,
    "MM": 0.08e-4,
    "water": 7.7e-4,
}
_OTHER_ADC = 1.4e-4


@dataclass(frozen=True)
class DiffusionSimulation:
    """A diffusion-weighted scan and its truth. ADCs are in mm²/s."""

    scan: Scan
    adc: dict[str, float]
    loss: Reals
    """The share of its signal that each transient lost."""


def diffusion_scan(
    *,
    b: Sequence[float] = B_VALUES,
    transients: int = 64,
    adc: Mapping[str, float] | None = None,
    mm: Mapping[str, float] | None = None,
    harmed: float = 0.5,
    worst_loss: float = 0.5,
    cycled: bool = True,
    water: float = 1.0,
    macromolecules: float = 1.0,
    noise: float = 6.0,
    mhz: float = 123.2,
    dwell: float = 5e-4,
    length: int = 1024,
    seed: int = 0,
) -> DiffusionSimulation:
    """Simulates STEAM with axes b-value, transient. Cycled transients alternate.

    A share `harmed` of the transients moves: its phase is thrown, and it loses signal, up to
    `worst_loss` at the highest b. `adc` overrides ADCs in mm²/s, by sum or by name. `noise` is
    that of one transient, in units where one mM of protons gives 1 before relaxation.
    """
    adc, mm = BRAIN_ADC | dict(adc or {}), dict(BRAIN_MM if mm is None else mm)
    timing, t = Timing(0.037, 3.5, 0.15), times(length, dwell)
    parts, random = tissue(mm, "steam", timing, mhz, dwell, length), np.random.default_rng(seed)
    count, weights = whole(transients, "transients", 2, 1 << 16), np.array(b, float)
    own_adc = {
        name: adc.get(name, adc.get(next((s for s in SUMS if name in SUMS[s]), ""), _OTHER_ADC))
        for name in mm
    }
    sign = np.where(cycled & (np.arange(count) % 2 == 0), -1, 1)[:, None]
    fids = np.empty((len(weights), count, length), np.complex64)
    loss = np.zeros((len(weights), count))
    ringing = ringing_phase(DEFAULT_RINGING, dwell, length, 0.037)
    for i, weight in enumerate(weights):
        strength = np.sqrt(weight / weights.max())
        upfield = sum(
            mm[name] * np.exp(-weight * own_adc[name]) * s for name, s in parts.signals.items()
        )
        upfield = upfield + macromolecules * np.exp(-weight * adc["MM"]) * parts.macromolecules
        # The inversion pulse grazes the water, so the halves differ a little.
        own_water = water * np.exp(-weight * adc["water"]) * parts.water * (1 + 0.002 * sign)
        # Both halves of a cycle get the same share of still transients.
        order = np.column_stack([random.permutation(-(-count // 2)) for _ in range(2)])
        moves = order.ravel()[:count] < harmed * count / 2
        loss[i] = moves * worst_loss * strength**2 * random.uniform(0.15, 1, count)
        phase = random.normal(0, 0.05 + moves * 1.2 * strength)[:, None]
        drift = 2 * np.pi * random.normal(0, 0.5, (count, 1)) * t
        eddy = 0.5 * strength * np.exp(-t / 0.04) + (1 + strength) * ringing
        signal = (own_water + sign * upfield) * gaussian_decay(5, t) * (1 - loss[i, :, None])
        signal = signal * np.exp(1j * (phase + drift + eddy))
        fids[i] = signal + white_noise(random, (count, length), noise)
    bvals = {"Bval": {"Value": weights.tolist(), "Description": "b-value in s/mm^2"}}
    header, axes = header_for("steam", timing) | {"dim_5_header": bvals}, ("DIM_USER_0", "DIM_DYN")
    scan = Scan(fids, dwell, mhz, axes=axes, header=header, name="simulated diffusion scan")
    return DiffusionSimulation(scan, own_adc | adc, loss)
