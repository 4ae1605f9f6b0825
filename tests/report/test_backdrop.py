"""The anatomy under a grid holds the brain, and no face, wherever the grid lies."""

import nibabel as nib
import numpy as np
import pytest

from heads import centres, empty_scan, placed, save_maps
from nwsmrs.core.log import Log
from nwsmrs.pipeline import backdrop

SHAPE, GRID = (56, 72, 60), (16, 18, 10)
IMAGE = placed((-3.5, 3.5, 3.5), (0, 0, 0), SHAPE, np.zeros(3))
POINTS = centres(IMAGE, SHAPE)
BRAIN = (0, 0, 10), (60, 78, 52)
EYES = [((x, 72, -38), (11, 11, 11)) for x in (-30, 30)]
HEAD = [((0, 0, 10), (75, 93, 67)), ((0, 25, -50), (60, 66, 55)), ((0, 95, -50), (10, 22, 20))]


def inside(points, *shapes, margin_mm=0):
    radii = [np.linalg.norm((points - at) / np.add(to, margin_mm), axis=-1) for at, to in shapes]
    return np.min(radii, axis=0) < 1


T1 = np.where(inside(POINTS, BRAIN), 1, 0.6 * inside(POINTS, *HEAD))
NOISE = np.random.default_rng(0).rayleigh(0.02, SHAPE)


@pytest.fixture(autouse=True)
def coarser(monkeypatch):
    monkeypatch.setattr(backdrop, "_MOST_SAMPLES", 1.5e6)


def kept(folder, image, maps=None, ahead_mm=0, reliable=True):
    """Where the samples that reach the page lie, and the flags. The grid is oblique and reversed."""
    affine = placed((-11, 11, 12), (20, -10, 105), GRID, np.array([0, 0, 10.0]))
    voxels = np.flatnonzero(inside(centres(affine, GRID), BRAIN).ravel("F") & reliable)
    affine[1, 3] += ahead_mm
    settings = {"anatomy": None, "tissue": None}
    if image is not None:
        (settings["anatomy"],) = save_maps(folder, [image.astype("f4")], IMAGE, ["t1"])
    if maps is not None:
        settings["tissue"] = save_maps(folder, np.array(maps, "f4"), IMAGE)
    scan, log = empty_scan(affine, GRID), Log()
    view = backdrop.backdrop(scan, backdrop.read_anatomy(scan, settings, log), voxels, log)
    if view is None:
        return None, [flag.code for flag in log.flags]
    low, high = view["ends"].T
    indices = low + (high - low) * (np.argwhere(view["levels"]) + 0.5) / view["levels"].shape
    return nib.affines.apply_affine(affine, indices), [flag.code for flag in log.flags]


def has_face(points):
    """The front of the head is kept only well beneath the skin."""
    return (~inside(points, *HEAD[:2], margin_mm=-1) & (points[:, 1] > 20)).any()


@pytest.mark.parametrize("air", [NOISE, 0], ids=["noise", "zeros"])
@pytest.mark.parametrize("ahead_mm", [0, 45])
def test_the_skin_is_left_out_even_if_the_grid_is_misplaced(tmp_path, air, ahead_mm):
    points, flags = kept(tmp_path, T1 + air, ahead_mm=ahead_mm)
    assert not flags and not has_face(points)
    if not ahead_mm:
        assert (np.ptp(points, axis=0) > 1.95 * np.array(BRAIN[1])).all()
        assert not inside(points, *EYES, margin_mm=-4).any()


@pytest.mark.parametrize("image", [T1 + NOISE, T1 == 1, None], ids=["head", "stripped", "none"])
def test_tissue_maps_keep_the_whole_brain_and_not_the_eyes(tmp_path, image):
    white = inside(POINTS, BRAIN, margin_mm=-8)
    maps = (T1 == 1) & ~white, white, inside(POINTS, *EYES)
    points, flags = kept(tmp_path, image, maps, reliable=False)
    assert not flags and inside(points, BRAIN, margin_mm=9).all()
    assert (np.ptp(points, axis=0) > 2 * np.array(BRAIN[1])).all()


def test_maps_of_the_whole_head_do_not_bring_back_the_face(tmp_path):
    points, _ = kept(tmp_path, None, (T1 == 0.6, T1 == 1, 0 * T1))
    assert not has_face(points)


@pytest.mark.parametrize("how", [{"ahead_mm": 140}, {"ahead_mm": 900}, {"reliable": False}])
def test_without_a_known_brain_nothing_is_drawn(tmp_path, how):
    assert kept(tmp_path, T1 + NOISE, **how) == (None, ["outside_anatomy"])
