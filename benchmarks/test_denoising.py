"""What `--denoise` gains on the simulated head, and what it keeps of small lesions in real FIDs."""

import numpy as np
import pytest

import nwsmrs
from patchy import patchy_grid
from workloads import data_folder

MAIN = ("tNAA", "tCr", "tCho")


def both(scan):
    return [nwsmrs.mrsi(scan, denoise=denoise) for denoise in (False, True)]


@pytest.mark.parametrize("noise", [2, 5])
def test_map_error(figure, noise):
    head = nwsmrs.simulate.mrsi_scan(noise=noise, seed=11)
    results = both(head.scan)
    sound = head.brain & (results[0]["status"] == 0)
    for name in MAIN:
        truth = head.amplitude[name][sound]
        errors = [own[name][sound] - truth for own in results]
        before, after = (100 * np.median(abs(own / truth)) for own in errors)
        held = np.mean(abs(errors[1]) < 2 * results[1][f"{name}_sd"][sound])
        figure(f"{name}: {before:.1f}% to {after:.1f}%; {held:.0%} within 2 SD")
        assert after < before and held > 0.9


@pytest.mark.parametrize("hamming", [False, True])
@pytest.mark.parametrize("loss", [0.6, 0.3, 0.15])
def test_lesion(figure, loss, hamming):
    lesion, kept = np.zeros((14, 14, 1), bool), []
    lesion[6:8, 4:6] = True
    for seed in range(100, 106):
        scan = patchy_grid(
            data_folder() / "nws-slaser-3t", {"tNAA": 1 - loss * lesion}, hamming=hamming, seed=seed
        )
        maps = [own["tNAA"] for own in both(scan)]
        before, after = (own[lesion].mean() - own[~lesion].mean() for own in maps)
        kept.append(after / before)
    noise = np.std(maps[0][~lesion]) / np.mean(maps[0][~lesion])
    figure(f"keeps {np.mean(kept):.0%}, at worst {min(kept):.0%}; a voxel's noise is {noise:.0%}")
    assert loss < 4 * noise or min(kept) > 0.9
