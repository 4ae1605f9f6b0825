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
