"""Density-matrix simulation of one spin group.

Shaped pulses take the one-dimensional projection method: the crushers make the
slices' directions independent, so the sum across one is taken before the next. The sample is
uniform and reaches beyond every displaced slice.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from nwsmrs.basis.shapes import Shape, editing_shape
from nwsmrs.basis.slices import propagators
from nwsmrs.basis.spins import PASSIVE_SPINS, SpinGroup
from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals
from nwsmrs.core.editing import EditPulse


@dataclass(frozen=True)
class Pulse:
    """A wait until its centre, then a rotation about x; crushers then keep one coherence order."""

    wait_s: float
    flip_rad: float
    order: int
    editing: EditPulse | None = None
    """If set, it is played in place of the rotation, and selects no slice."""
    opens_pair: bool = False
    """Whether the next pulse selects the same slice."""

    @property
    def refocuses(self) -> bool:
        return self.flip_rad == np.pi and self.editing is None


_CARRIER_PPM = 3.0  # amid the metabolites; it matters only under a modulated gradient


@dataclass(frozen=True)
class PulseTrain:
    """The coherence order after excitation, and what follows until acquisition at order -1."""

    first_order: int
    pulses: tuple[Pulse, ...]
    shape: Shape | None = None
    """Of the refocusing pulses. Without one they are instant, as all others are."""


def _rotation(flip_rad: float, spins: int) -> Complexes:
    one = np.cos(flip_rad / 2) * np.eye(2) - 1j * np.sin(flip_rad / 2) * np.eye(2)[::-1]
    return reduce(np.kron, [one] * spins)


def _shape_of(pulse: Pulse, train: PulseTrain, mhz: float) -> Shape | None:
    if pulse.editing is None:
        return train.shape if pulse.refocuses else None
    assert pulse.editing.duration_s is not None
    bands_hz = tuple((ppm - _CARRIER_PPM) * mhz for ppm in pulse.editing.ppm)
    return editing_shape(bands_hz, pulse.editing.duration_s)


def _offsets_hz(group: SpinGroup, protons: list[int], mhz: float) -> Iterator[Reals]:
    """The protons' frequencies for each state of the passive nuclei."""
    passive = {i: PASSIVE_SPINS[n] for i, n in enumerate(group.nuclei) if n != "1H"}
    for states in itertools.product(*(np.arange(-spin, spin + 1) for spin in passive.values())):
        state_of = dict(zip(passive, states, strict=True))
        hz = (np.array(group.shifts_ppm) - WATER_PPM) * mhz
        for i, j, coupling in group.couplings_hz:
            hz[i] += coupling * state_of.get(j, 0)
            hz[j] += coupling * state_of.get(i, 0)
        yield hz[protons]


def _evolution(energies: Reals, vectors: Reals) -> Callable[[float], Complexes]:
    rates: Complexes = -2j * np.pi * energies
    return lambda seconds: (np.exp(rates * seconds) * vectors) @ vectors.T


def _transitions(group: SpinGroup, train: PulseTrain, mhz: float) -> tuple[Reals, Complexes]:
    protons = [i for i, nucleus in enumerate(group.nuclei) if nucleus == "1H"]
    states = np.arange(2 ** len(protons))
    bits = 1 << np.arange(len(protons))[::-1]
    spin_z = 0.5 - (states[:, None] & bits > 0)
    orders = np.subtract.outer(spin_z.sum(1), spin_z.sum(1))
    coupling = np.zeros((len(states), len(states)))
    for i, j, hz in group.couplings_hz:
        if i in protons and j in protons:
            a, b = protons.index(i), protons.index(j)
            coupling[states, states] += hz * spin_z[:, a] * spin_z[:, b]
            coupling[states, states ^ bits[a] ^ bits[b]] += hz / 2 * (spin_z[:, a] != spin_z[:, b])
    one_flip = np.isin(states[:, None] ^ states, bits)
    rotations = [_rotation(pulse.flip_rad, len(protons)) for pulse in train.pulses]
    shapes = [_shape_of(pulse, train, mhz) for pulse in train.pulses]
    carrier_hz = (_CARRIER_PPM - WATER_PPM) * mhz
    couple = _evolution(*np.linalg.eigh(coupling)) if any(shapes) else None

    frequencies, amplitudes = [], []
    for offsets in _offsets_hz(group, protons, mhz):
        energies, vectors = np.linalg.eigh(coupling + np.diag(spin_z @ offsets))
        evolve = _evolution(energies, vectors)
        across = {
            shape: propagators(shape, offsets - carrier_hz, couple)
            for shape in set(shapes)
            if shape and couple
        }
        rho, overrun_s = (one_flip & (orders == train.first_order)).astype(complex), 0.0
        for pulse, rotation, shape in zip(train.pulses, rotations, shapes, strict=True):
            half_s, turn = (shape.duration_s / 2, across[shape]) if shape else (0, rotation)
            step = turn @ evolve(pulse.wait_s - overrun_s - half_s).astype(turn.dtype)
            rho = step @ rho.astype(step.dtype) @ step.conj().swapaxes(-1, -2)
            rho, overrun_s = rho * (orders == pulse.order), half_s
            if rho.ndim > 2 and not pulse.opens_pair:
                rho = rho.sum(0)
        raising = vectors.T @ (one_flip & (orders == 1)) @ vectors
        lines = (vectors.T @ rho @ vectors) * raising.T
        visible = abs(lines) > 1e-6 * max(abs(lines).max(), 1)
        frequencies.append(-np.subtract.outer(energies, energies)[visible])
        amplitudes.append(lines[visible] / len(states))
    return np.concatenate(frequencies), np.concatenate(amplitudes) / len(amplitudes)


@lru_cache(maxsize=4)
def _water(train: PulseTrain, mhz: float) -> complex:
    return complex(_transitions(SpinGroup(1, ("1H",), (WATER_PPM,), ()), train, mhz)[1].sum())


def _unedited(train: PulseTrain) -> PulseTrain:
    pulses = (replace(p, flip_rad=0, editing=None) if p.editing else p for p in train.pulses)
    return replace(train, pulses=tuple(pulses))


def transitions(group: SpinGroup, train: PulseTrain, mhz: float) -> tuple[Reals, Complexes]:
    """Frequencies from water (Hz) and amplitudes. A water proton gives 1, if it is not edited."""
    frequencies, amplitudes = _transitions(group, train, mhz)
    return frequencies, group.scale * amplitudes / _water(_unedited(train), mhz)


def water_left(train: PulseTrain, mhz: float) -> float:
    """The share of the water that the editing pulses spare."""
    return abs(_water(train, mhz) / _water(_unedited(train), mhz))


def synthesise(frequencies: Reals, amplitudes: Complexes, dwell: float, length: int) -> Complexes:
    """Splitting time into blocks and offsets turns the sum of all lines into one product."""
    block = int(np.sqrt(length)) + 1
    steps = np.exp(2j * np.pi * dwell * np.outer([block, 1], frequencies))
    # Powers cost a tenth of what exponentials do.
    of_blocks, of_offsets = (np.vander(own, block, increasing=True) for own in steps)
    return ((of_blocks.T * amplitudes) @ of_offsets).ravel()[:length]
