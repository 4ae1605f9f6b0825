"""A grid whose voxels have been fitted and judged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.io.grid import Grid
from nwsmrs.pipeline.neighbours import Correlation, noise_correlation
from nwsmrs.pipeline.quantify import Quantifier
from nwsmrs.pipeline.recipe import Recipe


@dataclass(frozen=True)
class Image:
    """Its arrays have an entry for each of the `voxels`."""

    grids: tuple[Grid, Grid | None]
    recipe: Recipe
    quantifier: Quantifier
    voxels: Integers
    mm_per_ratio: Reals
    rows: Any
    figures: Any
    sound: Booleans

    @cached_property
    def places(self) -> Integers:
        """By axis and voxel."""
        return np.array(np.unravel_index(self.voxels, self.grids[0].scan.grid, order="F"))

    @cached_property
    def correlation(self) -> Correlation:
        return noise_correlation(self.grids[0], self.places, self.recipe.combining.sampling.length)
