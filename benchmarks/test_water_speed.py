"""`remove_water` against SciPy's HSVD, which gets each of our shortcuts that it can take."""

import os
import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest

import nwsmrs
from nwsmrs.bench.contestants import BUILT_IN
from nwsmrs.bench.peers import scipy_remove_water, water_window, without_water
from nwsmrs.bench.spectra import distance, view_of
from workloads import DWELL_S, brain, data_folder, in_metabolite_range, real_scan

CASES = {
    "plain": {},
    "little noise": {"noise": 0.05},
    "much noise": {"noise": 30},
    "ringing": {"ringing": nwsmrs.simulate.DEFAULT_RINGING},
    "lipid": {"macromolecules": 40},
    "weak water": {"water": 0.002},
    "water at 1/300": {"water": 1 / 300},
    "water at 1/300, half the noise": {"water": 1 / 300, "noise": 1},
    "water at 1/300, short and noisy": {"water": 1 / 300, "noise": 12, "length": 512},
    "skewed lines": {"skew": 0.3},
    "128 points": {"length": 128},
    "256 points": {"length": 256},
    "512 points": {"length": 512},
}


fair_peer = partial(scipy_remove_water, shortcuts="all")
# Philips PRESS at 2048 and 1024 points, and Siemens semi-LASER at 8188.
REAL = ("philips-press-te30-mm-3t", "philips-press-te30-3t", "nws-slaser-3t")


def known_to_be_worse(request, case):
    if case in {(REAL[1], "modulus"), ("much noise", "all"), ("lipid", "all")}:
        request.applymarker(pytest.mark.xfail(reason="the fair peer is more accurate", strict=True))


def race_water(race, fids, dwell, peer=fair_peer):
    return race(
        lambda: nwsmrs.remove_water(fids, dwell, threads=1),
        lambda: [peer(fid, dwell) for fid in fids],
        len(fids),
        len(fids),
    )


def real_fid(name, form):
    scan = real_scan(name)
    fid = scan.fid.ravel().astype(complex)
    if form == "modulus":
        return abs(fid).astype(complex), scan.dwell, scan.mhz
    return nwsmrs.remove_sidebands(fid, scan.dwell, mhz=scan.mhz), scan.dwell, scan.mhz


def mean_error(remove, fids, truth):
    return in_metabolite_range(np.array([remove(fid, DWELL_S) for fid in fids]) - truth).mean()


@pytest.mark.parametrize("length", [512, 2048, 8192, 16384])
def test_water_brain(race, figure, length):
    fids = brain(12, length)[0]
    figure(f"poles from {np.median([water_window(fid) for fid in fids]):.0f} points")
    assert race_water(race, fids, DWELL_S) > 20


@pytest.mark.parametrize(("shortcuts", "least"), [("tail", 25), ("none", 40)])
def test_water_peer_with_fewer_shortcuts(race, shortcuts, least):
    peer = partial(scipy_remove_water, shortcuts=shortcuts)
    assert race_water(race, brain(12)[0], DWELL_S, peer) > least


def test_water_peer_at_its_least_rank(race, figure):
    """We stop at the noise. SciPy's solvers cannot, but hindsight can tell them the rank."""
    fids, truth = brain(24)
    allowed = 1.2 * mean_error(nwsmrs.remove_water, fids, truth)
    peers = {rank: partial(fair_peer, rank=rank) for rank in range(8, 26)}
    errors = {rank: mean_error(peer, fids, truth) for rank, peer in peers.items()}
    rank = next((rank for rank in errors if errors[rank] <= allowed), min(errors, key=errors.get))
    figure(f"rank {rank}, with {1.2 * errors[rank] / allowed:.2f} times our mean error")
    assert race_water(race, fids[:12], DWELL_S, peers[rank]) > 6


