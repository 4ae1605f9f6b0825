"""The names of signals and sequences."""

import re

MHZ_PER_TESLA = 42.577
SUMS = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCho", "Cho"),
    "Glx": ("Glu", "Gln"),
}
SINGLETS = ("tNAA", "tCr", "tCho")
HEADLINE = (*SUMS, "mI", "GABA+", "Glx_diff")
SEQUENCES = {
    "fid": "FID",
    "press": "PRESS",
    "steam": "STEAM",
    "slaser": "semi-LASER",
    "megapress": "MEGA-PRESS",
}


def is_macromolecule(name: str) -> bool:
    """Lipids count too."""
    return re.match(r"MM|Mac|Lip", name, re.IGNORECASE) is not None
