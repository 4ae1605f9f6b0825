"""Spin systems and the names of signals."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from nwsmrs.basis.broad import broad_names
from nwsmrs.core.errors import InputError
from nwsmrs.core.names import FURTHER
from nwsmrs.io.text import read_text

MAX_PROTONS = 9
PASSIVE_SPINS = {"14N": 1.0, "2H": 1.0, "31P": 0.5, "13C": 0.5, "15N": 0.5, "19F": 0.5}
# Other spellings, in lower case and without spaces or hyphens.
_ALIASES = {
    "2HG": "bhg d2hg twohg 2hydroxyglutarate 2hydroxyglutaricacid hydroxyglutarate",
    "Ace": "act acetate",
    "Ala": "alanine",
    "Asc": "ascorbate ascorbicacid vitc",
    "Asp": "aspartate",
    "bHB": "3hb bohb betahydroxybutyrate bhydroxybutyrate βhydroxybutyrate 3hydroxybutyrate",
    "Cho": "choline",
    "Cit": "citr citrate",
    "Cr": "cre creatine",
    "Cystat": "cth cysta cystathionine",
    "Etn": "ea eta ethanolamine",
    "EtOH": "ethanol",
    "GABA": "gammaaminobutyricacid gammaaminobutyrate",
    "Glc": "glucose",
    "Gln": "glutamine",
    "Glu": "glutamate",
    "Gly": "glyc glycine",
    "GPC": "glycerophosphocholine glycerophosphorylcholine",
    "GSH": "glutathione",
    "Lac": "lactate",
    "Mac": "mm macromolecules",
    "mI": "ins myo mins myoins myoinositol inositol",
    "NAA": "nacetylaspartate nacetylasparticacid",
    "NAAG": "nacetylaspartylglutamate",
    "PCho": "pch pc phosphocholine phosphorylcholine",
    "PCr": "phosphocreatine",
    "PE": "peth phosphoethanolamine phosphorylethanolamine",
    "sI": "sins scyllo scylloinositol",
    "Suc": "succ succinate",
    "Tau": "taurine",
    "water": "h2o",
}


@dataclass(frozen=True)
class SpinGroup:
    """Coupled spins that occur `scale` times in a molecule. Only protons are pulsed."""

    scale: float
    nuclei: tuple[str, ...]
    shifts_ppm: tuple[float, ...]
    couplings_hz: tuple[tuple[int, int, float], ...]


@cache
def published() -> dict[str, Any]:
    return json.loads(files("nwsmrs.basis").joinpath("published.json").read_bytes())


@cache
def spellings() -> dict[str, str]:
    """Our name for each."""
    names = (*_ALIASES, *published()["metabolites"], *broad_names())
    return {own: name for name in names for own in (name.lower(), *_ALIASES.get(name, "").split())}


def _spelt(name: str) -> str:
    return re.sub(r"(?<=\w)[\s_-]+", "", name.strip().lower())


def canonical(name: str) -> str:
    return spellings().get(_spelt(name), name.strip())


def molecules(names: Iterable[str]) -> list[str]:
    """Our names for those that a user asks to add, where `tumour` stands for a set."""
    found: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        if _spelt(str(name)) in ("tumour", "tumor"):
            found += FURTHER
        elif (own := canonical(str(name))) in published()["metabolites"]:
            found.append(own)
        else:
            raise ValueError(
                f"add: {name!r} is not a built-in molecule; choose from {', '.join(FURTHER)} and "
                "tumour, or describe it with --spin-systems"
            )
    return list(dict.fromkeys(found))


def sources_of(name: str) -> list[str]:
    """Those of a built-in spin system. One without any is approximate."""
    return list(published()["metabolites"][name]["sources"])


def suggested_by(name: str) -> set[str]:
    """The molecules whose name this may be, cut short, numbered or with an ending."""
    own = _spelt(re.sub(r"_\d+$", "", name))
    return {
        known
        for spelling, known in spellings().items()
        if own.startswith(spelling) or (len(own) > 3 and spelling.startswith(own))
    }


def _group(entry: dict[str, Any]) -> SpinGroup:
    shifts = tuple(float(shift) for shift in entry["shifts_ppm"])
    nuclei = tuple(entry.get("nuclei", ["1H"] * len(shifts)))
    couplings = tuple((int(i), int(j), float(hz)) for i, j, hz in entry.get("couplings_hz", []))
    scale = float(entry.get("scale", 1))
    protons = nuclei.count("1H")
    if len(nuclei) != len(shifts) or not set(nuclei) <= {"1H", *PASSIVE_SPINS}:
        raise ValueError(f"each shift needs a nucleus out of 1H, {', '.join(PASSIVE_SPINS)}")
    if not 1 <= protons <= MAX_PROTONS or len(nuclei) - protons > 3:
        raise ValueError(f"a group must have 1 to {MAX_PROTONS} protons and at most 3 other nuclei")
    if any(i == j or not (0 <= i < len(shifts) and 0 <= j < len(shifts)) for i, j, _ in couplings):
        raise ValueError("a coupling names a spin that does not exist; they count from 0")
    numbers = (scale, *shifts, *(hz for *_, hz in couplings))
    if not all(math.isfinite(x) and abs(x) < 1e4 for x in numbers) or scale <= 0:
        raise ValueError("a scale, shift or coupling is out of range")
    return SpinGroup(scale, nuclei, shifts, couplings)


def _systems(entries: dict[str, Any]) -> dict[str, tuple[SpinGroup, ...]]:
    systems = {canonical(n): tuple(map(_group, entry["groups"])) for n, entry in entries.items()}
    if not systems or not all(0 < len(groups) <= 16 for groups in systems.values()):
        raise ValueError("each metabolite needs 1 to 16 groups")
    return systems


@cache
def built_in_systems() -> Mapping[str, tuple[SpinGroup, ...]]:
    return _systems(published()["metabolites"])


def read_systems(path: Path) -> dict[str, tuple[SpinGroup, ...]]:
    text = read_text(path, 1 << 20)
    try:
        content = json.loads(text)
        return _systems(content.get("metabolites", content))
    except KeyError as error:
        raise InputError(f"{path}: a spin system lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a valid file of spin systems ({error})") from None
