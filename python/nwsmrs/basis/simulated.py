"""Basis sets made on the spot."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._core import MAX_LENGTH
from nwsmrs.basis.broad import broad_signals
from nwsmrs.basis.cache import cached
from nwsmrs.basis.density import PulseTrain, synthesise, transitions
from nwsmrs.basis.sequences import (
    FIRST_ECHO_S,
    SHORT_FIRST_ECHO_S,
    press_train,
    pulse_train,
    refocusing,
    timed,
)
from nwsmrs.basis.spins import SpinGroup, built_in_systems, canonical, molecules, read_systems
from nwsmrs.core.arrays import WATER_PPM, Complexes, PathLike, one_of, positive, times, whole
from nwsmrs.core.basis import Basis
from nwsmrs.core.editing import Editing, EditPulse, editing_in, plausible_duration
from nwsmrs.core.names import FURTHER, SEQUENCES

# Free choline cannot be told from its esters in vivo.
_ONLY_ON_REQUEST = ("Cho", *FURTHER)
DEFAULT_TM_S = 0.01
_Systems = tuple[tuple[SpinGroup, ...], ...]


@lru_cache(maxsize=16)
def _lines(systems: _Systems, train: PulseTrain, mhz: float) -> Complexes:
    """Rows of (which system, frequency, amplitude)."""

    def compute() -> Complexes:
        rows = []
        for index, groups in enumerate(systems):
            for group in groups:
                hz, amplitudes = transitions(group, train, mhz)
                rows.append(np.column_stack([np.full(len(hz), index), hz, amplitudes]))
        return np.concatenate(rows)

    return cached(repr((systems, train, mhz)), compute).reshape(-1, 3)


@lru_cache(maxsize=8)
def _fids(systems: _Systems, train: PulseTrain, mhz: float, dwell: float, length: int) -> Complexes:
    # Scanners drift by parts per million between scans; one simulation serves them all.
    rounded_mhz = round(mhz, 2)
    index, hz, amplitudes = _lines(systems, train, rounded_mhz).T
    hz = hz.real * mhz / rounded_mhz
    own = [index == k for k in range(len(systems))]
    return np.array([synthesise(hz[mask], amplitudes[mask], dwell, length) for mask in own])


def _weights(editing: Editing, edit: str) -> list[float]:
    """Of each condition's signals."""
    is_off = [float(k == editing.off) for k in range(len(editing.pulses))]
    known = {"off": is_off}
    if len(is_off) == 2:
        known |= {"on": is_off[::-1], "difference": [1 - 2 * own for own in is_off]}
    elif editing.differences:
        known["difference"] = next(iter(editing.differences.values()))
    if "GSH" in editing.differences:
        known["difference-gsh"] = editing.differences["GSH"]
    return known[one_of(edit, "edit", known)]


def _conditions(
    sequence: str, te: float, mhz: float, edit: str, scheme: Any, duration_s: float | None
) -> list[tuple[EditPulse | None, float]]:
    """The editing pulse of each that counts, and its weight."""
    if sequence != "megapress":
        if scheme is not None or duration_s is not None:
            raise ValueError("editing and edit_duration are for the sequence megapress")
        one_of(edit, "edit", ("off",))
        return [(None, 1)]
    editing = editing_in("gaba" if scheme is None else scheme, "editing")
    if duration_s is not None:
        editing = editing.lasting(plausible_duration(duration_s, "edit_duration"))
    editing = timed(editing, te, mhz)
    return [own for own in zip(editing.pulses, _weights(editing, edit), strict=True) if own[1]]


