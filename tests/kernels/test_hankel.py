import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import nwsmrs
from nwsmrs.bench.peers import scipy_remove_water
from signals import DWELL, MHZ, brain, in_range, lines, noise

METHODS = ["hsvd", "pencil", "qz", "sgsd"]
PARTS = [(3, -120, 20), (2j, 50, 10), (-1, 210, 35)]


def dense_hsvd(fid, rank):
    order = len(fid) // 2
    u = scipy.linalg.svd(scipy.linalg.hankel(fid[:order], fid[order - 1 : 2 * order - 1]))[0][
        :, :rank
    ]
    return np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [16, 33, 500, 2080])
def test_exact_lines_come_back_largest_first(method, length):
    poles = nwsmrs.decompose(lines(PARTS, length, 1e-3), 1e-3, method=method)
    assert (poles.count, poles.status) == (3, 0)
    found = np.array([poles.amplitude[:3], poles.frequency[:3], poles.damping[:3]]).T
    np.testing.assert_allclose(found, PARTS, atol=1e-6)
    assert np.isnan(poles.frequency[3:]).all()


@given(st.integers(40, 600), st.integers(0, 1000))
def test_hsvd_agrees_with_lapack(length, seed):
    fid = lines(PARTS, length, 1e-3) + 0.05 * noise(seed, length)
    poles = nwsmrs.decompose(fid, 1e-3, rank=3)
    ours = np.exp((2j * np.pi * poles.frequency - poles.damping) * 1e-3)
    np.testing.assert_allclose(
        np.sort_complex(ours), np.sort_complex(dense_hsvd(fid, 3)), atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
def test_automatic_rank_counts_the_lines(method):
    fids = lines(PARTS, 512, 1e-3) + 0.1 * noise(1, 50, 512)
    assert np.mean(nwsmrs.decompose(fids, 1e-3, rank=None, method=method).count == 3) >= 0.9


def test_bounds_match_the_scatter_and_a_closed_form():
    poles = nwsmrs.decompose(lines(PARTS, 256, 1e-3) + 0.05 * noise(2, 300, 256), 1e-3, rank=3)
    bounds = poles.bounds()
    for name, values in (
        ("frequency", poles.frequency),
        ("damping", poles.damping),
        ("amplitude", abs(poles.amplitude)),
    ):
        ratio = values.std(axis=0) / getattr(bounds, name).mean(axis=0)
        assert ((ratio > 0.85) & (ratio < 1.3)).all()
    tone = nwsmrs.decompose(lines([(2, 100, 0)], 200, 1e-3), 1e-3, rank=1).bounds(0.1)
    assert tone.frequency[0] == pytest.approx(
        0.1 / 2 * np.sqrt(12 / (200 * (200**2 - 1))) / (2e-3 * np.pi)
    )


def test_any_subset_is_rebuilt():
    poles = nwsmrs.decompose(lines(PARTS, 200, 1e-3), 1e-3)
    np.testing.assert_allclose(
        poles.rebuild(poles.frequency > 0), lines(PARTS[1:], 200, 1e-3), atol=1e-9
    )
    np.testing.assert_allclose(
        poles.rebuild([0], length=300), lines(PARTS[:1], 300, 1e-3), atol=1e-9
    )


@pytest.mark.parametrize(
    "parts", [[(1, 30, -4)], [(1, 125, 0), (1, -250, 0)], [(1, 40, 9), (1, -90, 9)]]
)
def test_growing_and_degenerate_signals(parts):
    fid = lines(parts, 512, 1e-3)
    poles = nwsmrs.decompose(fid, 1e-3, rank=30)
    assert poles.count == len(parts)
    np.testing.assert_allclose(poles.rebuild(), fid, atol=1e-8)


def test_a_bad_fid_costs_no_other():
    fids = np.tile(lines(PARTS, 128, 1e-3), (4, 1))
    fids[1, 7], fids[2] = np.nan, 0
    poles, clean = nwsmrs.decompose(fids, 1e-3), nwsmrs.remove_water(fids, 1e-3)
    assert poles.status.tolist() == [0, nwsmrs.Status.NOT_FINITE, nwsmrs.Status.NO_SIGNAL, 0]
    assert np.isnan(poles.amplitude[1:3]).all() and np.isnan(clean[1]).all() and not clean[2].any()
    np.testing.assert_array_equal(clean[0], clean[3])


@pytest.mark.parametrize("length", [512, 2047, 8188])
def test_water_is_removed_to_below_the_noise(length):
    t = np.arange(length) * DWELL
    dry = brain(t, water=0, ringing=0) + 2 * noise(3, 8, length)
    wet = dry + brain(t, ringing=0) - brain(t, water=0, ringing=0)
    assert in_range(nwsmrs.remove_water(wet, DWELL) - dry) < 0.35 * in_range(
        2 * noise(3, 8, length)
    )


@pytest.mark.parametrize(
    ("length", "dwell", "sd"), [(2048, DWELL, 1), (512, 1e-3, 4), (512, 5e-4, 12)]
)
def test_weak_water_takes_no_more_of_the_metabolites_than_with_scipy(length, dwell, sd):
    ppm = 4.65 + np.fft.fftfreq(length, dwell) / MHZ
    errors = []
    for seed, linewidth in enumerate(np.linspace(4, 9, 16 * 2048 // length)):
        made = nwsmrs.simulate.svs_scan(
            water=1 / 300,
            ringing=(),
            length=length,
            dwell=dwell,
            linewidth=linewidth,
            noise=sd,
            seed=seed,
        )
        fid = made.scan.fid.ravel()
        taken = fid - [nwsmrs.remove_water(fid, dwell), scipy_remove_water(fid, dwell)]
        wrong = np.fft.fft(taken - made.water)[:, (ppm > 0.5) & (ppm < 4.1)]
        errors.append(np.linalg.norm(wrong, axis=-1))
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 1.2 * theirs


@pytest.mark.parametrize(
    ("line", "stays"),
    [
        ((0.3, -45, 30), True),
        ((0.3, -30, 30), False),
        ((0.3, 45, 30), False),
        ((9, -45, 30), False),
    ],
)
def test_only_a_faint_line_across_the_edge_beside_stronger_ones_stays(line, stays):
    outside = [(2, -95, 25), (12, -130, 25)]
    fid = lines([(50, 0, 20), line, *outside], 1024, 1e-3) + 0.01 * noise(6, 1024)
    wanted = lines(outside + [line] * stays, 1024, 1e-3)
    assert abs(nwsmrs.remove_water(fid, 1e-3) - wanted).max() < 0.08


def test_a_signal_without_water_is_left_alone():
    fid = lines([(1, -300, 12), (2, 140, 20)], 700, 1e-3)
    np.testing.assert_allclose(nwsmrs.remove_water(fid, 1e-3), fid, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scale_does_not_matter(scale):
    fid = lines([(100, 3, 15), *PARTS[::2]], 300, 1e-3)
    np.testing.assert_allclose(
        nwsmrs.remove_water(fid * scale, 1e-3) / scale, lines(PARTS[::2], 300, 1e-3), atol=1e-7
    )


@pytest.mark.parametrize(
    "kernel",
    [nwsmrs.remove_water, nwsmrs.remove_sidebands, lambda *a, **k: nwsmrs.fit_voigt(*a, **k).width],
)
def test_layout_threads_and_order_do_not_matter(kernel):
    fids = (brain(np.arange(600) * DWELL) + noise(4, 3, 5, 600)).astype(np.complex64)
    strided = np.asfortranarray(fids)[::-1]
    strided.flags.writeable = False
    expected = kernel(fids.astype(complex), DWELL, threads=1)
    np.testing.assert_array_equal(kernel(strided, DWELL, threads=3)[::-1], expected)
    np.testing.assert_array_equal(kernel(fids[2, 4], DWELL), expected[2, 4])
    assert kernel(fids[:0], DWELL).shape == (0, *expected.shape[1:])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dwell", 0),
        ("dwell", np.nan),
        ("rank", 0),
        ("rank", 65),
        ("rank", 2.5),
        ("method", "svd"),
        ("threads", 0),
        ("fid", np.ones(3)),
        ("fid", "text"),
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        nwsmrs.decompose(**{"fid": np.ones(128), "dwell": 1e-3, name: value})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lasting", [0, 0.006])
def test_a_long_fid_keeps_its_lines_even_below_the_noise(method, lasting):
    t = np.arange(16384) * DWELL
    parts = [*PARTS, (lasting, -300, 0.02)][: 4 if lasting else 3]
    fid = sum(a * np.exp((2j * np.pi * f - d) * t) for a, f, d in parts) + 0.04 * noise(3, len(t))
    poles = nwsmrs.decompose(fid, DWELL, rank=len(parts), method=method)
    assert poles.frequency == pytest.approx([f for _, f, _ in parts], abs=0.2)
    assert poles.amplitude[:3] == pytest.approx([a for a, _, _ in PARTS], rel=0.05)
    if lasting:
        # Only the whole FID gives the frequency this closely.
        assert poles.frequency[3] == pytest.approx(-300, abs=0.02)


def test_ctrl_c_stops_a_long_batch():
    endless = np.broadcast_to(noise(5, 2048), (200_000, 2048))
    # A shell's background jobs start with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, (signal.SIGINT,)).start()
    with pytest.raises(KeyboardInterrupt):
        nwsmrs.decompose(endless, 1e-3, rank=10)
    signal.signal(signal.SIGINT, before)


def test_all_instruction_sets_agree(tmp_path):
    script = (
        "import nwsmrs, numpy, sys; r = nwsmrs.demo(); assert nwsmrs.instruction_set() == "
        "sys.argv[2]; numpy.save(sys.argv[1], [r[n].mm for n in ('tNAA', 'tCr', 'tCho')])"
    )
    found = []
    for name in nwsmrs._core.supported_instruction_sets():
        subprocess.run(
            [sys.executable, "-c", script, tmp_path / "mm.npy", name],
            env=os.environ | {"NWSMRS_ISA": name},
            check=True,
        )
        found.append(np.load(tmp_path / "mm.npy"))
    np.testing.assert_allclose(found, [found[0]] * len(found), rtol=1e-4)
