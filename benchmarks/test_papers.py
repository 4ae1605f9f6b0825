"""What each of our departures from the papers gains. Prints the table of docs/papers.md."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import nwsmrs
import transcriptions
from nwsmrs.papers.lin2013 import solved
from nwsmrs.simulate import DEFAULT_RINGING, Resonance, diffusion_scan, svs_scan

SHARED = Path(__file__).resolve().parents[2] / "shared"
DWELL, T = 5e-4, np.arange(1024) * 5e-4
PPM = 4.65 + np.fft.fftfreq(len(T), DWELL) / 123.2
SUMS = ("tNAA", "tCr", "tCho", "Glx", "mI")
POLES = np.exp((2j * np.pi * np.array([-50, -100, -150, -200, 200]) - 10) * 1e-3)


def gain(what, before, after):
    print(f"{what:70}{before:10.3g}{after:10.3g}")
    return before / after


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def scans(count=6, **options):
    return [svs_scan(length=len(T), seed=seed, **options) for seed in range(count)]


def left(cleans, truths, low=0.5, high=4.1):
    """The spectrum's error in percent of the metabolites, with the first 5 ms faded in."""
    fade = np.minimum(T / 0.005, 1) ** 2
    errors = [
        clean - own.water - own.metabolites for clean, own in zip(cleans, truths, strict=True)
    ]
    spectra = abs(np.fft.fft(np.array([truths[0].metabolites, *errors]) * fade))
    size = np.linalg.norm(spectra[0, (PPM > 0.5) & (PPM < 4.1)])
    return 100 * rms(np.linalg.norm(spectra[1:, (low < PPM) & (high > PPM)], axis=1)) / size


def cleaned(truths, method, **options):
    fids = np.array([own.scan.fid.ravel() for own in truths])
    return nwsmrs.remove_sidebands(fids, DWELL, method=method, **options)


def change(method, spoil):
    """Of the five main sums, as an RMS in percent, when the scans are spoiled."""
    pairs = [(own.scan, replace(own.scan, fid=own.scan.fid * spoil)) for own in scans(3, noise=0.5)]
    mm = [[nwsmrs.svs(scan, sidebands=method) for scan in pair] for pair in pairs]
    return 100 * rms([spoiled[n].mm / good[n].mm - 1 for good, spoiled in mm for n in SUMS])


def test_modulus():
    both, truths = ("serrai2002", "modulus"), scans()
    images = (left(cleaned(truths, method), truths, 5.2, 8.8) for method in both)
    assert gain("modulus: Hilbert transform; downfield error", *images) > 3
    # The metabolites outlive this water.
    brief = scans(water=0.01, linewidth=1, noise=1)
    assert gain("modulus: handover", *(left(cleaned(brief, m), brief) for m in both)) > 1
    shim = 0.8 + 0.2 * np.exp(2j * np.pi * 25 * T)
    assert gain("modulus: water from the square", *(change(m, shim) for m in both)) > 1
    first = np.r_[0.6, 1.11, np.ones(len(T) - 2)]
    gain("all: first samples", *(change(m, first) for m in both))


def ladder(s):
    """The three lines' amplitudes as published, and as the next differences are added in turn."""

    def by_eq_7(poles, amplitudes, alpha):
        nearest = abs(poles[:, None] - POLES[:3]).argmin(axis=0)
        return abs(amplitudes * np.where(abs(alpha) < 1, alpha, 1))[nearest]

    def by_eq_a7(poles):
        own, vectors = linalg.eig(small[1], small[0])
        vectors = joint.conj() @ vectors[:, abs(poles[:, None] - own).argmin(axis=1)]
        return (u[0, 0] @ vectors) ** 2 / (vectors * (u[0] @ vectors)).sum(axis=0)

    def diagonals(a, b):
        z = linalg.qz(a, b, output="complex")[3]
        q = linalg.qr(small[0] @ z)[0]
        own = np.diagonal(transcriptions.extended_qz(q.conj().T @ small @ z), axis1=1, axis2=2)
        return (own[::2].conj() * own[1::2]).sum(0) / (abs(own[::2]) ** 2).sum(0), own[2] / own[0]

    u = transcriptions.hankels(s)
    joint = linalg.svd(np.hstack(u))[0][:, :8]
    small = joint.conj().T @ u @ joint.conj()
    plain, plain_alpha = diagonals(small[1], small[0])
    poles, alpha = diagonals(
        *(np.vstack(small[::2]).conj().T @ np.vstack(small[r::2]) for r in (1, 0))
    )
    both = np.column_stack([s, s + s.conj()])
    sizes, mirrored = linalg.lstsq(poles ** np.arange(len(s))[:, None], both)[0].T
    return [
        by_eq_7(plain, by_eq_a7(plain), plain_alpha),
        by_eq_7(poles, by_eq_a7(poles), alpha),
        by_eq_7(poles, sizes, alpha),
        by_eq_7(poles, sizes, mirrored / sizes),
    ]


