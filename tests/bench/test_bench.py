"""The benchmark's scores for methods with known faults, and its peers against the truth."""

import csv
import os
import re
import shlex
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import nwsmrs
from nwsmrs.bench import peers
from nwsmrs.bench.contestants import BUILT_IN
from nwsmrs.bench.problems import cases
from nwsmrs.cli import main
from nwsmrs.core.options import SidebandMethod

PEERS = ("lapack", "scipy-propack", "scipy-remove-water")


def hsvd(fid, dwell, rank):
    return nwsmrs.decompose(fid, dwell, rank=rank)


def scores_of(method, **options):
    return nwsmrs.benchmark({"mine": method}, quick=True, against=(), **options).scores


def case_of(scores, problem, length, snr_db):
    (found,) = (s for s in scores if (s.problem, s.length, s.snr_db) == (problem, length, snr_db))
    return found


@pytest.mark.parametrize("peer", [peers.scipy_decompose, peers.lapack_decompose])
def test_peers_find_known_lines(peer):
    t = np.arange(301) * 1e-3
    fid = 2j * np.exp((-2j * np.pi * 120 - 20) * t) + np.exp((2j * np.pi * 30 - 10) * t)
    found = np.array(peer(fid, 1e-3, 2))
    expected = [[-120, 30], [20, 10], [2j, 1]]
    np.testing.assert_allclose(found[:, found[0].real.argsort()], expected, atol=1e-7)


@pytest.mark.parametrize("shortcuts", ["none", "tail", "all"])
def test_peer_removes_water_down_to_the_noise(shortcuts):
    simulated = nwsmrs.simulate.svs_scan(ringing=(), length=1500)
    clean = peers.scipy_remove_water(simulated.scan.fid.ravel(), 5e-4, shortcuts=shortcuts)
    assert np.median(abs(clean - simulated.metabolites)) < 1e-4 * abs(simulated.water[0])


def test_peers_cut_noise_and_keep_signal():
    t, noise = np.arange(6000) * 1e-3, np.random.default_rng(0).normal(size=12000).view(complex)
    brief, lasting = (100 * np.exp((2j * np.pi * 12 - rate) * t) + noise for rate in (20, 0.1))
    assert [peers.water_window(fid) for fid in (brief, lasting, brief[:512])] == [512, 6000, 512]
    for fid, rate in ((brief, 20), (lasting, 0.1), (brief.real, 20)):
        hz, damping, amplitude = peers.scipy_decompose(fid, 1e-3, 2 if np.isrealobj(fid) else 1)
        found = hz.max(), damping[0], abs(amplitude).sum()
        np.testing.assert_allclose(found, (12, rate, 100), rtol=0.02)


def test_hlsvdpropy_runs_without_pkg_resources(monkeypatch):
    if not find_spec("hlsvdpropy"):
        pytest.skip("pip install hlsvdpropy")
    monkeypatch.delitem(sys.modules, "pkg_resources", raising=False)
    (package,) = (contestant for contestant in BUILT_IN if contestant.name == "hlsvdpropy")
    fid = 2j * np.exp((-2j * np.pi * 120 - 20) * np.arange(300) * 1e-3)
    np.testing.assert_allclose(np.ravel(package.load()(fid, 1e-3, 1)), [-120, 20, 2j], atol=1e-6)
    assert "pkg_resources" not in sys.modules


def test_peer_fits_the_same_voigt_line():
    t = np.arange(512) * 1e-3
    fid = np.exp(0.5j + 2j * np.pi * 7 * t - 12 * t - 130 * t**2)
    fid += np.random.default_rng(0).normal(0, 0.02, 1024).view(complex)
    line = nwsmrs.fit_voigt(fid, 1e-3)
    names = "amplitude", "frequency", "phase", "lorentz", "gauss"
    for name, value in zip(names, peers.scipy_fit_voigt(fid, 1e-3), strict=True):
        assert abs(value - getattr(line, name)) < 0.05 * getattr(line.sd, name)


