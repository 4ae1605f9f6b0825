"""What is known of brain spectra before the fit: sums, ties and typical proportions."""

from collections.abc import Sequence

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Reals
from nwsmrs.core.names import SUMS, is_macromolecule

# Starts the names of columns that belong to the baseline; no real name can.
WING = "\0wing"

# Rough concentrations over total creatine in the healthy brain.
TYPICAL = {
    "NAA": 1.2,
    "NAAG": 0.18,
    "Cr": 0.5,
    "PCr": 0.5,
    "GPC": 0.14,
    "PCho": 0.07,
    "Cho": 0.1,
    "Glu": 1.15,
    "Gln": 0.35,
    "mI": 0.8,
    "Lac": 0.07,
}
# The same for signals too weak to stand alone, each with its spread.
_WEAK = {
    "Ace": (0.0, 0.02),
    "Ala": (0.04, 0.08),
    "Asc": (0.1, 0.1),
    "Asp": (0.25, 0.15),
    "Etn": (0.03, 0.05),
    "GABA": (0.15, 0.1),
    "Glc": (0.1, 0.1),
    "Gly": (0.05, 0.05),
    "GSH": (0.2, 0.12),
    "PE": (0.17, 0.1),
    "sI": (0.035, 0.06),
    "Tau": (0.17, 0.12),
}
TYPICAL |= {name: typical for name, (typical, _) in _WEAK.items()}
# name: (the signals it is compared with, ratio, spread). Those of macromolecules and lipids
# start from Provencher's defaults; MM20's is raised towards what real scans show.
_RATIOS = {
    "NAAG": (("NAA",), 0.15, 0.12),
    "Gln": (("Glu",), 0.3, 0.07),
    "PCr": (("Cr", "PCr"), 0.5, 0.2),
    "PCho": (("GPC", "PCho"), 0.33, 0.25),
    "MM12": (("MM09",), 0.3, 0.1),
    "MM14": (("MM09",), 0.75, 0.45),
    "MM17": (("MM09",), 0.375, 0.3),
    "MM20": (("MM09",), 1.7, 0.5),
    "MM32": (("MM09",), 0.1, 0.15),
    "MM38": (("MM09",), 0.3, 0.4),
    "Lip09": (("Lip13a", "Lip13b"), 0.267, 0.128),
    "Lip20": (("Lip13a", "Lip13b"), 0.15, 0.07),
}
# How far one line of a macromolecule signal may depart from the others.
_LINE_SPREAD = 0.6
# What each line's T2 adds to its width at 3 T, less a part common to all.
_EXTRA_WIDTH_HZ = {"tNAA": 0.45, "tCr": 1.2}
_OWN_GROUP = ("mI", "Ace", "Lac", "MM09", "MM20", "Mac", "CrCH2")


def reporting_rows(owners: Sequence[str]) -> dict[str, Reals]:
    """Weights that turn the amplitudes of the fitted columns into each signal and each sum."""
    owner = np.array(owners)
    rows = {name: (owner == name) / owners.count(name) for name in owners}
    for total, parts in SUMS.items():
        if total not in rows and any(part in rows for part in parts):
            rows[total] = np.sum([rows[part] for part in parts if part in rows], axis=0)
    return rows


def amplitude_priors(owners: Sequence[str], *, brain: bool) -> list[tuple[Reals, Reals]]:
    """Pairs (row, scale): `row @ amplitudes` is zero to within about `scale @ amplitudes`."""
    rows = reporting_rows(owners)
    priors = [
        (np.eye(len(owners))[k] - rows[name], _LINE_SPREAD * rows[name])
        for k, name in enumerate(owners)
        if owners.count(name) > 1
    ]
    if not brain:
        return priors
    for name, (others, ratio, spread) in _RATIOS.items():
        if all(signal in rows for signal in (name, *others)):
            reference = np.sum([rows[other] for other in others], axis=0)
            priors.append((rows[name] - ratio * reference, spread * reference))
    if all(total in rows for total in ("tNAA", "tCr", "tCho")):
        level = (rows["tNAA"] / 1.38 + rows["tCr"] + rows["tCho"] / 0.21) / 3
        priors += [(row, level) for name, row in rows.items() if name in (f"{WING}0", f"{WING}1")]
        priors += [
            (rows[name] - typical * level, spread * level)
            for name, (typical, spread) in _WEAK.items()
            if name in rows
        ]
    return priors


def group_of(name: str) -> str:
    """Signals of a group share their own small shift and broadening."""
    if name.startswith(WING):
        return "MM"
    if name in _OWN_GROUP:
        return name
    if is_macromolecule(name):
        return "Lip" if name.lower().startswith("lip") else "MM"
    return next((total for total, parts in SUMS.items() if name in (total, *parts)), "other")


def group_prior(group: str, mhz: float) -> _core.Group:
    if is_macromolecule(group):
        return _core.broad_group(mhz)
    if group == "Ace":
        # Its shift follows the pH, and its T2 is long.
        return _core.Group(shift_sd_hz=0.015 * mhz, width_mean_hz=0.5, width_sd_hz=0.5)
    return _core.sharp_group(mhz, _EXTRA_WIDTH_HZ.get(group, _core.EXTRA_WIDTH_HZ))


def expected_amplitudes(owners: Sequence[str]) -> Reals:
    """A rough spectrum to search for. A sum's parts make up for those that the basis lacks."""
    sizes = [TYPICAL.get(n, 0 if is_macromolecule(group_of(n)) else 0.1) for n in owners]
    expected = np.array(sizes, float)
    for total, level in (("tNAA", 1.38), ("tCr", 1), ("tCho", 0.21)):
        present = np.isin(owners, (total, *SUMS[total]))
        if present.any():
            expected[present] *= level / expected[present].sum()
    return expected if expected.any() else expected + 1
