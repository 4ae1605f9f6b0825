"""Values of regions and of pure tissues, from many voxels by weighted least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.core.log import Log
from nwsmrs.core.records import Estimate
from nwsmrs.pipeline.atlas import Atlas
from nwsmrs.pipeline.image import Image
from nwsmrs.pipeline.neighbours import Correlation
from nwsmrs.pipeline.quantify import TISSUES
from nwsmrs.pipeline.tissue import Tissue

_LEAST_BRAIN = 0.5  # of a voxel; with less, a small error in the maps is a large one in its value
_FEWEST_VOXELS, _VALUES_AT_ONCE = 8, 1 << 18
# The standard deviation of GM's share. Below it, the maps' own errors flatten the slope.
_LEAST_CONTRAST, _GOOD_CONTRAST = 0.02, 0.1
_SUREST = 0.2  # of the median uncertainty: a value on its bound of zero may claim to have none


@dataclass(frozen=True)
class Pool:
    """Some voxels, whose values are a sum of terms."""

    places: Integers
    """By axis and voxel."""
    correlation: Correlation

    def solved(
        self, design: Reals, values: Reals, sds: Reals, of_priors: Reals | None = None
    ) -> Reals:
        """By term and signal; with each value's prior share, also their standard errors.

        `design` is by voxel and term, and the others are by voxel and signal.
        """
        is_known = np.isfinite(values + sds) & (sds > 0)
        counts, terms = is_known.sum(axis=0), design.shape[1]
        ordered = np.sort(np.where(is_known, sds, np.inf), axis=0)
        usual = np.where(counts, ordered[counts // 2, np.arange(len(counts))], 1)
        sds = np.where(is_known, np.maximum(sds / usual, _SUREST), 0)
        values, weights = (
            np.where(is_known, values / usual, 0),
            is_known / np.where(is_known, sds, 1) ** 2,
        )
        normal = np.einsum("va,vb,vs->sab", design, design, weights)
        scale = np.where(np.linalg.matrix_rank(normal) == terms, usual, np.nan)
        gains = np.einsum("sab,vb->vas", np.linalg.pinv(normal), design) * weights[:, None]
        found = np.einsum("vas,vs->as", gains, values)
        if of_priors is None:
            return found * scale

        # What the priors add to an uncertainty is the same error in all voxels.
        of_priors = np.nan_to_num(of_priors).clip(0, 1)
        shared = np.einsum("vas,vs->as", gains, sds * np.sqrt(of_priors)) ** 2
        scatter = (weights * (values - design @ found) ** 2).sum(0) / np.maximum(counts - terms, 1)
        own = self.correlation.variance(self.places, gains * sds[:, None])
        variance = own * np.maximum(scatter, 1 - of_priors.mean(axis=0)) + shared
        return np.array([found, np.sqrt(variance)]) * scale


def _amounts(pool: Pool, rows: Any, volumes: Reals) -> dict[str, Reals]:
    """Each by term and signal. `rows` are by voxel and signal."""
    found, of_tissue = {}, volumes / volumes.sum(axis=1, keepdims=True)
    for name, design in (("amplitude", volumes), ("mm", of_tissue)):
        values, sds = rows[name].astype(float), rows[f"{name}_sd"].astype(float)
        found[name], found[f"{name}_sd"] = pool.solved(design, values, sds, rows["prior_share"])
    overall = pool.solved(np.ones((len(rows), 1)), rows["prior_share"], rows["amplitude_sd"])
    return found | {"prior_share": overall.repeat(volumes.shape[1], axis=0)}


def _shares_of_creatine(pool: Pool, creatine: Any, volumes: Reals) -> Reals:
    """A ratio mixes by these, not by the volumes. `creatine` is its row in each voxel."""
    pure = _amounts(pool, creatine[:, None], volumes)
    richness = next((pure[n][:, 0] for n in ("mm", "amplitude") if (pure[n] > 0).all()), 1)
    return volumes * richness / (volumes * richness).sum(axis=1, keepdims=True)


def _ratios(pool: Pool, rows: Any, shares: Reals, creatine: Any) -> Reals:
    """So weighted, it is a ratio of sums, which the creatine's noise does not bias."""
    amplitudes = np.where(creatine["amplitude"] > 0, creatine["amplitude"].astype(float), np.nan)
    return pool.solved(shares, rows["per_tcr"], rows["amplitude_sd"] / np.sqrt(amplitudes)[:, None])


def _estimates(image: Image, own: Integers, volumes: Reals) -> list[list[Estimate]]:
    """For each term, whose `volumes` are its shares of the `own` voxels."""
    pool, names = Pool(image.places[:, own], image.correlation), image.recipe.fitting.row_names
    step = max(_VALUES_AT_ONCE // len(own), 1)
    spans = [slice(first, first + step) for first in range(0, len(names), step)]
    parts = [_amounts(pool, image.rows[own, span], volumes) for span in spans]
    found = {key: np.hstack([part[key] for part in parts]) for key in parts[0]}
    if "tCr" in names:
        creatine = image.rows[own, names.index("tCr")]
        shares = _shares_of_creatine(pool, creatine, volumes)
        ratios = [_ratios(pool, image.rows[own, span], shares, creatine) for span in spans]
        found["per_tcr"] = np.hstack(ratios)
    if image.recipe.fitting.water:
        # The water's own mM is a constant of the tissue, and not measured.
        water_mm = np.broadcast_to(image.quantifier.water_mm(), len(image.voxels))[own, None]
        of_tissue = volumes / volumes.sum(axis=1, keepdims=True)
        found["mm"][:, -1:] = pool.solved(of_tissue, water_mm, np.ones_like(water_mm))
        per_kg = image.quantifier.referencing.pure_water() / found["mm"][:, -1:]
        found["molal"], found["molal_sd"] = found["mm"] * per_kg, found["mm_sd"] * per_kg
    return [
        [
            Estimate(name, **{key: float(values[term, k]) for key, values in found.items()})
            for k, name in enumerate(names)
        ]
        for term in range(volumes.shape[1])
    ]


def regions(image: Image, atlas: Atlas, log: Log) -> list[dict[str, Any]]:
    """The rows of `regions.csv`."""
    rows, empty = [], 0
    labels = np.where(image.sound, atlas.labels[tuple(image.places)], 0)
    for region in atlas.regions.tolist():
        own = np.flatnonzero(labels == region)
        estimates = [Estimate(name) for name in image.recipe.fitting.row_names]
        if len(own):
            (estimates,) = _estimates(image, own, np.ones((len(own), 1)))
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
    shares = tissue.shares[:2, image.voxels]
    own = np.flatnonzero(image.sound & (shares.sum(axis=0) >= _LEAST_BRAIN))
    volumes, count = shares[:, own].T, len(own)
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
        for name, estimates in zip(TISSUES, _estimates(image, own, volumes), strict=False)
        for one in estimates
    ]
