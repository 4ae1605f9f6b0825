"""A head for imaging: a lesion, an uneven field, scalp lipid and ringing that varies over space."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nwsmrs.basis.broad import line
from nwsmrs.core.arrays import Booleans, Complexes, Reals, times
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.quantify import Timing
from nwsmrs.simulate._voxel import (
    BRAIN_MM,
    DEFAULT_RINGING,
    Resonance,
    gaussian_decay,
    header_for,
    tissue,
    white_noise,
    with_sums,
)

_LESION = {
    "NAA": 0.4,
    "NAAG": 0.4,
    "GPC": 2.0,
    "PCho": 2.0,
    "Cr": 0.8,
    "PCr": 0.8,
    "Lac": 6.0,
    "Glu": 0.6,
}
# Shift and width in ppm, and the share of the protons.
_FAT = ((1.3, 0.2, 0.7), (0.9, 0.2, 0.09), (1.6, 0.2, 0.05), (2.05, 0.2, 0.07), (2.25, 0.2, 0.05))


@dataclass(frozen=True)
class HeadSimulation:
    """A grid and its truth. Maps and masks are by x, y and z."""

    scan: Scan
    navigators: tuple[Scan, Scan]
    """The suppressed and the unsuppressed signal of the whole brain."""
    amplitude: dict[str, Reals]
    b0: Reals
    """Hz."""
    brain: Booleans
    lesion: Booleans
    scalp: Booleans


def _ringing(
    resonances: Iterable[Resonance], x: Reals, y: Reals, z: float, t: Reals, te: float
) -> Reals:
    """Each resonance has a field gradient of its own, which its size, phase and decay follow."""
    phase = np.zeros((len(x), len(t)))
    for k, r in enumerate(resonances):
        along = (np.cos(2.1 * k) * x + np.sin(2.1 * k) * y + 0.3 * z)[:, None]
        wave = np.sin(2 * np.pi * r.frequency * t + r.phase + 0.5 * along)
        decay = np.exp(-te / r.decay - t / (r.decay * (1 + 0.2 * along)))
        phase += r.depth * (1 + 0.7 * along) * wave * decay
    return phase


def mrsi_scan(
    *,
    grid: tuple[int, int, int] = (24, 24, 3),
    mhz: float = 123.2,
    dwell: float = 1e-3,
    length: int = 512,
    ringing: Iterable[Resonance] | None = None,
    lipid: float = 1.0,
    water: float = 1.0,
    noise: float = 2.0,
    seed: int = 0,
) -> HeadSimulation:
    """Simulates a PRESS grid, in units where one mM of protons gives 1.

    `lipid` scales the scalp's fat, which rings into the brain as from a truncated k-space.
    `water` scales the water; 0.001 is a suppressed grid.
    """
    usual = [replace(r, depth=2 * r.depth) for r in DEFAULT_RINGING[:3]]
    resonances = usual if ringing is None else list(ringing)
    timing, t = Timing(0.03, 1.5), times(length, dwell)
    parts = tissue(BRAIN_MM, "press", timing, mhz, dwell, length)
    random = np.random.default_rng(seed)
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in grid), indexing="ij")
    radius = np.sqrt((x / 0.85) ** 2 + (y / 0.95) ** 2 + (z / 3) ** 2)
    brain, scalp = radius < 0.8, (radius > 0.88) & (radius < 1)
    lesion = brain & (np.hypot(x - 0.25, y + 0.2) < 0.2)
    grey = 1 + 0.15 * np.cos(5 * radius)
    mm = {
        name: value * brain * grey * np.where(lesion, _LESION.get(name, 1), 1)
        for name, value in BRAIN_MM.items()
    }
    b0 = 12 * (x * y + 0.6 * y**2 - 0.3 * x + 0.3 * z)
    # Beyond the scalp its fat alternates in sign and falls off, like the tail of a sinc.
    depth = np.maximum(0.88 - radius, 0) * min(grid[:2]) / 2
    tail = (radius < 0.88) * 0.03 * np.cos(np.pi * depth) / (1 + depth) ** 2
    fat = lipid * 4e4 * np.where(scalp, 1, tail)
    fat_fid = sum(share * line(ppm, width, mhz, dwell, length) for ppm, width, share in _FAT)
    signals = np.array(list(parts.signals.values()))

    fids, navigators = np.empty((*grid, length), np.complex64), np.zeros((2, length), complex)
    for k in range(grid[2]):
        inside = brain[..., k] | scalp[..., k]

        def own(values: Reals | Booleans, k: int = k, inside: Booleans = inside) -> Reals:
            return values[..., k][inside][:, None] * 1.0

        sharp = np.hstack([own(mm[name]) for name in parts.signals]) @ signals
        upfield = sharp + own(brain) * parts.macromolecules
        phase = _ringing(resonances, own(x)[:, 0], own(y)[:, 0], z[0, 0, k], t, 0.03)
        phase += 2 * np.pi * own(b0) * t
        field = gaussian_decay(5 + 4 * own(radius) ** 2, t) * np.exp(1j * phase)
        tissue_water = own(brain) * parts.water
        navigators += [(upfield * field).sum(0), ((upfield + tissue_water) * field).sum(0)]
        plane = white_noise(random, (*grid[:2], length), noise)
        whole = upfield + water * tissue_water + own(fat) * np.exp(1j * own(y) * 2) * fat_fid
        plane[inside] += whole * field * np.exp(1j * (own(x) + 0.5))
        fids[:, :, k] = plane
    navigators += white_noise(random, (2, length), noise * np.sqrt(brain.sum()))

    def scan(fid: Complexes, name: str) -> Scan:
        affine = np.diag([220 / grid[0], 220 / grid[1], 10.0, 1.0])
        return Scan(fid, dwell, mhz, header=header_for("press", timing), affine=affine, name=name)

    amplitude = with_sums({name: mm[name] * seen for name, seen in parts.amplitude_per_mm.items()})
    amplitude["water"] = water * brain * parts.water[0].real / 2
    quiet, loud = navigators
    pair = scan(quiet, "suppressed navigator"), scan(loud, "unsuppressed navigator")
    return HeadSimulation(scan(fids, "simulated head"), pair, amplitude, b0, brain, lesion, scalp)
