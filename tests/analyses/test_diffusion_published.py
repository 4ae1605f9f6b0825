"""Döring et al. 2018 as published: the preset, the inversion, Eq. 1 and Fig. 7."""

from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs.core.compensation import AVERAGE, effects_in
from nwsmrs.kernels.motion import corrected_pairs
from nwsmrs.simulate import diffusion_scan

PRESET = {"preset": "doering2018"}
SMALL = {"b": (100, 1500, 3000), "transients": 16, "length": 512, "noise": 1}


def codes(result):
    return [flag.code for flag in result.flags]


def test_each_pair_loses_its_own_eddy_currents():
    t = np.arange(512) * 5e-4
    water, lines = 1e4 * np.exp(-12 * t), 5 * np.exp((-2j * np.pi * 325 - 8) * t)
    eddies = np.exp(1j * np.outer([0.2, -0.9, 1.5], np.exp(-t / 0.04) + np.sin(2000 * t) / 50))
    first, second = (water + lines) * eddies * 1j, (water - lines) * eddies * np.exp(20j * t)
    found = corrected_pairs(first, second, 5e-4)
    assert (found[:3] + found[3:]).imag == pytest.approx(0, abs=1e-8)
    assert (found[:3] - found[3:]).real / 2 == pytest.approx(np.tile(lines.real, (3, 1)), abs=0.05)


def test_the_preset_recovers_lines_of_the_papers_widths_with_honest_bounds(tmp_path):
    t, b = np.arange(512) * 1e-3, np.array([100, 1500, 3000, 5000])
    truth = {"NAA": (10, 1.1, 1.2e-4), "Cr": (8, 2.2, 2e-4), "mI": (6, 2.2, 1e-4)}
    basis = nwsmrs.simulate_basis(
        "steam", mhz=123.2, dwell=1e-3, length=512, te=0.037, tm=0.15, metabolites=truth
    )
    lines = sum(
        size * basis[name] * np.exp(-np.pi * width * t - adc * b[:, None, None])
        for name, (size, width, adc) in truth.items()
    )
    water = 7e4 * np.exp(-12 * t - 5e-4 * b[:, None, None])
    # Each b-value has its own Gaussian width.
    fids = (water + lines * np.tile([1, -1], 4)[:, None]) * np.exp(
        -(50 + b[:, None, None] / 100) * t**2
    )
    fids += np.random.default_rng(0).standard_normal((*fids.shape[:2], 1024)).view(complex)
    scan = nwsmrs.Scan(fids, 1e-3, 123.2, axes=("DIM_USER_0", "DIM_DYN"))
    options = PRESET | {"bvals": b, "basis": basis, "phantom": True, "te": 0.037, "tr": 3.5}
    joint, each = (
        nwsmrs.diffusion(scan, fit=fit, **options) for fit in ("simultaneous", "sequential")
    )
    for name, (size, _, adc) in truth.items():
        assert joint[name].adc == pytest.approx(adc, abs=3 * joint[name].adc_sd)
        assert joint[name].adc_sd < 0.03 * adc
        assert joint[name].amplitude == pytest.approx(size, rel=0.02)
        assert each[name].adc == pytest.approx(adc, rel=0.06)
    assert joint.quality["settings"]["motion"] == "quantile"
    assert "each pair" in str(joint.quality["steps"])
    joint.save(tmp_path)
    assert "widths fixed at 2.2 Hz" in (tmp_path / "report.html").read_text()


def test_the_preset_has_the_papers_basis_inversion_and_gradients():
    truth = diffusion_scan(**SMALL | {"b": (427, 1708, 5230)})
    pulses = {"gradients": [10, 20, 35], "pulse_duration": 0.011, "diffusion_time": 0.168}
    result = nwsmrs.diffusion(truth.scan, ti=1.5, **PRESET, **pulses)
    # The paper's 5236 takes the gyromagnetic ratio as 42.6 MHz/T.
    assert result.b[-1] == pytest.approx(5236 * (42.577478 / 42.6) ** 2, rel=2e-4)
    assert nwsmrs.b_value(0.035, 0.011, 0.168, per_axis=True) == pytest.approx(result.b[-1])
    assert len(set(result.adc) - {"tNAA", "tCr", "tCho", "Glx", "MM", "water"}) == 19
    assert result.quality["settings"]["invert_water_only"]
    assert not {"inversion_assumed", "unused_option"} & set(codes(result))
    assert result["tNAA"].adc == pytest.approx(truth.adc["tNAA"], rel=0.1)


def test_the_preset_refuses_a_scan_without_a_cycle():
    with pytest.raises(nwsmrs.InputError, match="metabolite-cycled"):
        nwsmrs.diffusion(diffusion_scan(**SMALL, cycled=False).scan, **PRESET)


def test_an_inversion_in_a_cycled_scan_is_taken_for_the_waters_and_said_so():
    # What is left of grey and white matter's water, over what is without the inversion.
    constants = {"GM.t1": 1.3, "WM.t1": 1.3}
    share = (1 - 2 * np.exp(-1.5 / 1.3) + np.exp(-3.35 / 1.3)) / (1 - np.exp(-3.35 / 1.3))
    plain = nwsmrs.diffusion(diffusion_scan(**SMALL).scan, constants=constants)
    scan = diffusion_scan(**SMALL, water=share).scan
    scan = replace(scan, header=scan.header | {"InversionTime": 1.5})
    assumed, of_all = (
        nwsmrs.diffusion(scan, constants=constants, invert_all=v) for v in (False, True)
    )
    assert assumed.estimates["tCr"].mm == pytest.approx(plain.estimates["tCr"].mm, rel=0.03)
    assert of_all.estimates["tCr"].mm > 1.8 * plain.estimates["tCr"].mm
    assert "inversion_assumed" in codes(assumed) and "inversion_assumed" not in codes(of_all)


def test_a_cohort_compares_runs_with_and_without_compensation(tmp_path):
    scans = [diffusion_scan(**SMALL, seed=k, worst_loss=0.2 + 0.15 * k).scan for k in range(3)]
    runs = {
        how: [nwsmrs.diffusion(scan, motion=how, model="singlets") for scan in scans]
        for how in ("auto", "phase")
    }
    cohort = nwsmrs.cohort([*runs["auto"], *runs["phase"]])
    effects = {effect.name: effect for effect in effects_in(cohort.rows)}
    own, without = ([run["water"].adc for run in found] for found in runs.values())
    assert (effects["water"].n_with, effects["water"].n_without) == (3, 3)
    assert effects["water"].mean_change == pytest.approx(
        100 * (np.mean(own) / np.mean(without) - 1)
    )
    assert effects[AVERAGE].mean_change < -10 and effects[AVERAGE].sd_change < 0
    cohort.save(tmp_path)
    assert "compensation against phase correction only" in (tmp_path / "report.html").read_text()
    assert effects_in(nwsmrs.cohort(runs["auto"]).rows) == []
