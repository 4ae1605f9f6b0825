import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

import nwsmrs
from signals import noise, voigt

T = np.arange(512) * 1e-3
NAMES = ("amplitude", "frequency", "phase", "lorentz", "gauss")


@given(
    st.floats(-480, 480),
    st.floats(-3, 3),
    st.floats(0, 60),
    st.floats(0, 60),
    st.integers(100, 512),
)
def test_it_needs_no_start(hz, phase, lorentz, gauss, length):
    line = nwsmrs.fit_voigt(voigt(T[:length], 2, hz, phase, lorentz, gauss), 1e-3)
    assert line.status == 0
    np.testing.assert_allclose(
        [getattr(line, name) for name in NAMES], [2, hz, phase, lorentz, gauss], atol=2e-3
    )


def test_values_and_bounds_agree_with_scipy():
    truth = [1, 7.3, 0.5, 4, 6]
    fid = voigt(T, *truth) + 0.03 * noise(0, 512)
    peer = least_squares(lambda p: (voigt(T, *p) - fid).view(float), truth, xtol=1e-12)
    sd = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (1024 - 5))
    line = nwsmrs.fit_voigt(fid, 1e-3)
    assert (abs([getattr(line, name) for name in NAMES] - peer.x) < 0.01 * sd).all()
    np.testing.assert_allclose([getattr(line.sd, name) for name in NAMES], sd, rtol=0.01)


@pytest.mark.parametrize("sd", [0.001, 0.03])
def test_intervals_cover_the_truth(sd):
    truth = dict(zip(NAMES, [1, 7.3, 0.5, 4, 6], strict=True))
    line = nwsmrs.fit_voigt(voigt(T, *truth.values()) + sd * noise(1, 4000, 512), 1e-3)
    for name, value in (truth | {"width": 0.5346 * 4 + np.sqrt(0.2166 * 16 + 36)}).items():
        assert (
            0.93
            <= np.mean(abs(getattr(line, name) - value) < 1.96 * getattr(line.sd, name))
            <= 0.97
        )


def test_widths_stay_within_bounds_and_band_picks_the_line():
    pure = nwsmrs.fit_voigt(voigt(T, 1, 0, 0, 5, 0) + 0.02 * noise(2, 200, 512), 1e-3)
    assert pure.gauss.min() == 0 and np.isfinite(pure.sd.gauss).all()
    two = voigt(T, 1, 0, 0, 5, 0) + voigt(T, 0.8, -300, 0, 5, 0)
    assert nwsmrs.fit_voigt(two, 1e-3, band=(-350, -250)).frequency == pytest.approx(-300, abs=0.2)


def test_noise_zeros_and_nan_get_a_status():
    line = nwsmrs.fit_voigt([noise(3, 512), np.zeros(512), np.full(512, np.nan)], 1e-3)
    assert line.status.all() and np.isnan(line.amplitude).all()


@pytest.mark.parametrize("water", [3, 100, 1e4])
@pytest.mark.parametrize(("lorentz", "gauss"), [(5, 0), (3, 5), (0, 8)])
def test_a_band_gives_its_own_line_beside_taller_ones(water, lorentz, gauss):
    lines = {0: water, -200: 1, -178: 0.7, -325: 1.5}
    fid = sum(voigt(T, size, hz, 0.4, lorentz, gauss) for hz, size in lines.items())
    fid = fid + 0.01 * noise(4, 20, 512)
    for band, hz in {(-210, -190): -200, (-188, -165): -178, (-450, -100): -325}.items():
        line = nwsmrs.fit_voigt(fid, 1e-3, band=band)
        np.testing.assert_allclose(line.frequency, hz, atol=1)
        # Two of the lines overlap, and share their poles.
        np.testing.assert_allclose(line.amplitude, lines[hz], rtol=0.03 if hz == -325 else 0.2)
    for empty in ((200, 300), (-290, -230), (-60, -15)):
        assert nwsmrs.fit_voigt(fid, 1e-3, band=empty).status.all()


@pytest.mark.parametrize("folder", ["philips-press-te30-3t", "nws-slaser-3t"])
def test_a_band_on_a_real_spectrum(data, folder):
    def fitted(name, low_ppm, high_ppm):
        scan = nwsmrs.load_scan(data / folder / f"{name}.nii.gz")
        band = (np.array([low_ppm, high_ppm]) - 4.65) * scan.mhz
        line = nwsmrs.fit_voigt(scan.fid.ravel(), scan.dwell, band=band)
        return line, 4.65 + line.frequency / scan.mhz

    for low, high, wanted in ((1.85, 2.15, 2.0), (2.9, 3.12, 3.02), (3.12, 3.3, 3.2), (1.5, 4, 2)):
        line, ppm = fitted("suppressed", low, high)
        assert ppm == pytest.approx(wanted, abs=0.02) and 3 < line.width < 16
    for low in np.arange(0, 10, 0.25):
        for name in ("suppressed", "unsuppressed"):
            line, ppm = fitted(name, low, low + 0.3)
            assert line.status or low <= ppm <= low + 0.3
