"""Macromolecules, as they were measured, and lipid."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals, times

USUAL_TE_S = 0.03
# The protons that count as one molecule of each reported signal.
_PROTONS = {"MM09": 3, "MM12": 2, "MM14": 2, "MM17": 2, "MM20": 2.94, "MM32": 2, "MM38": 2}
LOWEST_MEASURED_MHZ = 123  # below it their T2 is longer, so the lines keep their shape in ppm
# Twice the longest that was measured; the parts' rates say nothing of later echoes.
_GONE = 30  # a decay by so many e-folds; broad lines spend most of a FID below it
_LONGEST_TE_S = 0.06


@dataclass(frozen=True)
class Part:
    """Lines that rise and fall together. The parts of a name add up to one molecule of it."""

    name: str
    lines: Reals
    """Rows of shift and Gaussian width in ppm, Lorentzian width in Hz, and protons."""
    usual: float = 0
    """Its amplitude in a healthy brain, over that of MM09."""

    @property
    def ppm(self) -> float:
        return float(np.average(self.lines[:, 0], weights=self.lines[:, 3]))

    def fid(self, mhz: float, dwell: float, length: int, delay: float = 0) -> Complexes:
        t, total = times(length, dwell), np.zeros(length, complex)
        for ppm, gauss_ppm, lorentz_hz, protons in self.lines:
            turn = 2j * np.pi * (ppm - WATER_PPM) * mhz
            rate = np.pi * lorentz_hz * min(mhz / LOWEST_MEASURED_MHZ, 1)
            decay = t * (rate + (np.pi * gauss_ppm * mhz) ** 2 / (4 * np.log(2)) * t)
            life = np.searchsorted(decay, _GONE)
            total[:life] += protons * np.exp(turn * (t[:life] + delay) - decay[:life])
        return total


@cache
def _table() -> dict[str, Any]:
    return json.loads(files("nwsmrs.basis").joinpath("macromolecules.json").read_bytes())


def _measured() -> list[dict[str, Any]]:
    return _table()["measured"]


def line(ppm: float, fwhm_ppm: float, mhz: float, dwell: float, length: int) -> Complexes:
    """One proton's Gaussian line."""
    t = times(length, dwell)
    decay = np.minimum((np.pi * fwhm_ppm * mhz * t) ** 2 / (4 * np.log(2)), 100)
    return np.exp(2j * np.pi * (ppm - WATER_PPM) * mhz * t - decay)


def macromolecule_parts(te: float = USUAL_TE_S) -> list[Part]:
    names, parts = [own["name"] for own in _measured()], []
    for name, own in zip(names, _measured(), strict=True):
        lines = np.array(own["lines"])
        size = lines[:, 3].sum() * names.count(name) / _PROTONS[name]
        lines[:, 3] /= size
        parts.append(Part(name, lines, size * np.exp(-own["rate_per_s"] * min(te, _LONGEST_TE_S))))
    return parts


def lipid_parts() -> list[Part]:
    return [Part(own["name"], np.array(own["lines"])) for own in _table()["lipid"]]


def is_measured(name: str) -> bool:
    """Whether its shape is from a scan, and so holds that scan's own linewidth."""
    return name in _PROTONS or name == "Mac"


def broad_names() -> list[str]:
    return [*_PROTONS, *(part.name for part in lipid_parts())]


def usual_size(name: str, te: float = USUAL_TE_S) -> float:
    """Of a whole signal, over that of MM09. Lipid has none."""
    if name not in _PROTONS:
        return 0
    return float(np.mean([part.usual for part in macromolecule_parts(te) if part.name == name]))


def broad_signal(
    name: str, mhz: float, dwell: float, length: int, te: float = USUAL_TE_S, delay: float = 0
) -> Complexes:
    """One molecule, with its parts in their usual proportions."""
    parts = [part for part in (*macromolecule_parts(te), *lipid_parts()) if part.name == name]
    shares = np.array([part.usual or 1 for part in parts])
    return shares / shares.mean() @ np.array([p.fid(mhz, dwell, length, delay) for p in parts])


def downfield(mhz: float, dwell: float, length: int) -> Complexes:
    """The brain's broad signals beyond the water, for about one molecule of creatine."""
    return Part("downfield", np.array(_table()["downfield"])).fid(mhz, dwell, length)


def typical_macromolecules(mhz: float, dwell: float, length: int) -> Complexes:
    """Their sum in the healthy brain, for one molecule of MM09."""
    return np.sum([p.usual * p.fid(mhz, dwell, length) for p in macromolecule_parts()], axis=0)


def broad_signals(
    mhz: float, dwell: float, length: int, *, sequence: str, te: float
) -> dict[str, Complexes]:
    delay = te if sequence == "fid" else 0
    return {name: broad_signal(name, mhz, dwell, length, te, delay) for name in broad_names()}