@pytest.mark.parametrize("form", ["modulus", "cleaned"])
@pytest.mark.parametrize("name", REAL)
def test_water_real(request, race, figure, name, form):
    """With no truth, accuracy is the distance from the suppressed scan."""
    fid, dwell, mhz = real_fid(name, form)
    twin = nwsmrs.load_scan(data_folder() / name / "suppressed.nii.gz")
    view = view_of(len(fid), dwell, mhz)
    ours, theirs = (
        100
        * distance(view, remove(fid, dwell)[: len(view.t)], view.spectrum(twin.fid.ravel()), mhz)
        for remove in (nwsmrs.remove_water, fair_peer)
    )
    figure(f"poles from {water_window(fid)} points; distance {ours:.1f}%, SciPy's {theirs:.1f}%")
    assert race_water(race, fid[None], dwell) > 5
    known_to_be_worse(request, (name, form))
    assert ours < 1.02 * theirs


def test_water_real_modulus_without_shortcuts(race, figure):
    fid, dwell, mhz = real_fid(REAL[0], "modulus")
    peer = partial(scipy_remove_water, shortcuts="none")
    ours, theirs = nwsmrs.remove_water(fid, dwell), peer(fid, dwell)
    difference, size = in_metabolite_range(np.array([ours - theirs, theirs]), dwell, mhz)
    figure(f"differs from SciPy's by {100 * difference / size:.2f}%")
    assert difference < 0.05 * size
    assert race_water(race, fid[None], dwell, peer) > 15


def test_water_modulus_of_a_voxel(race):
    fids = brain(12, 512, 1e-3, noise=8, ringing=nwsmrs.simulate.DEFAULT_RINGING)[0]
    assert race_water(race, abs(fids).astype(complex), 1e-3) > 15


@pytest.mark.skipif(not find_spec("hlsvdpropy"), reason="pip install hlsvdpropy")
@pytest.mark.parametrize("source", ["brain", REAL[0]])
def test_water_hlsvdpropy(race, figure, source):
    """It gets the cut of the tail too."""
    (package,) = (contestant for contestant in BUILT_IN if contestant.name == "hlsvdpropy")
    peer = partial(without_water, decompose=package.load())
    if source == "brain":
        (fids, truth), dwell = brain(12), DWELL_S
        ratio = mean_error(nwsmrs.remove_water, fids, truth) / mean_error(peer, fids, truth)
        figure(f"our mean error is {ratio:.2f} times its")
        assert ratio < 1.2
    else:
        fid, dwell, _ = real_fid(source, "modulus")
        fids = fid[None]
    assert race_water(race, fids, dwell, peer) > 40


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_water_two_threads_over_one(race):
    fids = np.tile(brain(12)[0], (16, 1))
    two, one = (lambda n=n: nwsmrs.remove_water(fids, DWELL_S, threads=n) for n in (2, 1))
    assert np.array_equal(two(), one())
    assert race(two, one, len(fids), len(fids), clock=time.perf_counter, rounds=20) > 1.6


@pytest.mark.parametrize("shortcuts", ["all", "none"])
@pytest.mark.parametrize("case", CASES)
def test_water_error_over_scipy(request, benchmark, figure, case, shortcuts):
    known_to_be_worse(request, (case, shortcuts))
    peer = partial(scipy_remove_water, shortcuts=shortcuts)
    fids, truth = brain(100, **CASES[case])
    clean = benchmark.pedantic(nwsmrs.remove_water, (fids, DWELL_S), {"threads": 1})
    ours = in_metabolite_range(clean - truth)
    theirs = in_metabolite_range(np.array([peer(x, DWELL_S) for x in fids]) - truth)
    # A few FIDs make most of either's error, so three measures are given.
    mean = ours.mean() / theirs.mean()
    median, rms = np.median(ours) / np.median(theirs), np.linalg.norm(ours) / np.linalg.norm(theirs)
    figure(f"mean {mean:.2f}, median {median:.2f}, RMS {rms:.2f}")
    assert mean <= 1.2 and max(median, rms) <= 1.25
