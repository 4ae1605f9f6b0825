"""Serrai et al. 2002: concentrations from the modulus (Table 1), and its SNR and linewidth (Table 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import WATER_PPM, Complexes, Reals, times
from nwsmrs.core.papers import Cell, Claim, Experiment, Panel
from nwsmrs.kernels.hankel import remove_water
from nwsmrs.kernels.sidebands import find_sidebands
from nwsmrs.simulate import DEFAULT_RINGING, Resonance, Simulation, svs_scan

_MHZ, _TES_MS, _BROADENING_HZ = 127.0, (35, 144), 2
_NAMES = ("tNAA", "tCr", "tCho")
_COLUMNS = ("NAA / creatine", "Choline / creatine", "NAA (mM)", "Creatine (mM)", "Choline (mM)")
_PHANTOM_MM = {"NAA": 12.5, "Cr": 10, "PCho": 3, "mI": 7.5, "Glu": 12.5, "Lac": 5}
_WHITE_MATTER_MM = {"NAA": 8.81, "Cr": 6.33, "PCho": 1.58, "mI": 5, "Glu": 6.5, "Gln": 2}
# The paper ascribes its higher SNR to faint sidebands among the noise, and its narrower lines to a
# modulation below 10 Hz.
_RINGING = (*DEFAULT_RINGING[:3], Resonance(850, 0.001, 0.1), Resonance(2.5, 0.6, 0.2))
_CREATINE_PPM, _NOISE_PPM, _SNR_DIVISOR = (2.95, 3.11), (-3.0, -1.0), 2.5
_TABLE_1, _TABLE_2 = (
    "Table 1: concentrations at TE 35 ms",
    "Table 2: creatine's SNR and water's width",
)
_WORST_PERCENT = 11


@dataclass(frozen=True)
class _Case:
    name: str
    simulation: dict[str, Any]
    suppressed: tuple[float, ...]
    """This and the next are the paper's rows of Table 1."""
    unsuppressed: tuple[float, ...]
    quality: tuple[tuple[float, ...], ...]
    """Of Table 2, for each echo time: the SNR before and after, then the width."""


_IN_VITRO = {"mm": _PHANTOM_MM, "macromolecules": 0, "linewidth": 1.0, "dwell": 2e-4}
_IN_VIVO = {"mm": _WHITE_MATTER_MM, "linewidth": 4.0, "dwell": 2e-4}
# fmt: off
_CASES = (
    _Case("In vitro, single voxel", _IN_VITRO, (1.30, 0.88), (1.20, 0.96, 12.8, 10.7, 3.4),
          ((10, 14, 3.3, 2.8), (7, 10, 3.0, 2.8))),
    _Case("In vivo, single voxel", _IN_VIVO, (1.58, 0.72), (1.52, 0.74, 9.66, 6.32, 1.55),
          ((5, 6, 8.2, 7.8), (4, 5, 7.9, 7.8))),
    _Case("In vitro, CSI", _IN_VITRO, (1.26, 0.93), (1.23, 0.87, 13.9, 11.4, 3.3),
          ((4, 8, 3.6, 2.7), (3.5, 6, 2.7, 2.7))),
    _Case("In vivo, CSI", _IN_VIVO | {"dwell": 5e-4, "length": 512}, (1.57, 0.70),
          (1.44, 0.63, 9.7, 6.73, 1.42), ((7, 13, 8.8, 7.6), (4.5, 5, 7.8, 7.6))),
)
# fmt: on


def _simulated(case: _Case, te_ms: float = _TES_MS[0], **options: Any) -> Simulation:
    own: dict[str, Any] = {"mhz": _MHZ, "te": te_ms / 1e3, "tr": 2, "ringing": _RINGING}
    return svs_scan(**own | case.simulation | options)


