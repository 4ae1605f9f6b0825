"""All that a protocol needs, decided on one of its scans and saved for the C library."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from nwsmrs import _core
from nwsmrs.analyses.mrsi import decide_grid
from nwsmrs.analyses.svs import decide_voxel
from nwsmrs.core.arrays import PathLike
from nwsmrs.core.errors import Flag, InputError, naming
from nwsmrs.core.log import Log
from nwsmrs.core.options import COURSE, Options, names_in, settled, takes
from nwsmrs.core.scan import Scan
from nwsmrs.io.grid import Grid
from nwsmrs.io.output import staged
from nwsmrs.io.ownership import holds
from nwsmrs.io.scans import load_pair
from nwsmrs.pipeline import judge, record
from nwsmrs.pipeline.decide.encoding import in_image_space
from nwsmrs.pipeline.decide.unused import tell_anatomy_unused, unused
from nwsmrs.pipeline.tissue import read_tissue


@dataclass(frozen=True)
class Recipe:
    """What the C library needs to go from a protocol's coils and transients to mM and flags."""

    names: tuple[str, ...] = field(repr=False)
    """The rows that it gives."""
    flags: tuple[Flag, ...]
    """The doubts about the scan that it was made on."""
    notes: tuple[str, ...] = field(repr=False)
    decisions: dict[str, dict[str, Any]] = field(repr=False)
    """Each guess, with its evidence."""
    content: bytes = field(repr=False)
    """The file."""

    @property
    def reliable(self) -> bool:
        """False if a doubt about the protocol makes every result unreliable."""
        return not any(flag.severe for flag in self.flags)

    def save(self, path: PathLike) -> None:
        """Writes the file whole or not at all, and replaces none but another recipe."""
        magic = re.escape(_core.RECIPE_MAGIC.decode())
        with staged(Path(path).parent, lambda own: holds(own, magic, at_start=True)) as stage:
            (stage / Path(path).name).write_bytes(self.content)


@takes(Options)
def recipe(
    scan: PathLike | Scan, *, water: PathLike | Scan | None = None, **options: Unpack[Options]
) -> Recipe:
    """Decides on a voxel what `svs` would, or on a grid what `mrsi` would.

    With `water`, the recipe expects such a water scan beside each scan.
    """
    settings, log = settled(Options, options), Log()
    loaded, reference = load_pair(scan, water, settings)
    with naming(loaded.name):
        if math.prod(loaded.grid) > 1:
            if read_tissue(loaded, settings):
                raise InputError(
                    "a grid's recipe serves all its voxels, so give --tissue as numbers"
                )
            grids = Grid(loaded), Grid(reference) if reference else None
            grid, theirs, _ = in_image_space(*grids, settings, None, log)
            trial = decide_grid(grid, theirs, None, None, settings, log)[0]
            made = trial.shared_recipe()
        else:
            voxel = decide_voxel(loaded, reference, settings, log)
            if len(voxel.averaged) > 1:
                raise InputError(
                    "a recipe serves one condition, so not an edited scan or a series; use `nwsmrs svs`"
                )
            trial, made = voxel.trial, voxel.trial.recipe
        tell_anatomy_unused(settings, log)
        unused(settings, names_in(COURSE), "a recipe averages all transients", log)
        made = replace(
            made,
            doubt_codes=tuple(flag.code for flag in log.flags),
            doubt_messages=tuple(flag.message for flag in log.flags),
            doubt_severe=[flag.severe for flag in log.flags],
        )
        judge.judge(trial.fitted.figures, loaded.mhz, log)
    record.log_steps(trial, trial.fitted.figures, log)
    return Recipe(
        made.fitting.row_names, tuple(log.flags), tuple(log.notes), log.decisions, made.to_bytes()
    )