def simulate_basis(
    sequence: str,
    *,
    mhz: float,
    dwell: float,
    length: int,
    te: float,
    tm: float = DEFAULT_TM_S,
    edit: str = "off",
    editing: str | Sequence[Any] | Editing | None = None,
    edit_duration: float | None = None,
    metabolites: Iterable[str] | None = None,
    add: Iterable[str] = (),
    spin_systems: PathLike | None = None,
    macromolecules: bool = False,
    pulse: PathLike = "ideal",
    rf_duration: float | None = None,
) -> Basis:
    """Simulates undamped metabolite signals. Times are in seconds.

    `edit` is `off`, `on` or `difference` for MEGA-PRESS, and `difference-gsh` for the second one of
    HERMES. `editing` and `edit_duration` are the options of `svs`; the default edits GABA.

    `add` names built-in molecules beyond the healthy brain's, or `tumour` for all of them, and
    `spin_systems` is a JSON file of others.
    `macromolecules` adds the measured macromolecules and the lipid signals.

    The refocusing `pulse` is `ideal`, `shaped` for a usual one of the sequence, or a file.
    `rf_duration` replaces its own duration.
    """
    one_of(sequence, "sequence", SEQUENCES)
    mhz, dwell = positive(mhz, "mhz"), positive(dwell, "dwell")
    te, tm = (0.0 if x == 0 else positive(x, name) for x, name in ((te, "te"), (tm, "tm")))
    length = whole(length, "length", 32, MAX_LENGTH)
    if rf_duration is not None and pulse == "ideal":
        raise ValueError("rf_duration needs a pulse that is not ideal: shaped, or a file")
    duration_s = None if rf_duration is None else positive(rf_duration, "rf_duration")
    shape = refocusing(sequence, te, pulse, duration_s)
    added = read_systems(Path(spin_systems)) if spin_systems else {}
    systems = {**built_in_systems(), **added}
    names = [name for name in systems if name not in _ONLY_ON_REQUEST or name in added]
    if metabolites is not None:
        names = [one_of(canonical(name), "metabolites", systems) for name in metabolites]
    names = list(dict.fromkeys((*names, *molecules(add))))

    fids = np.zeros((len(names), length), complex)
    for edit_pulse, weight in _conditions(sequence, te, mhz, edit, editing, edit_duration):
        train = pulse_train(sequence, te, tm, editing=edit_pulse, shape=shape)
        fids += weight * _fids(tuple(systems[n] for n in names), train, mhz, dwell, length)
    signals = {name: fid for name, fid in zip(names, fids, strict=True) if abs(fid).max() > 1e-3}
    delay = te if sequence == "fid" else 0
    if macromolecules:
        signals |= broad_signals(mhz, dwell, length, sequence=sequence, te=te)
    origin = f"simulated {SEQUENCES[sequence]} basis, TE {1e3 * te:g} ms, "
    origin += f"refocused by {shape}" if shape else "ideal pulses"
    fids = np.array(list(signals.values()))
    return Basis(tuple(signals), fids, dwell, mhz, te=te, origin=origin, delay=delay)


def first_echo_change(
    amounts: Mapping[str, float], te: float, mhz: float, dwell: float, length: int
) -> Complexes:
    """What a PRESS signal of these molecules gains when its first echo is made short."""
    systems = tuple(built_in_systems()[name] for name in amounts)
    trains = (press_train(te, first) for first in (SHORT_FIRST_ECHO_S, FIRST_ECHO_S))
    short, usual = (_fids(systems, train, mhz, dwell, length) for train in trains)
    return np.array(list(amounts.values())) @ (short - usual)


def singlet_basis(mhz: float, dwell: float, length: int, delay: float = 0) -> Basis:
    """The methyl lines of NAA, creatine and choline, and creatine's methylene line apart."""
    singlets = {"NAA": (2.008, 3), "Cr": (3.027, 3), "Cho": (3.208, 9), "CrCH2": (3.92, 2)}
    t = times(length, dwell) + delay
    fids = [n * np.exp(2j * np.pi * (ppm - WATER_PPM) * mhz * t) for ppm, n in singlets.values()]
    return Basis(tuple(singlets), np.array(fids), dwell, mhz, origin="three singlets", delay=delay)
