"""Which scans are alike enough for their numbers to be pooled."""

from collections.abc import Mapping
from typing import Any

from nwsmrs.core.names import MHZ_PER_TESLA, SEQUENCES

_COMMANDS = {"mrsi": "grid", "diffusion": "diffusion"}
UNCOMPENSATED = {"phase": "phase correction only", "none": "no motion correction"}


def command_of(quality: Mapping[str, Any]) -> str:
    """Release 0.1.0 did not name it."""
    guess = "diffusion" if "b_values" in quality else "mrsi" if "voxels" in quality else "svs"
    return quality.get("command", guess)


def _tesla(mhz: float) -> float:
    """As magnets are named: one of 2.89 T is a 3 T one."""
    tesla = mhz / MHZ_PER_TESLA
    return round(tesla) if abs(tesla - round(tesla)) < 0.04 * tesla < 0.3 else round(tesla, 1)


def _edited(quality: Mapping[str, Any]) -> str:
    """Editing for GABA+ is the plain kind, and the only one of earlier releases."""
    if (fit := quality.get("difference_fit")) is None:
        return ""
    return (
        "edited" if (purpose := fit.get("editing", "GABA")) == "GABA" else f"edited for {purpose}"
    )


def kind_of(quality: Mapping[str, Any]) -> str:
    """In words, from the record of a run. TR is no part of it, since gating varies it by person."""
    if not (acquisition := quality.get("acquisition")):
        return ""
    settings, te, ti = quality.get("settings", {}), acquisition["te"], acquisition["ti"]
    water = "suppressed" if quality["water_suppressed"] else "unsuppressed"
    is_phased = quality["water_suppressed"] and settings.get("motion") == "phase"
    words = (
        quality.get("study", {}).get("series"),
        _COMMANDS.get(command_of(quality)),
        "metabolite-cycled" if quality.get("metabolite_cycled") else water,
        _edited(quality),
        SEQUENCES.get(acquisition["sequence"], acquisition["sequence"]),
        "" if te is None else f"TE {1e3 * te:.0f} ms",
        ti and f"TI {1e3 * ti:.0f} ms",
        f"{_tesla(acquisition['mhz']):g} T",
        "phantom" * bool(settings.get("phantom")),
        "singlet model" * (settings.get("model") == "singlets"),
        settings.get("preset"),
        # A suppressed scan is only ever phased.
        None if is_phased else UNCOMPENSATED.get(settings.get("motion")),
    )
    return ", ".join(filter(None, words))
