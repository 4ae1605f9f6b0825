"""Density-matrix simulation of one spin group under ideal pulses."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nwsmrs.basis.spins import PASSIVE_SPINS, SpinGroup
from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals


@dataclass(frozen=True)
class Pulse:
    """A wait, then an instant rotation about x; crushers then keep one coherence order."""

    wait_s: float
    flip_rad: float
    order: int
    selects_ppm: float | None = None
    """If set, the rotation only reaches spins near this shift."""


# The full width at half inversion of an editing pulse, near that of the usual 14 ms at 3 T.
_EDIT_WIDTH_PPM = 0.65


@dataclass(frozen=True)
class PulseTrain:
    """The coherence order after excitation, and what follows until acquisition at order -1."""

    first_order: int
    pulses: tuple[Pulse, ...]


def _rotation(pulse: Pulse, shifts_ppm: Reals) -> Complexes:
    half_angles = np.full(len(shifts_ppm), pulse.flip_rad / 2)
    if pulse.selects_ppm is not None:
        inverted = 0.5 ** ((2 * (shifts_ppm - pulse.selects_ppm) / _EDIT_WIDTH_PPM) ** 2)
        half_angles = np.arcsin(np.sqrt(inverted) * np.sin(half_angles))
    swap = np.array([[0, 1], [1, 0]])
    return reduce(np.kron, [np.cos(a) * np.eye(2) - 1j * np.sin(a) * swap for a in half_angles])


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
    rotations = [_rotation(p, np.array(group.shifts_ppm)[protons]) for p in train.pulses]

    frequencies, amplitudes = [], []
    for offsets in _offsets_hz(group, protons, mhz):
        energies, vectors = np.linalg.eigh(coupling + np.diag(spin_z @ offsets))
        rho = (one_flip & (orders == train.first_order)).astype(complex)
        for pulse, rotation in zip(train.pulses, rotations, strict=True):
            step = rotation @ (vectors * np.exp(-2j * np.pi * energies * pulse.wait_s)) @ vectors.T
            rho = (step @ rho @ step.conj().T) * (orders == pulse.order)
        raising = vectors.T @ (one_flip & (orders == 1)) @ vectors
        lines = (vectors.T @ rho @ vectors) * raising.T
        visible = abs(lines) > 1e-6
        frequencies.append(-np.subtract.outer(energies, energies)[visible])
        amplitudes.append(lines[visible] / len(states))
    return np.concatenate(frequencies), np.concatenate(amplitudes) / len(amplitudes)


def transitions(group: SpinGroup, train: PulseTrain, mhz: float) -> tuple[Reals, Complexes]:
    """Frequencies from water (Hz) and amplitudes, on the scale where a water proton gives 1."""
    frequencies, amplitudes = _transitions(group, train, mhz)
    water = _transitions(SpinGroup(1, ("1H",), (WATER_PPM,), ()), train, mhz)[1].sum()
    return frequencies, group.scale * amplitudes / water


def synthesise(frequencies: Reals, amplitudes: Complexes, dwell: float, length: int) -> Complexes:
    """Splitting time into blocks and offsets turns the sum of all lines into one product."""
    block = int(np.sqrt(length)) + 1
    turns = 2j * np.pi * dwell * np.outer(np.arange(block), frequencies)
    return ((np.exp(turns * block) * amplitudes) @ np.exp(turns).T).ravel()[:length]