def _spectrum(fid: Complexes, dwell: float, fill: int = 2) -> tuple[Reals, Reals]:
    """The real part, with the paper's line broadening, by falling ppm."""
    weights = np.exp(-np.pi * _BROADENING_HZ * times(len(fid), dwell))
    weights[0] /= 2
    hz = np.fft.fftshift(np.fft.fftfreq(fill * len(fid), dwell))
    return WATER_PPM + hz[::-1] / _MHZ, np.fft.fftshift(np.fft.fft(fid * weights, len(hz))).real[
        ::-1
    ]


def _before_and_after(truth: Simulation) -> tuple[Complexes, Complexes]:
    fid = truth.scan.fid.ravel()
    return fid, find_sidebands(fid, truth.scan.dwell, method="serrai2002", mhz=_MHZ).clean


def _height_and_noise(fid: Complexes, dwell: float) -> tuple[float, float]:
    ppm, real = _spectrum(fid, dwell)
    peak, empty = (real[(ppm > low) & (ppm < high)] for low, high in (_CREATINE_PPM, _NOISE_PPM))
    x = np.linspace(-1, 1, len(empty))
    return peak.max(), float(np.std(empty - np.polyval(np.polyfit(x, empty, 2), x)))


def _quality(truth: Simulation) -> list[float]:
    """As a row of Table 2. Both SNRs take the true height, which a sideband would raise or lower."""
    dwell, snrs, widths = truth.scan.dwell, [], []
    height = _height_and_noise(truth.metabolites, dwell)[0]
    for fid in _before_and_after(truth):
        snrs.append(height / (_SNR_DIVISOR * _height_and_noise(remove_water(fid, dwell), dwell)[1]))
        ppm, real = _spectrum(fid, dwell, fill=32)
        widths.append(float(_MHZ * np.ptp(ppm[real > real.max() / 2])))
    return snrs + widths


def _noise_for(case: _Case) -> float:
    """At which the modulus has the paper's SNR at the short echo time, if it costs a root of two."""
    truth = _simulated(case, noise=0)
    t = times(len(truth.water), truth.scan.dwell)
    gain = np.sqrt(2) * np.linalg.norm(np.exp(-np.pi * _BROADENING_HZ * t))
    height = _height_and_noise(truth.metabolites, truth.scan.dwell)[0]
    return float(height / (_SNR_DIVISOR * case.quality[0][1] * gain))


def _as_a_row(mm: Any) -> Reals:
    """The paper's ratios are of peak areas, and choline's peak has three times the protons."""
    naa, creatine, choline = mm
    return np.array([naa / creatine, 3 * choline / creatine, naa, creatine, choline])


def _concentrations(case: _Case, noise: float, seed: int) -> Reals:
    """With suppression, and without."""
    wet = _simulated(case, noise=noise, seed=seed).scan
    dry = _simulated(case, noise=noise, seed=seed + 500, water=1e-3).scan
    results = (
        svs(dry, water=wet, model="singlets"),
        svs(wet, model="singlets", sidebands="serrai2002"),
    )
    return np.array([_as_a_row([own[name].mm for name in _NAMES]) for own in results])


def _figure(truth: Simulation, title: str) -> Panel:
    dwell, lines = truth.scan.dwell, {}
    for label, fid in zip(("As measured", "Modulus"), _before_and_after(truth), strict=True):
        ppm, real = _spectrum(remove_water(fid, dwell), dwell, fill=1)
        lines[label] = real[(shown := abs(ppm - WATER_PPM) < 5.5)].round(1).tolist()
    figure = "Fig. 1: the phantom, with the water removed"
    return Panel(figure, title, 1, ("ppm", ""), ppm[shown].round(3).tolist(), lines)


