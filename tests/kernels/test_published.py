"""The papers' sideband methods against a transcription of their equations."""

import numpy as np
import pytest

import nwsmrs
import transcriptions
from nwsmrs.kernels.sidebands import Removal
from signals import DWELL, brain, in_range, lines, noise

PUBLISHED = ("serrai2002", "lin2013", "li2018")
T = np.arange(512) * DWELL
WATER = 2000 * np.exp(-15 * T)
LINES = lines([(3, -330, 8), (2, -200, 9)], len(T), DWELL)


def sines(parameters):
    hz, damping = np.reshape(parameters, (2, -1, 1))
    return 2j * np.sin(2 * np.pi * hz * T) * np.exp(-damping * T)


def test_serrai2002_is_the_magnitude_with_all_but_the_water_doubled():
    fid = (WATER + LINES) * np.exp(1j * (2 + 50 * T + 0.02 * np.sin(1300 * T + 1)))
    found = nwsmrs.find_sidebands(fid, DWELL, method="serrai2002")
    assert not found.clean.imag.any()
    assert found.clean.real == pytest.approx(2 * abs(fid) - WATER, abs=0.1)
    assert fid * np.exp(-1j * (found.water_phase + found.ringing)) == pytest.approx(abs(fid))
    # The paper mends no sample.
    fid[0] *= 0.6
    assert nwsmrs.remove_sidebands(fid, DWELL, method="serrai2002")[0].real < 0.61 * WATER[0]


