"""Options that were given, but that this scan's path has no use for."""

from collections.abc import Iterable, Mapping
from typing import Any

from nwsmrs.core.log import Log
from nwsmrs.core.options import Options, flag_of, is_given
from nwsmrs.kernels.fields import METHODS, WITH_A_MIRROR
from nwsmrs.pipeline.decide.protocol import Protocol
from nwsmrs.pipeline.recipe import Recipe, Water

_OF_THE_REFERENCE = ("components", "reference_order", "voxel_order", "truncation")
_OF_CONCENTRATIONS = ("tissue", "constants", "tr", "ti", "flip", "invert_water_only")


def unused(settings: Mapping[str, Any], names: Iterable[str], reason: str, log: Log) -> None:
    if flags := [flag_of(name) for name in names if is_given(settings, name)]:
        log.flag("unused_option", f"{', '.join(flags)} had no effect: {reason}.")


def tell_anatomy_unused(settings: Mapping[str, Any], log: Log) -> None:
    unused(settings, ["anatomy"], "only svs, diffusion and mrsi draw the anatomy", log)


def tell_unused(
    settings: Options, recipe: Recipe, protocol: Protocol, figures: Any, log: Log
) -> None:
    water, sidebands = recipe.combining.water, recipe.separating.sidebands
    if water != Water.OWN:
        reason = (
            "the scan is water-suppressed" if water.suppressed else "cycling cancels the sidebands"
        )
        unused(settings, ("navigators", "delta", "solver", *_OF_THE_REFERENCE), reason, log)
        if not (settings["sidebands"] == "modulus" and (figures["residue_sidebands"] > 0).any()):
            unused(settings, ["sidebands"], reason, log)
    else:
        if METHODS[sidebands.method] not in WITH_A_MIRROR:
            reason = "only --sidebands qz, sgsd and lin2013 have a mirror signal"
            unused(settings, ["delta"], reason, log)
        if METHODS[sidebands.method] != "lin2013":
            unused(settings, ["solver"], "it is for --sidebands lin2013", log)
        if sidebands.reference_signals is None:
            unused(
                settings, _OF_THE_REFERENCE, "no reference was used; see --sidebands reference", log
            )
    if not water:
        unused(settings, _OF_CONCENTRATIONS, "without water there are no concentrations", log)
    elif not protocol.timing.ti:
        unused(settings, ["invert_water_only"], "the scan has no inversion time", log)
