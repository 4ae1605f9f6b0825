"""The scores of sideband removers whose faults are known."""

import os
from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs.bench.contestants import REMOVERS
from nwsmrs.bench.pairs import measured_cases
from nwsmrs.bench.ringing import simulated_cases
from nwsmrs.bench.ringing_scores import score
from nwsmrs.bench.worker import Answer
from nwsmrs.simulate import mrsi_scan, svs_scan


@pytest.fixture(scope="module")
def cases():
    return {case.problem: case for case in simulated_cases(True, 100, 3)}


def scored(case, clean):
    return score("mine", case, [Answer(clean, seconds=1)], together=True)


def truth(case):
    return case.field * case.signals.sum(axis=0)


def test_a_perfect_remover_is_at_the_floor_in_any_phase(cases):
    for case in cases.values():
        t = np.arange(case.length) * case.dwell
        turned = case.ideal * np.exp(1j * (2 + 2 * np.pi * 3 * t + np.exp(-t / 0.1)))
        for clean in (case.ideal, turned):
            row = scored(case, clean)
            assert row.error_percent == pytest.approx(row.noise_floor_percent, rel=0.03)
            assert row.noise_gain == pytest.approx(1, abs=0.03)
            assert row.artefact_percent < 0.3 * row.noise_floor_percent
        assert scored(case, case.fids).artefact_percent > 100


def test_a_wrong_size_is_an_artefact_with_or_without_water(cases):
    case = cases["sparse"]
    row = scored(case, 1.1 * truth(case))
    figures = row.error_percent, row.artefact_percent, row.amplitude_error_percent, row.noise_gain
    assert figures == pytest.approx((10, 10, 10, 0), abs=1e-6)
    assert scored(case, 1.2 * case.ideal).artefact_percent == pytest.approx(20, abs=0.5)


def test_the_magnitude_costs_root_two_in_noise(cases):
    case = cases["dense"]
    assert scored(case, 2 * abs(case.fids) + 0j).noise_gain == pytest.approx(2**0.5, rel=0.05)


def test_bad_results_cost_their_trials(cases):
    case = cases["sparse"]
    clean = case.ideal.copy()
    clean[:4, 5] = np.nan
    row = scored(case, clean)
    assert (row.status, row.failure_rate) == ("ok", 0.1) and "not finite" in row.message
    assert row.error_percent == pytest.approx(row.noise_floor_percent)
    for nonsense in (0 * case.ideal, 1e200 * case.ideal):
        row = scored(case, nonsense)
        assert row.status == "failed" and "empty, or a million times" in row.message


def test_a_built_in_remover_says_why_it_gives_nothing():
    (modulus,) = (remover.load() for remover in REMOVERS if remover.name == "modulus")
    with pytest.raises(NotImplementedError, match="16"):
        modulus(np.ones(8, complex), 1e-3, 123.2)
    with pytest.raises(RuntimeError, match="not finite"):
        modulus(np.full(64, np.nan + 0j), 1e-3, 123.2)


def test_each_trouble_has_its_reason_and_survives_saving(tmp_path):
    def moody(fids, dwell, mhz, navigators):
        assert fids.ndim == 2 and abs(navigators[0][0]) < 0.05 * abs(navigators[1][0])
        if fids.shape[1] == 256:
            raise NotImplementedError("<b>too narrow")
        return fids[:, 1:]

    removers = {"moody": moody, "$crash$": lambda *_: os._exit(1)}
    result = nwsmrs.benchmark(removers=removers, sidebands=(), quick=True, trials=5)
    rows = {(row.method, row.problem): row for row in result.sidebands}
    assert rows["moody", "narrow"].status == "refused"
    assert rows["moody", "dense"].status == "failed"
    assert "shape it was given" in rows["moody", "dense"].message
    assert rows["$crash$", "sparse"].status == "crashed" and not result.reliable
    result.save(tmp_path)
    assert "&lt;b&gt;too narrow" in (tmp_path / "report.html").read_text()
    loaded = nwsmrs.load_result(tmp_path)
    assert repr(loaded.sidebands) == repr(tuple(replace(s, snr_db=20.0) for s in result.sidebands))


def test_a_pair_is_combined_centred_and_kept_from_the_remover():
    made = {"length": 512, "dwell": 8e-4, "offset": 20, "coils": 2, "transients": 2, "noise": 0.2}
    suppressed, unsuppressed = (svs_scan(water=water, **made).scan for water in (0.001, 1))
    still = svs_scan(ringing=(), **made | {"seed": 1}).scan
    pairs = [(suppressed, unsuppressed), (suppressed, still, suppressed, unsuppressed)]
    ringing, quiet = measured_cases(pairs, 0)
    assert ringing.navigators is None and len(quiet.navigators) == 2
    assert ringing.problem != quiet.problem
    assert scored(quiet, quiet.fids).distance_percent < 3
    assert scored(ringing, ringing.fids).distance_percent > 50
    short = replace(suppressed, fid=suppressed.fid[..., :64])
    for pair, cause in (
        ((unsuppressed, suppressed), "suppressed scan first"),
        ((short, unsuppressed), "must last"),
        ((replace(suppressed, mhz=127.8), unsuppressed), "MHz"),
        ((mrsi_scan(grid=(2, 2, 1)).scan, unsuppressed), "one voxel"),
    ):
        with pytest.raises(nwsmrs.InputError, match=cause):
            measured_cases([pair], 0)
    with pytest.raises(ValueError, match="none is named"):
        nwsmrs.benchmark(against=["hsvd"], pairs=pairs[:1])


# By an HSVD and an independent program.
@pytest.mark.parametrize(
    ("name", "left_in", "modulus"), [("nws-slaser-3t", 76, 13.7), ("philips-press-te30-3t", 78, 26)]
)
def test_real_pairs_have_their_known_distances(data, name, left_in, modulus):
    (case,) = measured_cases([[data / name / f"{un}suppressed.nii.gz" for un in ("", "un")]], 0)
    assert scored(case, case.fids).distance_percent == pytest.approx(left_in, rel=0.1)
    assert scored(case, abs(case.fids) + 0j).distance_percent == pytest.approx(modulus, rel=0.1)
