"""`--denoise`, on grids of a real FID and on the simulated head."""

import numpy as np
import pytest

import nwsmrs
from nwsmrs.simulate import mrsi_scan
from patchy import patchy_grid
from signals import codes

MAIN = ("tNAA", "tCr", "tCho")


def both(scan, **options):
    return [nwsmrs.mrsi(scan, denoise=denoise, **options) for denoise in (False, True)]


def test_the_error_falls_and_the_uncertainties_hold_the_truth():
    head = mrsi_scan(grid=(20, 20, 2), noise=3, seed=5)
    plain, denoised = both(head.scan)
    sound = head.brain & (plain["status"] == 0)
    for name in MAIN:
        before, after = ((own[name] - head.amplitude[name])[sound] for own in (plain, denoised))
        assert np.median(abs(after)) < 0.75 * np.median(abs(before))
        sigmas = after / denoised[f"{name}_sd"][sound]
        assert np.mean(abs(sigmas) < 2) > 0.93 and np.std(sigmas) > 0.6
        assert np.median((denoised[f"{name}_sd"] / plain[f"{name}_sd"])[sound]) < 0.85
        np.testing.assert_allclose(
            (denoised[f"{name}_mm"] / plain[f"{name}_mm"])[sound],
            (denoised[name] / plain[name])[sound],
            rtol=0.02,
        )
    np.testing.assert_allclose(denoised["tCho_per_tcr"], denoised["tCho"] / denoised["tCr"], 1e-5)


@pytest.mark.parametrize(("size", "hamming"), [(8, False), (14, True)])
def test_a_small_lesion_keeps_its_contrast(data, size, hamming):
    lesion = np.zeros((size, size, 1), bool)
    lesion[3:5, 4:6] = True
    gains = {"tNAA": 1 - 0.35 * lesion, "tCho": 1 + 0.5 * lesion}
    plain, denoised = both(patchy_grid(data / "nws-slaser-3t", gains, hamming=hamming, seed=7))
    for name in gains:
        before, after = (
            own[name][lesion].mean() - own[name][~lesion].mean() for own in (plain, denoised)
        )
        assert after / before > 0.9
    assert np.std(denoised["tCr"]) < 0.85 * np.std(plain["tCr"])


def test_a_pattern_that_changes_from_voxel_to_voxel_is_kept(data):
    pattern = np.random.default_rng(1).uniform(-0.25, 0.25, (14, 14, 1))
    gains = {"tNAA": 1 + pattern, "tCr": 1 + pattern, "tCho": 1 - pattern}
    plain, denoised = both(patchy_grid(data / "nws-slaser-3t", gains, seed=8))
    before, after = (
        np.polyfit(pattern.ravel(), own["tCho"].ravel(), 1)[0] for own in (plain, denoised)
    )
    assert after / before == pytest.approx(1, abs=0.12)
    assert denoised.quality["decisions"]["denoising_rank"]["value"] >= 1


def test_too_few_voxels_are_told():
    plain, denoised = both(mrsi_scan(grid=(6, 6, 1), lipid=0).scan)
    assert "unused_option" in codes(denoised)
    np.testing.assert_array_equal(plain["tNAA"], denoised["tNAA"])
