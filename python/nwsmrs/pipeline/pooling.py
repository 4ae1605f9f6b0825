"""Values of regions and of pure tissues, from many voxels by weighted least squares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals, typical
from nwsmrs.core.log import Log
from nwsmrs.core.records import Estimate
from nwsmrs.pipeline.atlas import Atlas
from nwsmrs.pipeline.image import Image
from nwsmrs.pipeline.neighbours import Correlation
from nwsmrs.pipeline.quantify import TISSUES
from nwsmrs.pipeline.tissue import Tissue

_LEAST_BRAIN = 0.5  # of a voxel; with less, a small error in the maps is a large one in its value
_FEWEST_VOXELS = 8
# The standard deviation of GM's share. Below it, the maps' own errors flatten the slope.
_LEAST_CONTRAST, _GOOD_CONTRAST = 0.02, 0.1
_SUREST = 0.2  # of the median uncertainty: a value on its bound of zero may claim to have none


@dataclass(frozen=True)
class Voxels:
    """Reliable ones."""

    names: tuple[str, ...]
    rows: Any
    places: Integers
    """By axis and voxel."""
    per_kg: Reals
    """Litres of tissue per kilogram of its water."""
    correlation: Correlation

    def __getitem__(self, own: Booleans | Integers) -> "Voxels":
        return replace(
            self, rows=self.rows[own], places=self.places[:, own], per_kg=self.per_kg[own]
        )

    def column(self, name: str) -> Reals:
        return self.rows[name].astype(float)

    def solved(self, design: Reals, values: Reals, sds: Reals) -> tuple[Reals, Reals]:
        """By term and signal, with standard errors. `design` is by voxel and term."""
        is_known = np.isfinite(values + sds) & (sds > 0) & np.isfinite(design.sum(1, keepdims=True))
        counts, terms = is_known.sum(axis=0), design.shape[1]
        usual = np.nan_to_num([typical(own) for own in np.where(is_known, sds, np.nan).T], nan=1)
        design, sds = np.nan_to_num(design), np.where(is_known, np.maximum(sds / usual, _SUREST), 0)
        values = np.where(is_known, values / usual, 0)
        weights = is_known / np.where(is_known, sds, 1) ** 2
        normal = np.einsum("va,vb,vs->sab", design, design, weights, optimize=True)
        is_solvable = np.linalg.matrix_rank(normal) == terms
        gains = np.einsum("sab,vb->vas", np.linalg.pinv(normal), design) * weights[:, None]
        found = np.einsum("vas,vs->as", gains, values)

        # What the priors add to an uncertainty is the same error in all voxels.
        of_priors = np.nan_to_num(self.column("prior_share")).clip(0, 1)
        shared = np.einsum("vas,vs->as", gains, sds * np.sqrt(of_priors)) ** 2
        scatter = (weights * (values - design @ found) ** 2).sum(0) / np.maximum(counts - terms, 1)
        own = self.correlation.variance(self.places, gains * sds[:, None])
        variance = own * np.maximum(scatter, 1 - of_priors.mean(axis=0)) + shared
        scale = np.where(is_solvable, usual, np.nan)
        return found * scale, np.sqrt(variance) * scale


def _estimates(voxels: Voxels, volumes: Reals) -> list[list[Estimate]]:
    """For each term, whose `volumes` are its shares of each voxel."""
    names, column, terms = voxels.names, voxels.column, volumes.shape[1]
    amplitudes, sds = column("amplitude"), column("amplitude_sd")
    of_tissue, found = volumes / volumes.sum(axis=1, keepdims=True), {}
    found["amplitude"], found["amplitude_sd"] = voxels.solved(volumes, amplitudes, sds)
    found["mm"], found["mm_sd"] = voxels.solved(of_tissue, column("mm"), column("mm_sd"))
    if "water" in names:
        # Its mM is a constant of the tissue, and not measured.
        ones = np.ones_like(sds)
        per_kg = 1 / voxels.solved(of_tissue, ones / voxels.per_kg[:, None], ones)[0]
        found["mm"][:, -1] = voxels.solved(of_tissue, column("mm"), ones)[0][:, -1]
        found["molal"], found["molal_sd"] = found["mm"] * per_kg, found["mm_sd"] * per_kg
    if "tCr" in names:
        # A ratio mixes by each term's share of the creatine, not of the volume.
        k = names.index("tCr")
        creatine = found["mm" if "water" in names else "amplitude"][:, k]
        mixed = volumes * (creatine if (creatine > 0).all() else 1)
        ratio_sds = sds / np.where(amplitudes[:, k] > 0, amplitudes[:, k], np.nan)[:, None]
        # Weights that knew each voxel's creatine would favour those where noise has raised it.
        with np.errstate(invalid="ignore", divide="ignore"):
            weights = np.isfinite(ratio_sds) / sds**2 * amplitudes[:, k, None]
            found["per_tcr"] = voxels.solved(
                mixed / mixed.sum(axis=1, keepdims=True), column("per_tcr"), weights**-0.5
            )[0]
    prior_share = voxels.solved(np.ones((len(sds), 1)), column("prior_share"), sds)[0]
    found["prior_share"] = prior_share.repeat(terms, axis=0)
    return [
        [
            Estimate(name, **{key: float(own[term, k]) for key, own in found.items()})
            for k, name in enumerate(names)
        ]
        for term in range(terms)
    ]


def _reliable(image: Image) -> Voxels:
    fitting = image.recipe.fitting
    per_kg = image.quantifier.litres_per_kg() if fitting.water else np.nan
    per_kg = np.broadcast_to(per_kg, len(image.voxels))
    return Voxels(fitting.row_names, image.rows, image.places, per_kg, image.correlation)[
        image.sound
    ]


def regions(image: Image, atlas: Atlas, log: Log) -> list[dict[str, Any]]:
    """The rows of `regions.csv`."""
    voxels, rows, empty = _reliable(image), [], 0
    labels = atlas.labels[tuple(voxels.places)]
    for region in atlas.regions.tolist():
        own = np.flatnonzero(labels == region)
        estimates = [Estimate(name) for name in voxels.names]
        if len(own):
            (estimates,) = _estimates(voxels[own], np.ones((len(own), 1)))
        empty += not len(own)
        rows += [{"region": region, "voxels": len(own), **vars(one)} for one in estimates]
    if empty:
        log.note(
            f"{empty} of {len(atlas.regions)} regions have the largest share of no reliable voxel, "
            "and so no values."
        )
    return rows


def tissues(image: Image, tissue: Tissue, log: Log) -> list[dict[str, Any]]:
    """The rows of `tissues.csv`."""
    voxels, shares = _reliable(image), tissue.shares[:, image.voxels[image.sound]]
    is_brain = shares[:2].sum(axis=0) >= _LEAST_BRAIN
    volumes, count = shares[:2, is_brain].T, int(is_brain.sum())
    contrast = np.std(volumes[:, 0] / volumes.sum(axis=1)) if count else 0
    if count < _FEWEST_VOXELS or contrast < _LEAST_CONTRAST:
        log.note(
            f"There are no values of grey and white matter: the {count} reliable voxels that are "
            "mostly brain are too few, or too alike in their tissue."
        )
        return []
    if contrast < _GOOD_CONTRAST:
        log.note(
            f"The share of grey matter varies by only {contrast:.0%} between voxels, so the values "
            "of pure grey and white matter are far extrapolations."
        )
    return [
        {"tissue": name, "voxels": count, **vars(one)}
        for name, estimates in zip(TISSUES, _estimates(voxels[is_brain], volumes), strict=False)
        for one in estimates
    ]
