"""Grids of real FIDs under a selective box."""

from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from boxed import boxed_head
from nwsmrs import Status
from signals import codes


@pytest.fixture(scope="module")
def head(data):
    return boxed_head(data / "nws-slaser-3t", box=(7, 9), residue=60, lipid=2, seed=4)


@pytest.mark.parametrize("water", ["own", "scan", "none"])
def test_only_the_box_counts(head, water):
    result = nwsmrs.mrsi(
        head.unsuppressed if water == "own" else head.suppressed,
        water=head.unsuppressed if water == "scan" else None,
    )
    status, inner = result.maps["status"], head.share > 0.9
    assert result.reliable and (status[inner] == Status.OK).all()
    assert set(status[head.share < 0.2]) == {Status.OUTSIDE_MASK, Status.OUTSIDE_VOLUME}
    assert result.estimates["tNAA"].amplitude == pytest.approx(
        np.median(result.maps["tNAA"][inner]), rel=0.1
    )
    assert np.std((result.maps["b0"] - head.b0_hz)[inner]) < 0.3 < np.std(head.b0_hz[inner]) / 3
    assert 3 < np.median(result.maps["linewidth"][inner]) < 10


def test_an_empty_lesion_within_the_box_is_not_outside_it(head):
    fid = head.suppressed.fid.copy()
    fid[7:9, 7:9] = fid[0, 0]
    status = nwsmrs.mrsi(replace(head.suppressed, fid=fid), mask=np.ones((16, 16, 1))).maps[
        "status"
    ]
    assert (status[7:9, 7:9] == Status.UNRELIABLE).all() and status[0, 0] == Status.OUTSIDE_VOLUME


@pytest.mark.parametrize("displaced", [0, 0.04])
def test_the_rim_of_displaced_boxes_is_flagged_and_not_pooled(data, displaced):
    """The tissue is alike throughout."""
    head = boxed_head(data / "nws-slaser-3t", noise=0.1, lipid=0, displaced=displaced, seed=2)
    result = nwsmrs.mrsi(head.suppressed, water=head.unsuppressed, atlas=np.ones((16, 16, 1)))
    is_rim = np.nan_to_num(result["flags"]) >= 1 << result.quality["flag_bits"].index("box_rim")
    naa = result["tNAA_mm"] / result["tNAA_mm"][6:10, 6:10].mean()
    assert is_rim.any() == (abs(naa - 1) > 0.3)[head.share > 0.5].any() == bool(displaced)
    counted = (result["status"] == Status.OK) & ~is_rim
    assert abs(naa[counted] - 1).max() < 0.2 and result.regions[0]["voxels"] == counted.sum() > 24


def test_bright_csf_puts_no_brain_outside(data):
    head = boxed_head(data / "nws-slaser-3t", lipid=0, displaced=0, csf=25)
    status = nwsmrs.mrsi(head.suppressed, water=head.unsuppressed)["status"]
    assert not {Status.OUTSIDE_MASK, Status.OUTSIDE_VOLUME} & set(status[head.share > 0.9])


def test_a_mask_beside_the_box_and_a_coarser_water_are_told(head):
    beside = nwsmrs.mrsi(
        head.suppressed, water=head.unsuppressed, mask=(head.share > 0.02) & (head.share < 0.3)
    )
    central = abs(np.fft.fftfreq(16, 1 / 16) + 0.5) < 4
    k_space = (
        np.fft.fft2(head.unsuppressed.fid, axes=(0, 1))
        * np.outer(central, central)[..., None, None]
    )
    water = replace(head.unsuppressed, fid=np.fft.ifft2(k_space, axes=(0, 1)))
    coarse = nwsmrs.mrsi(head.suppressed, water=water, mask=head.share > 0.9)
    told = {"dark_mask", "water_resolution"}
    assert codes(beside) & told == {"dark_mask"} and codes(coarse) & told == {"water_resolution"}