def test_the_seed_fixes_the_cases():
    first, again, other = (next(cases(True, 5, seed)).fids for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_maximum_likelihood_fit_reaches_the_bound():
    def polished(fid, dwell, rank):
        if rank != 5:
            raise NotImplementedError("only five lines")
        t = np.arange(len(fid))[:, None] * dwell
        poles = hsvd(fid, dwell, rank)
        rates, sizes = 2j * np.pi * poles.frequency - poles.damping, poles.amplitude
        for _ in range(3):
            lines = np.exp(rates * t)
            jacobian = np.hstack([lines, sizes * t * lines])
            step = np.linalg.lstsq(jacobian, fid - lines @ sizes, rcond=None)[0]
            sizes, rates = sizes + step[:rank], rates + step[rank:]
        return rates.imag / (2 * np.pi), -rates.real, sizes

    scores = scores_of(polished, trials=200)
    score = case_of(scores, "lin-sidebands", 128, 40)
    assert (score.status, score.failure_rate) == ("ok", 0)
    assert score.amplitude_variance_ratio == pytest.approx(1, abs=0.2)
    assert score.frequency_variance_ratio == pytest.approx(1, abs=0.2)
    refused = case_of(scores, "close-pairs", 128, 50)
    assert (refused.status, refused.failure_rate) == ("failed", 1)
    assert "only five lines" in refused.message


def test_known_bias_time_and_memory_are_scored():
    def wasteful(fid, dwell, rank):
        if len(fid) == 32:
            np.ones(5_000_000).sum()
            time.sleep(0.02)
        poles = hsvd(fid, dwell, rank)
        return poles.frequency + 0.5, poles.damping, 1.1 * poles.amplitude

    scores = scores_of(wasteful, trials=5)
    lean, costly = (case_of(scores, "lin-sidebands", length, 40) for length in (128, 32))
    assert lean.amplitude_bias == pytest.approx(0.1, abs=0.005)
    assert lean.frequency_bias_hz == pytest.approx(0.5, abs=0.01)
    assert costly.time_ms >= 20
    if not np.isnan(lean.peak_memory_mb):
        assert costly.peak_memory_mb == pytest.approx(40, abs=5)
        assert lean.peak_memory_mb < 5
    # A tenth of the water is left.
    assert case_of(scores, "brain", 512, 30).failure_rate == 1
    assert "after water removal" in case_of(scores, "brain", 512, 30).message


def test_a_failure_without_an_error_has_its_reason():
    def careless(fid, dwell, rank):
        return ([-50, -100], [10, 10], [1, 1]) if rank == 5 else np.full((3, rank), np.nan)

    reasons = {s.problem: s.message for s in scores_of(careless, trials=5) if s.status == "failed"}
    assert reasons.pop("lin-sidebands") == "no pole within 25 Hz of the line at -150 Hz"
    assert list(reasons.values()) == ["it returned no finite result"] * 3


def test_a_run_in_which_all_fail_is_saved_with_its_reasons(tmp_path):
    nwsmrs.benchmark({"none": lambda *_: None}, against=[], trials=5, quick=True).save(tmp_path)
    scores = nwsmrs.load_result(tmp_path).scores
    assert {score.status for score in scores} == {"failed"} and all(s.message for s in scores)


def test_the_manuals_examples(tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / "docs/bench.md").read_text()
    monkeypatch.chdir(tmp_path)
    removal, decomposition = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(removal, made := {})
    sparse = made["result"].sidebands[0]
    assert (sparse.method, sparse.problem) == ("magnitude", "sparse")
    assert sparse.error_percent < 3 * sparse.noise_floor_percent
    exec(decomposition, {})
    prony = nwsmrs.load_result("bench")["prony"]
    assert {score.status for score in prony} == {"ok"}
    assert all(s.failure_rate == 0 and s.amplitude_bias < 0.1 for s in prony if s.snr_db >= 30)

    Path("mine.py").write_text(removal.partition("result =")[0])
    for name, water in (("suppressed", 0.001), ("unsuppressed", 1)):
        scan = nwsmrs.simulate.svs_scan(water=water, length=1024, noise=0.2, seed=len(name)).scan
        nwsmrs.save_scan(scan, f"{name}.nii.gz")
    (command,) = re.findall(r"^nwsmrs (.*--pair.*)", text, re.MULTILINE)
    assert main(shlex.split(command)) == 0
    rows = nwsmrs.load_result("mine").sidebands
    distance = {s.method: s.distance_percent for s in rows if s.problem == "unsuppressed.nii.gz"}
    assert distance["modulus"] < 3 and distance["magnitude"] < 8 and distance["none"] > 50


def test_a_hang_or_crash_costs_only_its_case(tmp_path):
    def moody(fid, dwell, rank):
        marker = tmp_path / str(rank)
        if rank in (4, 5) and not marker.exists():
            marker.write_text(str(os.getpid()))
            time.sleep(600) if rank == 4 else os._exit(3)
        return hsvd(fid, dwell, rank)

    scores = scores_of(moody, trials=5, timeout=2)
    lost = [
        (s.problem, s.status, s.failure_rate) for s in scores if s.status in ("hung", "crashed")
    ]
    assert lost == [("close-pairs", "hung", 1), ("lin-sidebands", "crashed", 1)]
    assert case_of(scores, "close-pairs", 128, 50).failure_rate == 0
    assert case_of(scores, "lin-sidebands", 128, 40).failure_rate == 0
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "4").read_text()), 0)