@pytest.mark.parametrize("solver", ["qz", "sgsd"])
@pytest.mark.parametrize(("length", "delta"), [(32, 1), (65, 0.6)])
def test_lin2013_is_the_papers_appendix(solver, length, delta):
    fid = lines([(1, hz, 10) for hz in (-60, -110, -150, -200)] + [(-1, 200, 10)], length, 1e-3)
    fid += 0.02 * noise(length, length)
    window = fid[: length // 2 * 2]
    u = transcriptions.hankels(window)
    later, early = nwsmrs.linalg.qz(u[1], u[0])[:2]
    poles, amplitudes, alpha, corrected = transcriptions.lin(
        window, np.diag(later) / np.diag(early), sgsd=solver == "sgsd", delta=delta
    )
    upfield = np.flatnonzero(np.angle(poles) < -2 * np.pi * 0.04)
    upfield = upfield[np.argsort(-abs(amplitudes[upfield]))]
    found = nwsmrs.find_sidebands(fid, 1e-3, method="lin2013", solver=solver, delta=delta)
    own, count = found.lines, len(upfield)
    assert own.measured.count == count
    assert own.measured.amplitude[:count] == pytest.approx(amplitudes[upfield], abs=1e-7)
    assert own.alpha[:count] == pytest.approx(alpha[upfield], rel=1e-5)
    assert own.corrected[:count] == pytest.approx(corrected[upfield], abs=1e-6)
    amplitudes[upfield] = corrected[upfield]
    rebuilt = poles ** np.arange(len(window))[:, None] @ amplitudes
    assert found.clean == pytest.approx(np.append(rebuilt, fid[len(window) :]), abs=1e-5)


def test_lin2013_takes_any_phase_and_leaves_late_samples():
    t = np.arange(600) * DWELL
    truth = lines([(2000, 0, 15), (3, -330, 8)], 600, DWELL)
    sidebands = 12j * np.sin(2 * np.pi * 240 * t + 1) * np.exp(-30 * t)
    turn = np.exp(1j * (2 + 40 * t))
    fid = (truth + sidebands) * turn + 0.01 * noise(0, 600)
    clean = nwsmrs.remove_sidebands(fid, DWELL, method="lin2013")
    assert in_range(clean - truth * turn) < 0.1 * in_range(sidebands)
    assert np.array_equal(clean[512:], fid[512:])


@pytest.fixture(scope="module")
def navigators():
    ringing = np.array([4e-3, 3e-3]) @ sines([250, 410, 60, 80])
    return LINES + 0.02 * noise(1, len(T)), WATER * (1 + ringing) + LINES + 0.02 * noise(2, len(T))


def two_sines(suppressed, unsuppressed):
    options = {"suppressed": suppressed, "components": 2, "order": 0, "sine": True}
    return nwsmrs.learn_reference(unsuppressed, DWELL, **options)


def test_li2018_learns_the_optimum_of_eq_4(navigators):
    learnt = two_sines(*navigators)
    difference = navigators[1] - WATER - navigators[0]
    best = transcriptions.li(difference, WATER, sines, T, 0, [250, 410, 60, 80])[0]
    own = np.argsort(learnt.frequency)
    assert [*learnt.frequency[own], *learnt.damping[own]] == pytest.approx(best, abs=0.15)


@pytest.mark.parametrize("order", [0, 1])
def test_li2018_subtracts_the_optimum_of_eq_5(navigators, order):
    """The voxel rings out of the navigator's phase, which a sine cannot follow."""
    learnt = two_sines(*navigators)
    phase = sum(6e-3 * np.sin(2 * np.pi * hz * T + 0.5) * np.exp(-75 * T) for hz in (250, 410))
    fid = (WATER * (1 + 1j * phase) + LINES) * np.exp(1j) + 1e-3 * noise(3, len(T))
    options = {"reference": learnt, "order": order, "truncation": 250}
    taken = (fid - nwsmrs.remove_sidebands(fid, DWELL, method="li2018", **options)) / np.exp(1j)
    target = 1j * phase * WATER
    wanted = transcriptions.li(
        target, WATER, lambda p: sines([learnt.frequency, p]), T, order, learnt.damping
    )[1]
    assert np.linalg.norm(taken - wanted) < 0.03 * np.linalg.norm(wanted)
    assert np.linalg.norm(taken - target) > 0.4 * np.linalg.norm(target)


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_bad_fid_fails_alone(method):
    fids = np.array([brain(T[:128]) + noise(0, 128), np.zeros(128), np.full(128, np.nan)])
    found = nwsmrs.find_sidebands(fids, DWELL, method=method)
    assert (found.status != 0).tolist() == [False, True, True]
    assert np.isfinite(found.clean[0]).all() and np.isnan(found.clean[1:]).all()


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_fid_without_noise_or_ringing_keeps_its_upfield_lines(method):
    """Lin's alpha errs by some percent even then: that is QZ's plateau."""
    fid, leeway = (WATER + LINES)[:256], 0.1 if method == "lin2013" else 0.03
    clean = nwsmrs.remove_sidebands(fid, DWELL, method=method)
    columns = np.exp(
        np.outer(T[:256], 2j * np.pi * np.array([0, -330, -200, 330, 200]) - [15, 8, 9, 8, 9])
    )
    assert np.linalg.lstsq(columns, clean, rcond=None)[0][:3] == pytest.approx(
        [2000, 3, 2], rel=leeway
    )


def test_a_reference_serves_only_its_own_method(navigators):
    plain = nwsmrs.learn_reference(navigators[1], DWELL)
    with pytest.raises(ValueError, match="li2018"):
        nwsmrs.remove_sidebands(navigators[1], DWELL, method="li2018", reference=plain)
    with pytest.raises(ValueError, match="solver"):
        Removal(solver="lapack").setup(64, DWELL, None, (-1, 1))


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_run_says_which_paper_it_follows(method):
    ringing = [nwsmrs.simulate.Resonance(260, 0.03, 0.025)]
    truth = nwsmrs.simulate.svs_scan(length=256, dwell=1e-3, ringing=ringing, noise=0.5)
    result = nwsmrs.svs(truth.scan, sidebands=method, solver="qz")
    (step,) = (s["details"] for s in result.quality["steps"] if s["method"] == "Sideband removal")
    assert f"as in {method[:-4].title()} et al. {method[-4:]}" in step
    codes = {flag.code for flag in result.flags}
    assert "weaker_method" in codes and ("unused_option" in codes) == (method != "lin2013")
    assert result.reliable
    assert result["tNAA"].mm == pytest.approx(truth.mm["tNAA"], rel=0.15)


def test_ringing_that_a_baseline_leaves_makes_the_run_unreliable():
    """This ringing outlasts the truncation, and is fitted well as metabolites."""
    truth = nwsmrs.simulate.svs_scan(length=512)
    result = nwsmrs.svs(truth.scan, sidebands="li2018")
    assert result["tNAA"].mm > 1.5 * truth.mm["tNAA"]
    assert "ringing_left" in [flag.code for flag in result.flags if flag.severe]