def experiment(seed: int, *, quick: bool) -> Experiment:
    seeds, cells = range(seed, seed + (1 if quick else 24)), []
    errors, of_suppressed, gaps, gains, narrowing, costs = [], [], [], [], [], []
    for case in _CASES:
        noise = _noise_for(case)
        truth = _as_a_row([case.simulation["mm"][name] for name in ("NAA", "Cr", "PCho")])
        dry, wet = np.mean([_concentrations(case, noise, own) for own in seeds], axis=0)
        for how, ours, paper in (
            ("truth", truth, [np.nan] * len(truth)),
            ("suppressed", dry, (*case.suppressed, *[np.nan] * 3)),
            ("modulus", wet, case.unsuppressed),
        ):
            row = zip(_COLUMNS, ours, paper, strict=True)
            cells += [Cell(_TABLE_1, f"{case.name}, {how}", *own) for own in row]
        errors.append(100 * abs(wet / truth - 1)[2:].max())
        of_suppressed.append(100 * abs(dry / truth - 1)[2:].max())
        gaps.append(abs(wet - dry)[:2].max())
        for te_ms, published in zip(_TES_MS, case.quality, strict=True):
            scans = (_simulated(case, te_ms, noise=noise, seed=own) for own in seeds)
            ours = np.mean([_quality(own) for own in scans], axis=0)
            columns = "SNR before", "SNR after", "Width before (Hz)", "Width after (Hz)"
            row = zip(columns, ours, published, strict=True)
            cells += [Cell(_TABLE_2, f"{case.name}, TE {te_ms} ms", *own) for own in row]
            gains.append(ours[1] / ours[0])
            narrowing.append(ours[2] - ours[3])
        still = np.mean(
            [_quality(_simulated(case, noise=noise, seed=s, ringing=())) for s in seeds], 0
        )
        costs.append(still[0] / still[1])
    short, long = gains[::2], gains[1::2]
    claims = (
        Claim(
            f"The concentrations from the modulus are within about {_WORST_PERCENT}% of the truth.",
            bool(max(errors) < _WORST_PERCENT + 3),
            f"the worst is {max(errors[::2]):.0f}% off in vitro and {max(errors[1::2]):.0f}% in vivo, "
            "where the singlets hold macromolecules: a suppressed scan is "
            f"{max(of_suppressed[1::2]):.0f}% off",
        ),
        Claim(
            "The ratios are those of suppressed scans, to within 0.13.",
            bool(max(gaps) <= 0.13),
            f"they differ by up to {max(gaps):.2f}",
        ),
        Claim(
            "At TE 35 ms the modulus raises the SNR, since sidebands had passed for noise.",
            bool(min(short) > 1),
            f"it is {min(short):.2f} to {max(short):.2f} times as high. Without ringing, the modulus "
            f"divides it by {np.mean(costs):.2f}",
        ),
        Claim(
            "It does so at TE 144 ms too.",
            bool(min(long) > 1),
            f"it is {min(long):.2f} to {max(long):.2f} times as high",
        ),
        Claim(
            "The water's line is no wider after the modulus.",
            bool(min(narrowing) > -0.05),
            f"it narrows by {min(narrowing):.1f} to {max(narrowing):.1f} Hz",
        ),
    )
    noise = _noise_for(_CASES[0])
    return Experiment(
        "Serrai et al. 2002",
        (
            "PRESS at 127 MHz and TR 2 s, with the paper's sampling, its phantom's concentrations and "
            f"its reference values for white matter. Each figure is a mean over {len(seeds)} scans.",
            "The noise is set so that the modulus has about the paper's SNR at TE 35 ms: that figure "
            "is an input. The SNR is the height over 2.5 times the noise from -3 to -1 ppm. The paper "
            "prints a product, which would leave its peaks at the level of the noise.",
            "The paper gives no ringing. This has three resonances among the metabolites, a faint "
            "one where the noise is measured, and one at 2.5 Hz. "
            "The gains in SNR and width follow from that choice.",
            "The three singlets are fitted with --model singlets, and corrected with the relaxation "
            "times that were simulated.",
        ),
        (
            "The measured data, and the Lorentzian fits of the scanner's software.",
            "The phantom's narrow lines: it relaxes as the brain does here.",
            "A CSI scan is one voxel with that scan's sampling and noise.",
        ),
        tuple(cells),
        claims,
        tuple(
            _figure(_simulated(_CASES[0], te_ms, noise=noise, seed=seed), f"TE {te_ms} ms")
            for te_ms in _TES_MS
        ),
    )
