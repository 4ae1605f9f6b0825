import numpy as np
import pytest

import nwsmrs
from signals import DWELL, MHZ, brain, in_range, lines, noise, voigt

T = np.arange(1024) * DWELL
PAIRS = [
    ("nws-slaser-3t/unsuppressed", "nws-slaser-3t/suppressed", 15),
    ("nws-slaser-3t/unsuppressed_after_heating", "nws-slaser-3t/suppressed", 15),
    ("nws-megapress-3t/unsuppressed", "nws-megapress-3t/suppressed_off", 15),
    ("philips-press-te30-3t/unsuppressed", "philips-press-te30-3t/suppressed", 27),
    ("philips-press-te30-mm-3t/unsuppressed", "philips-press-te30-mm-3t/suppressed", 27),
]


@pytest.fixture(scope="module")
def real_ringing(data):
    raw, corrected = (
        nwsmrs.load_scan(data / f"nws-slaser-3t/unsuppressed{end}.nii.gz")
        for end in ("", "_girf_corrected")
    )
    return np.angle(raw.fid / corrected.fid).ravel()[::6][:1024].astype(float)


def error_over_noise(phase, method, seed=0):
    own = 2 * noise(seed, 12, 1024)
    clean = nwsmrs.remove_sidebands(
        (brain(T, ringing=0) + own) * np.exp(1j * phase), DWELL, method=method
    )
    return in_range(clean - brain(T, ringing=0)) / in_range(own)


def test_auto_has_nearly_the_noise_of_a_suppressed_scan():
    phase = np.angle(brain(T) / brain(T, ringing=0))
    assert error_over_noise(phase, "auto") < 1.1 < 1.2 < error_over_noise(phase, "modulus") < 1.45


def test_auto_on_real_ringing(real_ringing):
    assert error_over_noise(real_ringing, "auto") < 1.2


@pytest.mark.parametrize("method", ["auto", "qz", "sgsd", "reference"])
def test_a_scan_without_sidebands_is_left_within_its_noise(method):
    own = 2 * noise(1, 6, 1024)
    fids = brain(T, ringing=0) + own
    assert in_range(nwsmrs.remove_sidebands(fids, DWELL, method=method) - fids) < 0.3 * in_range(
        own
    )


@pytest.mark.parametrize("method", ["auto", "modulus", "qz", "sgsd", "reference"])
def test_lines_keep_their_size_and_the_ringing_is_returned(method):
    turn = np.exp(1j * (2.0 + 2 * np.pi * 11 * T))
    found = nwsmrs.find_sidebands(brain(T) * turn + 0.05 * noise(2, 1024), DWELL, method=method)
    expected = brain(T, ringing=0) * (1 if method in ("auto", "modulus") else turn)
    dry = nwsmrs.remove_water(found.clean, DWELL) - expected * brain(T, water=0, ringing=0) / brain(
        T, ringing=0
    )
    assert in_range(dry) < 0.05 * in_range(brain(T, water=0))
    true = np.angle(brain(T) / brain(T, ringing=0))
    assert np.corrcoef(found.ringing[30:300], true[30:300])[0, 1] > 0.99


@pytest.mark.parametrize("phase", np.arange(0, 6, 0.75))
def test_sgsd_parts_a_sideband_from_the_line_under_it(phase):
    t = np.arange(256) * 1e-3
    sideband = lines([(0.8 * np.exp(1j * phase), -150, 10)], 256, 1e-3)
    truth = lines([(1000, 0, 10), (1, -150, 10), (1, -250, 10)], 256, 1e-3)
    found = nwsmrs.find_sidebands(
        (truth + sideband - sideband.conj()) * np.exp(0.7j) + 1e-3 * noise(3, 256),
        1e-3,
        method="sgsd",
    )
    columns = np.exp(np.outer(t, 2j * np.pi * np.array([0, -150, -250, 150]) - 10))
    assert np.linalg.lstsq(columns, found.clean * np.exp(-0.7j), rcond=None)[0][
        1:
    ] == pytest.approx([1, 1, 0], abs=0.05)
    k = np.nanargmin(abs(found.lines.measured.frequency + 150))
    assert found.lines.alpha[k] == pytest.approx(1 / (1 + 0.8 * np.exp(1j * phase)), rel=0.05)


@pytest.mark.parametrize("method", ["qz", "sgsd"])
def test_more_resonances_than_one_decomposition_holds(method):
    random = np.random.default_rng(0)
    rates = 2j * np.pi * random.uniform(90, 600, 60) - 1 / np.geomspace(0.005, 0.1, 60)
    phase = (1e-3 * noise(12, 60) @ np.exp(np.outer(rates, T))).imag
    own, still = noise(13, 2, 1024), brain(T, ringing=0)
    fids = still * np.exp(1j * phase) + own
    clean = nwsmrs.remove_sidebands(fids, DWELL, method=method)
    assert in_range(clean - still) < 0.08 * in_range(fids - still)