def test_a_method_that_always_crashes_is_given_up():
    scores = scores_of(lambda *_: os._exit(1))
    assert {score.status for score in scores} == {"crashed"}
    assert sum("not run" not in score.message for score in scores) == 2


def test_command_scores_everyone_and_keeps_text_as_text(tmp_path, capsys):
    source = tmp_path / "mine.py"
    source.write_text(
        "def bad(fid, dwell, rank):\n"
        "    if rank == 4:\n"
        "        return 'nonsense'\n"
        "    raise ValueError('<script>')\n"
    )
    out = tmp_path / "out"
    assert main(["bench", "--quick", "--trials=5", f"--method={source}:bad", "-o", str(out)]) == 0
    assert "<script>" in capsys.readouterr().err
    with (out / "scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    for method in ("hsvd", "pencil", "qz", "sgsd", "remove_water", *PEERS):
        easy = [row for row in rows if row["method"] == method and float(row["snr_db"]) >= 30]
        assert easy
        assert all(float(row["amplitude_bias"]) < 0.1 for row in easy)
    bad = [row for row in rows if row["method"] == "bad"]
    assert {row["status"] for row in bad} == {"failed"}
    assert any("must return" in row["message"] for row in bad)
    page = (out / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert page.count("<img") == 5
    with (out / "sidebands.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == set(get_args(SidebandMethod))
    assert {row["problem"] for row in rows} == {"sparse", "dense", "lopsided", "lipid", "narrow"}
    assert all(float(row["time_ms"]) > 0 for row in rows if row["status"] != "refused")
    error = {
        row["method"]: float(row["error_percent"]) for row in rows if row["problem"] == "sparse"
    }
    assert max(error["auto"], error["reference"]) < 0.02 * error["none"]
    assert np.__version__ in page


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--method=missing.py:f", "missing.py"),
        ("--method=math:pi", "not a function"),
        ("--method=f", "FILE.py:NAME"),
        ("--against=nobody", "nobody"),
        ("--sidebands=nobody", "nobody"),
        ("--remover=missing.py:f", "missing.py"),
        ("--pair=one.nii", "a suppressed and an unsuppressed"),
        ("--trials=1", "trials"),
        ("--timeout=0", "timeout"),
    ],
)
def test_bad_options_leave_nothing(tmp_path, capsys, option, cause):
    assert main(["bench", "--quick", option, "-o", str(tmp_path / "out")]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not (tmp_path / "out").exists()
