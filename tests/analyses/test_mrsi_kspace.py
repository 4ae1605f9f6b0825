"""Grids in k-space, against the same grids encoded by direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwsmrs
from nwsmrs import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import MrsiOptions, settled
from nwsmrs.io.grid import open_grids
from nwsmrs.pipeline.decide.encoding import in_image_space
from nwsmrs.simulate import mrsi_scan
from signals import codes, noise, run


def encoded(scan, axes=(0, 1), *, flip="", k_corner=False, image_corner=False):
    fid = scan.fid.astype(complex)
    for axis in axes:
        size, steps = fid.shape[axis], np.arange(fid.shape[axis])
        k, x = steps - size // 2 * (not k_corner), steps - size // 2 * (not image_corner)
        matrix = np.exp((2j if "xyz"[axis] in flip else -2j) * np.pi * np.outer(k, x) / size)
        fid = np.moveaxis(np.tensordot(matrix, fid, (1, axis)), 0, axis)
    header = scan.header | {"kSpace": [axis in axes for axis in range(3)]}
    return replace(scan, fid=fid, header=header)


def decoded(source, **options):
    own, log = settled(MrsiOptions, options), Log()
    with open_grids(source, None, own, None) as grids:
        grid, _, spread = in_image_space(*grids, own, None, log)
        fids = grid.read(np.arange(grid.voxels))
    return fids.reshape(*grid.scan.grid[::-1], *fids.shape[1:]).swapaxes(0, 2), spread, log


def blob(size):
    """Off the middle, with two transients and three coils."""
    places = (np.indices(size).T / size - [0.45, 0.55, 0.5]).T
    image = np.exp(-40 * (places[:2] ** 2).sum(axis=0) - places[2])
    fid = image[..., None, None, None] * noise(0, 2, 3, 20) + 1e-3 * noise(1, *size, 2, 3, 20)
    return nwsmrs.Scan(fid, 1e-3, 123.2, axes=("DIM_DYN", "DIM_COIL"))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    size=st.tuples(st.integers(8, 11), st.integers(8, 11), st.integers(1, 3)),
    axes=st.sampled_from([(0, 1), (0, 1, 2), (1,)]),
    way=st.sampled_from(
        [{}, {"flip": "x"}, {"flip": "xyz"}, {"k_corner": True}, {"image_corner": True}]
    )
    | st.just({"k_corner": True, "image_corner": True}),
    ending=st.sampled_from([None, ".nii", ".nii.gz"]),
)
def test_any_layout_gives_the_image(tmp_path_factory, size, axes, way, ending):
    source = encoded(image := blob(size), axes, **way)
    if ending:
        nwsmrs.save_scan(source, source := tmp_path_factory.mktemp("k") / f"k{ending}")
    found, spread, log = decoded(source, grid_flip=way.get("flip"))
    np.testing.assert_allclose(found, image.fid, atol=1e-9)
    assert spread.name == "sinc" and (spread.weights == 1).all()
    assert any("--grid-flip" in note for note in log.notes) == ("flip" not in way)


def test_the_hamming_filter_is_its_three_weights():
    image = blob((8, 10, 2))
    wanted = image.fid
    for axis in (0, 1):
        wanted = 0.54 * wanted + 0.23 * (np.roll(wanted, 1, axis) + np.roll(wanted, -1, axis))
    np.testing.assert_allclose(decoded(encoded(image), hamming=True)[0], wanted, atol=1e-9)
    unfiltered, _, log = decoded(image, hamming=True)
    assert np.array_equal(unfiltered, image.fid) and codes(log) == {"unused_option"}


def test_zero_filling_narrows_the_window():
    scan = encoded(blob((8, 8, 1)))
    filled = replace(scan, fid=np.pad(scan.fid, [(4, 4), (4, 4), *[(0, 0)] * 4]))
    np.testing.assert_allclose(
        4 * decoded(filled, hamming=True)[0][::2, ::2], decoded(scan, hamming=True)[0], atol=1e-9
    )


def test_a_command_on_k_space_gives_the_maps_of_the_image(tmp_path):
    dry, wet = (mrsi_scan(grid=(8, 9, 1), lipid=0, water=water).scan for water in (1e-3, 1))
    for name, scan in (("dry", dry), ("wet", wet)):
        nwsmrs.save_scan(encoded(scan), tmp_path / f"{name}.nii")
    files = tmp_path / "dry.nii", "--water", tmp_path / "wet.nii", "-o", tmp_path / "out"
    assert run("mrsi", *files, "--save-spectra") == 0
    found, right = nwsmrs.load_result(tmp_path / "out"), nwsmrs.mrsi(dry, water=wet)
    np.testing.assert_allclose(found["tNAA_mm"], right["tNAA_mm"], rtol=1e-3)
    assert found.metabolites.header["kSpace"] == [False] * 3
    assert nwsmrs.recipe(encoded(wet)).decisions["basis"] == nwsmrs.recipe(wet).decisions["basis"]


def test_k_space_that_does_not_say_so_is_suspected():
    scan = mrsi_scan(grid=(8, 8, 1), lipid=0).scan
    for source in (scan, replace(scan, fid=encoded(scan).fid)):
        assert ("must set kSpace" in " ".join(nwsmrs.mrsi(source).notes)) == (source is not scan)


def test_what_cannot_be_meant_is_refused():
    image = blob((8, 8, 1))
    with pytest.raises(InputError, match="kSpace must be"):
        nwsmrs.mrsi(replace(image, header={"kSpace": ["yes", "no"]}))
    broken = encoded(image)
    broken.fid[2, 3] = np.nan
    with pytest.raises(InputError, match="k-space is not finite"):
        nwsmrs.mrsi(broken)
    with pytest.raises(InputError, match="only for MRD files and other grids in k-space"):
        nwsmrs.mrsi(image, grid_flip="x")
