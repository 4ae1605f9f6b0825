"""The rim of a selective box, where each line is excited in a box of its own.

The boxes are displaced in proportion to the chemical shift. So a ratio is too high along one face and
too low along the other, whereas cortex and CSF change it alike at both.
"""

import numpy as np

from nwsmrs.core.arrays import Booleans, Reals

_DEEPEST = 2  # voxels; one so far in stands for the inside
_FEWEST_LINES, _CLEAR_SIGMAS = 3, 3
_SD_OF_MEDIAN = 1.253 * 1.4826  # over the median deviation, for one value
_SHARED = 0.3  # of a face's change; if the opposite one has more, it is the tissue's
_OF_THE_WATER_S = 0.15  # creatine lies over a third as far from NAA as the water does


def _face(logs: Reals, inside: Booleans, depth: int) -> tuple[Booleans, Reals, Reals]:
    """Of the first face along the last axis: its voxels, and each image's change, with its error."""
    first, count = inside.argmax(axis=-1), inside.sum(axis=-1)
    inner = np.minimum(_DEEPEST, (count - 1) // 2)
    steps, is_long = np.arange(inside.shape[-1]), (inner > depth)[..., None]
    layer, within = (is_long & (steps == (first + own)[..., None]) for own in (depth, inner))
    changes = logs[:, layer] - logs[:, within]
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if changes.shape[1] < _FEWEST_LINES:
        return layer & inside, np.zeros(len(logs)), np.full(len(logs), np.inf)
    medians = np.median(changes, axis=1)
    spread = np.median(abs(changes - medians[:, None]), axis=1)
    return layer & inside, medians, _SD_OF_MEDIAN * spread / np.sqrt(changes.shape[1] - 2)


def displacement_errors(ratios: Reals, inside: Booleans) -> Reals:
    """By x, y and z: by up to what share the first of the `ratios` is off.

    They are images of NAA over the water, if there is any, and then over creatine.
    """
    logs, errors = np.log(np.where(ratios > 0, ratios, np.nan)), np.zeros(inside.shape)
    for axis, depth in np.ndindex(3, _DEEPEST):
        along, within = np.moveaxis(logs, axis + 1, -1), np.moveaxis(inside, axis, -1)
        found = np.moveaxis(errors, axis, -1)
        faces = {way: _face(along[..., ::way], within[..., ::way], depth) for way in (1, -1)}
        for way, (layer, change, sd) in faces.items():
            size, sign = abs(change[0]), np.sign(change[0])
            is_one_sided = sign * faces[-way][1][0] < _SHARED * size
            # CSF at one face lowers NAA against the water, but not against creatine.
            is_shift = sign * change[-1] > _OF_THE_WATER_S * size
            if size > _CLEAR_SIGMAS * sd[0] and is_one_sided and is_shift:
                found[..., ::way][layer] += size
    return np.expm1(errors)