def test_the_papers_rule_misses_a_sideband_that_cancels():
    sideband = lines([(-0.5, -150, 10)], 128, 1e-3)
    fid = lines([(1, -150, 10)], 128, 1e-3) + sideband - sideband.conj() + 1e-4 * noise(4, 128)
    for rule, delta, expected in (
        ("significant", 1, 1),
        ("significant", 0.4, 1),
        ("paper", 1, 0.5),
    ):
        found = nwsmrs.find_sidebands(fid, 1e-3, method="sgsd", rule=rule, delta=delta)
        assert found.lines.corrected[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("length", [32, 128])
@pytest.mark.parametrize("snr_db", [20, 40, 60])
def test_sgsd_is_within_twice_the_bound(length, snr_db):
    truth = lines(
        [(1, -50, 10), (1, -100, 10), (1, -150, 10), (1, -200, 10), (-1, 200, 10)], length, 1e-3
    )
    sd = 10 ** (-snr_db / 20) / np.sqrt(2)
    found = nwsmrs.find_sidebands(truth + sd * noise(5, 300, length), 1e-3, method="sgsd").lines
    k = np.nanargmin(abs(found.measured.frequency + 100), axis=1)[:, None]
    variance = np.mean((abs(np.take_along_axis(found.corrected, k, 1)) - 1) ** 2)
    assert variance < 2 * np.median(np.take_along_axis(found.bound(sd), k, 1)) ** 2


def test_auto_leaves_the_amide_in_place():
    amide = voigt(T, 8, (7.82 - 4.65) * MHZ, 0, 3, 4)
    fid = brain(T) * (1 + amide / brain(T, ringing=0)) + noise(6, 1024)
    rest = nwsmrs.remove_sidebands(fid, DWELL) - brain(T, ringing=0)
    assert abs(np.vdot(amide, rest)) > 0.8 * np.vdot(amide, amide).real
    assert abs(np.vdot(amide.conj(), rest)) < 0.3 * np.vdot(amide, amide).real


def test_the_reference_finds_the_resonances_and_keeps_an_aliased_line():
    t = np.arange(400) / 562
    navigators = brain(t, water=1e-3) + 0.1 * noise(7, 400), brain(t) + 0.1 * noise(8, 400)
    reference = nwsmrs.learn_reference(
        navigators[1], 1 / 562, suppressed=navigators[0], components=2
    )
    assert np.sort(reference.frequency) == pytest.approx([190, 562 - 335], abs=0.5)
    clean = nwsmrs.remove_sidebands(
        brain(t, ringing=-0.6) + 0.3 * noise(9, 400),
        1 / 562,
        method="reference",
        reference=reference,
    )
    dry = nwsmrs.remove_water(clean, 1 / 562)
    assert np.linalg.norm(dry - brain(t, water=0, ringing=0)) < 0.2 * np.linalg.norm(dry)


@pytest.mark.parametrize("fault", ["spike", "loud noise"])
def test_one_faulty_fid_does_not_teach_the_others(fault):
    fids = nwsmrs.simulate.svs_scan(length=512, transients=6).scan.fid.reshape(6, -1)
    size, right = abs(fids).max(), nwsmrs.remove_sidebands(fids, 5e-4, method="reference")
    bad = fids[0] + 0.1 * size * np.eye(512)[40] if fault == "spike" else 10 * size * noise(0, 512)
    found = nwsmrs.remove_sidebands(np.vstack([fids, bad]), 5e-4, method="reference")
    np.testing.assert_allclose(found[:6], right, atol=1e-6 * size)


@pytest.mark.parametrize("method", ["reference", "li2018"])
def test_an_empty_batch_has_nothing_to_learn_from(method):
    assert nwsmrs.find_sidebands(np.zeros((0, 64), complex), 1e-3, method=method).clean.shape == (
        0,
        64,
    )


def test_a_null_in_the_water_spreads_nothing():
    split = np.cos(np.pi * 4 * T) + 0.02j * np.sin(np.pi * 4 * T)
    own = noise(10, 1024)
    dry = nwsmrs.remove_water(nwsmrs.remove_sidebands(brain(T) * split + own, DWELL), DWELL)
    assert abs(abs(np.fft.fft(dry)) - abs(np.fft.fft(brain(T, water=0, ringing=0) * split)))[
        700:980
    ].mean() < 1.5 * in_range(own)


@pytest.mark.parametrize("method", ["auto", "modulus"])
def test_without_water_there_is_a_status(method):
    found = nwsmrs.find_sidebands(
        [brain(T, water=0) + noise(11, 1024), brain(T)], DWELL, method=method
    )
    assert found.status.tolist() == [nwsmrs.Status.WEAK_WATER, 0]
    assert np.isnan(found.clean[0]).all() and np.isfinite(found.clean[1]).all()


def test_distances_on_the_real_pairs(data, distance):
    ratios = []
    for unsuppressed, suppressed, limit in PAIRS:
        twin = nwsmrs.load_scan(data / f"{suppressed}.nii.gz")
        target = nwsmrs.remove_water(twin.fid.ravel(), twin.dwell)
        found = {}
        for method in ("none", "modulus", "auto", "qz", "sgsd", "reference"):
            own = nwsmrs.svs(
                data / f"{unsuppressed}.nii.gz", sidebands=method, model="singlets"
            ).metabolites
            found[method] = distance(
                own.fid.reshape(-1, own.length)[0], own.dwell, target, twin.dwell, own.mhz
            )
        print(unsuppressed, *(f"{method} {value:.1f}" for method, value in found.items()))
        assert max(found["auto"], found["modulus"]) <= limit < found["none"]
        assert max(found["qz"], found["sgsd"]) < 1.4 * found["modulus"]
        ratios.append(found["auto"] / found["modulus"])
    assert max(ratios) <= 1.05 and np.mean(ratios) <= 1.01
