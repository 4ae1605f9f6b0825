"""Lowers the noise of a grid's fitted amplitudes, and their uncertainties by as much."""

from dataclasses import replace

import numpy as np

from nwsmrs.core.arrays import Booleans, Integers, Reals
from nwsmrs.core.log import Log
from nwsmrs.core.names import SINGLETS, is_macromolecule
from nwsmrs.pipeline import lowrank, masks, run
from nwsmrs.pipeline.image import Image
from nwsmrs.pipeline.placing import sides_mm

FEWEST_VOXELS = 30
_PROBED_VOXELS, _REPLICATES = (4, 96), 768
_PROBE = 0.5  # of the voxel's own noise: the fit then weighs its priors much as it did
_RESPONSIVE = 0.1  # of the stated uncertainty; a signal that noise moves less rests on its bound
# A lesion stands out by so much. A signal with this relative uncertainty leans on its prior or its
# bound, which gives its errors long tails.
_SINGLET_SIGMAS, _DISTINCT_SIGMAS, _WEAK_SIGMAS, _WEAK = 3, 4.5, 7, 0.3


def _responses(image: Image, probed: Integers, threads: int | None) -> Reals:
    """By replicate, voxel and signal: how noise like its own changes the amplitudes.

    The stated uncertainties will not do, since they also hold errors that all voxels share.
    """
    (grid, water), recipe, voxels = image.grids, image.recipe, image.voxels[probed]
    fids = grid.read(voxels), water.read(voxels) if water else None
    plain = run.averaged(recipe.combining, *fids, grid.scan.noise, threads)
    random, found = np.random.default_rng(0), []
    for _ in range(count := _REPLICATES // len(probed)):
        noise = random.standard_normal((*plain.fids.shape, 2)).view(complex)[..., 0]
        noisy = plain.fids + _PROBE * image.figures["noise_sd"][probed, None] * noise
        parts = run.separate(recipe.separating, replace(plain, fids=noisy), threads)
        fitted = run.fit(recipe.fitting, parts, threads, mm_per_ratio=1.0, in_detail=False)
        found.append(fitted.rows["amplitude"])
    return (found - np.mean(found, axis=0)) * np.sqrt(count / (count - 1)) / _PROBE


def _unit(image: Image) -> Reals:
    """Over the water, the coils' profile makes no difference between neighbours."""
    return image.figures["water"] if image.recipe.fitting.water else np.ones(len(image.voxels))


def _of_signals(
    image: Image, signals: Integers, own: Integers, probed: Integers, responses: Reals
) -> tuple[Integers, lowrank.Denoised] | None:
    """Those of the `signals` that noise moves, in the `own` voxels, which have them all."""
    stated, unit = image.rows["amplitude_sd"].astype(float), _unit(image)[:, None]
    is_whole = np.isfinite(responses[..., signals]).all(axis=(0, 2)) & np.isin(probed, own)
    probed, responses = probed[is_whole], responses[:, is_whole]
    if len(own) < FEWEST_VOXELS or len(probed) < _PROBED_VOXELS[0]:
        return None
    moved = (responses**2).mean(axis=0).sum(axis=0)[signals]
    of_noise = moved / ((stated[probed] ** 2).sum(axis=0)[signals] + 1e-300)
    is_moved = (of_noise > _RESPONSIVE**2) & (np.median(stated[own], axis=0)[signals] > 0)
    if not len(signals := signals[is_moved]):
        return None
    sds = stated[:, signals] / unit
    levels = np.median(sds / np.median(sds[own], axis=0), axis=1)
    replicates = responses[..., signals] / (unit * levels[:, None])[probed]
    values = (image.rows["amplitude"][:, signals] / unit)[own]
    is_weak = np.median(sds[own], axis=0) > _WEAK * np.median(values, axis=0)
    is_singlet = np.isin(image.recipe.fitting.names, SINGLETS)[signals]
    found = lowrank.denoised(
        values,
        levels[own],
        replicates.reshape(-1, len(signals)),
        np.select([is_singlet, is_weak], [_SINGLET_SIGMAS, _WEAK_SIGMAS], _DISTINCT_SIGMAS),
        image.places[:, own],
        sides_mm(image.grids[0].scan.affine),
        image.correlation,
    )
    left = 1 - np.minimum(of_noise[is_moved], 1) * (1 - found.variance_left)
    return signals, replace(found, change=found.change * unit[own], variance_left=left)


def _apply(image: Image, change: Reals, variance_left: Reals) -> None:
    rows, names = image.rows, image.recipe.fitting.names
    signals = rows[:, : len(names)]
    change = np.maximum(change, -np.nan_to_num(signals["amplitude"]))
    is_changed = change.any(axis=1)
    signals["amplitude"] += change
    for column in ("amplitude_sd", "mm_sd"):
        signals[column] *= np.sqrt(variance_left)
    if image.recipe.fitting.water:
        to_mm = (image.mm_per_ratio / _unit(image))[:, None]
        in_mm = change @ image.quantifier.corrections(names).T * to_mm
        signals["mm"] = np.maximum(signals["mm"] + in_mm, 0)
    if "tCr" in names:
        amplitudes = rows["amplitude"][is_changed]
        creatine = amplitudes[:, names.index("tCr"), None]
        rows["per_tcr"][is_changed] = amplitudes / np.where(creatine > 0, creatine, np.nan)


def denoise(image: Image, threads: int | None, log: Log) -> Booleans:
    """Changes the image's rows, and returns in which voxels."""
    names, sound = image.recipe.fitting.names, np.flatnonzero(image.sound)
    change = np.zeros((len(image.voxels), len(names)), "f4")
    left = np.ones_like(change)
    distinct, ranks = set(), []
    if len(sound) >= FEWEST_VOXELS:
        probed = masks.affordable_sample(image.grids[0], sound, *_PROBED_VOXELS)
        responses = _responses(image, probed, threads)
        has_value = np.isfinite(image.rows["amplitude"][sound, : len(names)])
        has_value &= ~np.array([is_macromolecule(name) for name in names])
        # Where lipid was removed some signals have no value, so those are denoised on their own.
        in_all = has_value.all(axis=0)
        for signals in map(np.flatnonzero, (in_all, has_value.any(axis=0) & ~in_all)):
            own = sound[has_value[:, signals].all(axis=1)]
            if found := _of_signals(image, signals, own, probed, responses):
                cells, result = np.ix_(own, found[0]), found[1]
                change[cells], left[cells] = result.change, result.variance_left
                distinct |= set(own[result.is_distinct].tolist())
                ranks.append(result.rank)
    if not (is_changed := abs(change).sum(axis=1) > 0).any():
        reason = f"it needs {FEWEST_VOXELS} or more reliable voxels side by side"
        log.flag("unused_option", f"--denoise had no effect: {reason}.")
        return is_changed
    log.decide("denoising_rank", sum(ranks), "the components over the Marchenko-Pastur edge")
    log.note(
        f"The maps were denoised, but for {len(distinct)} of {len(sound)} reliable voxels that "
        "stand out from their neighbours. Neighbours now share their errors."
    )
    _apply(image, change, left)
    return is_changed