def test_sgsd_in_the_monte_carlo_study():
    noise = (
        np.random.default_rng(0).standard_normal((500, 64)).view(complex) * 10**-2.5 / np.sqrt(2)
    )
    powers = POLES ** np.arange(32)[:, None]
    fids = powers @ [1, 1, 1, 1, -1] + noise

    def error(lines):
        poles = np.exp((2j * np.pi * lines.measured.frequency - lines.measured.damping) * 1e-3)
        nearest = np.nan_to_num(abs(poles[..., None] - POLES[:3]), nan=9).argmin(axis=1)
        return 100 * rms(abs(np.nan_to_num(np.take_along_axis(lines.corrected, nearest, 1))) - 1)

    def ours(fids, **options):
        return error(nwsmrs.find_sidebands(fids, 1e-3, **options).lines)

    steps = [ours(fids, method="lin2013")]
    steps += [100 * rms(own - 1) for own in np.swapaxes([ladder(s) for s in fids], 0, 1)]
    names = "compression", "start from all four", "amplitudes", "alpha"
    for name, before, after in zip(names, steps, steps[1:], strict=False):
        gain(f"sgsd: {name}", before, after)
    assert steps[-1] < steps[0] / 2
    unrefined, refined = (error(solved(fids, f"sgsd, {how}")) for how in ("unrefined", "refined"))
    assert gain("sgsd: refinement", unrefined, refined) > 2
    powers = POLES ** np.arange(128)[:, None]
    pair = -0.5 * (powers[:, 2] - powers[:, 2].conj())
    cancelled = powers[:, :3].sum(axis=1) + pair + noise.reshape(-1, 128)
    rules = (ours(cancelled, method="sgsd", rule=rule) for rule in ("paper", "significant"))
    assert gain("sgsd: rule", *rules) > 10


def test_sgsd_on_a_scan():
    truths, eddy = scans(), np.exp(0.5j * np.exp(-T / 0.04))
    fids = np.array([own.scan.fid.ravel() for own in truths])
    water, options = truths[0].water, {"dwell": DWELL, "method": "lin2013"}
    as_it_is = nwsmrs.remove_sidebands(fids * eddy, **options) / eddy
    dry = nwsmrs.remove_sidebands(fids - water, **options) + water
    assert (
        gain("sgsd: the water and its phase first", left(as_it_is, truths), left(dry, truths)) > 1
    )
    found = nwsmrs.find_sidebands(fids, DWELL, method="sgsd")
    lines = found.lines.measured
    rates = np.nan_to_num(2j * np.pi * lines.frequency - lines.damping)
    rebuilt = (np.nan_to_num(found.lines.corrected)[..., None] * np.exp(rates[..., None] * T)).sum(
        1
    )
    gain("sgsd: subtraction", left(rebuilt + water, truths), left(found.clean, truths))


def test_reference():
    def error(phase, decay, method, **options):
        ringing = [
            Resonance(r.frequency, 0.005 * np.exp(0.03 / decay), decay, phase)
            for r in DEFAULT_RINGING
        ]
        few = {"mm": {"NAA": 10, "Cr": 8}, "macromolecules": 0, "linewidth": 0, "ringing": ringing}
        pair = [scans(1, **few, water=w, noise=0.3)[0].scan.fid.ravel() for w in (1e-3, 1)]
        pair[0] = pair[0] * options.pop("turn", 1)
        truths = scans(**few, noise=0.5)
        return left(cleaned(truths, method, navigators=pair, **options), truths)

    sines = (error(0, 0.02, m, truncation=150) for m in ("li2018", "reference"))
    gain("reference: a phase is fitted, on ringing that starts as a sine", *sines)
    quadratures = (error(1, 0.02, m, truncation=150) for m in ("li2018", "reference"))
    assert gain("reference: both quadratures", *quadratures) > 1
    truncated = (error(1, 0.06, "reference", truncation=cut) for cut in ("auto", None))
    assert gain("reference: metabolites from the magnitude", *truncated) > 2
    turned = (error(0, 0.02, m, truncation=150, turn=1.2j) for m in ("li2018", "reference"))
    gain("reference: navigators that differ in phase and size", *turned)


def test_diffusion():
    def bias(simulation, seeds=4, **options):
        truths = [diffusion_scan(transients=32, seed=seed, **simulation) for seed in range(seeds)]
        found = [nwsmrs.diffusion(own.scan, **options) for own in truths]
        return 100 * np.mean([own[n].adc / truths[0].adc[n] - 1 for own in found for n in SUMS[:3]])

    preset = {"preset": "doering2018"}
    still = {"harmed": 0, "noise": 2}
    assert (
        gain("diffusion: the fit", bias(still, **preset), abs(bias(still, motion="quantile"))) > 1
    )
    moving = {"harmed": 0.85, "worst_loss": 0.9, "macromolecules": 0, "noise": 2}
    paired = (bias(moving, phantom=True, **own) for own in (preset, {"motion": "quantile"}))
    gain("diffusion: eddy currents from the mean water", *paired)
    weak = {"harmed": 0, "noise": 6, "adc": {"water": 9e-4}}
    gain("diffusion: the level", *(bias(weak, 12, motion=how) for how in ("quantile", "auto")))


def test_real_pairs():
    if not SHARED.is_dir():
        pytest.skip("the real scans in ../shared/data are absent")
    spec = importlib.util.spec_from_file_location("distance", SHARED / "tools/distance.py")
    spec.loader.exec_module(tool := importlib.util.module_from_spec(spec))
    ways = ("none", "serrai2002", "modulus", "lin2013 qz", "lin2013", "sgsd", "li2018", "reference")
    print(ways)
    for folder in ("nws-slaser-3t", "philips-press-te30-3t", "philips-press-te30-mm-3t"):
        pair = [SHARED / "data" / folder / f"{kind}suppressed.nii.gz" for kind in ("", "un")]
        twin, found = nwsmrs.load_scan(pair[0]), []
        target = nwsmrs.remove_water(twin.fid.ravel(), twin.dwell)
        for method, *solver in map(str.split, ways):
            options = {"solver": "qz"} if solver else {}
            options |= {"navigators": pair} if method in ("li2018", "reference") else {}
            own = nwsmrs.svs(pair[1], sidebands=method, model="singlets", **options).metabolites
            found.append(tool.distance(own.fid.ravel(), own.dwell, target, twin.dwell, own.mhz))
        print(folder, np.round(found, 1))
        assert found[1] < found[0] / 2
