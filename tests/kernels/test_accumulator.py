"""The running average, against transients whose drift, phase and damage are known."""

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nwsmrs

DWELL, LENGTH = 1e-3, 512
T = np.arange(LENGTH) * DWELL


def clean(width_hz=6.0):
    lines = 1000 * np.exp(2j * np.pi * 4 * T) + 3 * np.exp(-2j * np.pi * 320 * T)
    return lines * np.exp(-np.pi * width_hz * T)


def noise(random, *shape):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0]


def drifting(count, seed=0):
    random = np.random.default_rng(seed)
    drift, phase = 0.7 * np.arange(count), random.uniform(-3, 3, count)
    phase[0] = 0
    fids = clean() * np.exp(1j * (phase[:, None] + 2 * np.pi * drift[:, None] * T))
    return fids + noise(random, count, LENGTH), drift, phase


def rms(x):
    return np.sqrt(np.mean(abs(x) ** 2) / 2)


@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_follows_drift_and_averages_the_noise_down(scale):
    fids, drift, phase = drifting(40)
    running = nwsmrs.Accumulator(DWELL)
    for n, fid in enumerate(fids):
        reading = running.add(scale * fid)
        assert reading == running.last and not reading.spoiled
        assert reading.drift == pytest.approx(drift[n], abs=0.02)
        assert abs(np.exp(1j * reading.phase) - np.exp(1j * phase[n])) < 0.005
        assert reading.frequency == pytest.approx(4 + drift[n], abs=0.02)
        assert reading.linewidth == pytest.approx(6, abs=0.05)
        assert rms(running.average / scale - clean()) < 1.2 / np.sqrt(n + 1)
    assert running.count == running.kept == 40


DAMAGE = {
    "dropout": lambda fid: 0.5 * fid,
    "broadened": lambda fid: fid * np.exp(-np.pi * 8 * T),
    "spike": lambda fid: fid + 1e6 * (np.arange(LENGTH) == 20),
    "empty": lambda fid: 0 * fid,
    "nan": lambda fid: np.where(np.arange(LENGTH) == 7, np.nan, fid),
}


@pytest.mark.parametrize("where", [0, 1, 3, 5, 11])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_spoiled_transient_stays_out_wherever_it_comes(damage, where):
    fids, drift, phase = drifting(12)
    fids[where] = DAMAGE[damage](fids[where])
    running = nwsmrs.Accumulator(DWELL)
    spoiled = [running.add(fid).spoiled for fid in fids]
    assert spoiled[2:] == [n == where for n in range(2, 12)]
    assert running.kept == 11
    first = int(where == 0)
    truth = clean() * np.exp(1j * (phase[first] + 2 * np.pi * drift[first] * T))
    assert rms(running.average - truth) < 1.25 / np.sqrt(11)


@pytest.mark.parametrize("with_noise_scan", [False, True])
def test_coils_reach_the_best_possible_noise_despite_a_spike(with_noise_scan):
    random = np.random.default_rng(1)
    gains = noise(random, 6)
    mixing = (np.eye(6) + 0.2 * noise(random, 6, 6)) * np.logspace(0, 1, 6)[:, None]
    running = nwsmrs.Accumulator(DWELL)
    if with_noise_scan:
        running.add_noise(mixing @ noise(random, 6, 4000))
    for n in range(17):
        fids = gains[:, None] * clean() * np.exp(2j * np.pi * n * T)
        fids += mixing @ noise(random, 6, LENGTH)
        fids[2, 30] += 1e7 * (n in (1, 9))
        running.add(fids.astype(np.complex64))
    gain = np.vdot(clean(), running.average) / np.vdot(clean(), clean())
    best = 1 / np.linalg.norm(np.linalg.solve(mixing, gains)) / np.sqrt(15)
    assert running.kept == 15
    assert abs(gain) == pytest.approx(np.sqrt(np.mean(abs(gains) ** 2)), rel=0.02)
    assert rms(running.average / gain - clean()) < 1.15 * best


def test_a_band_aligns_on_metabolites_under_unstable_water():
    random, naa = np.random.default_rng(2), 30 * np.exp((-2j * np.pi * 320 - 15) * T)
    running = nwsmrs.Accumulator(DWELL, band=(-400, -200))
    for n in range(8):
        water = 300 * np.exp((2j * np.pi * random.uniform(-9, 9) - 20) * T + 6j * random.random())
        reading = running.add(water + naa * np.exp(2j * np.pi * n * T) + noise(random, LENGTH))
        assert reading.drift == pytest.approx(n, abs=0.3)
    assert running.kept == 8


def test_threads_share_one_and_memory_stays_flat():
    fids = drifting(8)[0]
    fids.flags.writeable = False
    running = nwsmrs.Accumulator(DWELL)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: (running.add(fids[n % 8]), running.average), range(400)))
    assert running.count == running.kept == 400
    tracemalloc.start()
    for _ in range(500):
        running.add(fids[0])
    # Python's cache of attribute names keeps some of the strings that the binding looks up by.
    getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < fids[0].nbytes


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="dwell"):
        nwsmrs.Accumulator(0)
    running = nwsmrs.Accumulator(DWELL)
    with pytest.raises(ValueError, match="before the first"):
        _ = running.average
    assert running.add(np.zeros(LENGTH)).status == nwsmrs.Status.NO_SIGNAL
    assert running.add(1.0 * (T > 0.4)).spoiled
    assert np.isnan(running.average).all()
    for wrong in (np.ones(100), np.ones((2, LENGTH)), np.ones((1, 1, LENGTH))):
        with pytest.raises(ValueError, match="transient"):
            running.add(wrong)
    with pytest.raises(ValueError, match="noise"):
        running.add_noise(np.ones((3, 50)))
    assert running.count == 2
