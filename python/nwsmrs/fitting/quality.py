"""Measures of a fitted spectrum, and the doubts that they raise."""

from dataclasses import dataclass

import numpy as np

from nwsmrs._arrays import Complexes, Reals, spectrum_in, times
from nwsmrs._errors import Log
from nwsmrs.basis.spins import is_macromolecule
from nwsmrs.fitting.model import SpectrumFit, SpectrumModel
from nwsmrs.preprocess.kind import Axis


@dataclass(frozen=True)
class Quality:
    snr: float
    """The tallest fitted metabolite peak over the standard deviation of the spectrum's noise."""
    linewidth_hz: float
    """The full width at half height of a fitted singlet."""
    water_linewidth_hz: float
    misfit: float
    """The residual's root mean square over the noise's; 1 is perfect."""


def full_width(decay: Complexes, axis: Axis) -> float:
    """Of the absorption line of a FID near zero frequency, between its outermost half heights."""
    hz, line = spectrum_in(decay, axis.dwell, axis.centred().around_water(1), fill=8)
    height = (line * np.exp(-1j * np.angle(decay[0]))).real
    above = np.flatnonzero(height >= height.max() / 2)
    if not len(above) or above[0] == 0 or above[-1] == len(hz) - 1:
        return np.nan
    edges = np.array([[above[0] - 1, above[0]], [above[-1] + 1, above[-1]]])
    low, high = (np.interp(height.max() / 2, height[i], hz[i]) for i in edges)
    return float(high - low)


def _thermal_noise(residual: Complexes, noise_shape: Reals, axis: Axis) -> float:
    """From the late residual under the metabolites, so that no empty region is needed."""
    late = (residual / np.sqrt(noise_shape))[len(residual) // 2 : -len(residual) // 16]
    window = np.hanning(len(late))
    _, spectrum = spectrum_in(late * window, axis.dwell, axis.centred().band(0.8, 4), fill=1)
    return float(np.sqrt(np.median(abs(spectrum) ** 2) / (2 * np.log(2) * (window @ window))))


def assess(
    fid: Complexes,
    water: Complexes | None,
    noise_shape: Reals | None,
    model: SpectrumModel,
    fit: SpectrumFit,
    axis: Axis,
    log: Log,
) -> Quality:
    traces = model.traces(fit)
    shape = np.ones(len(fid)) if noise_shape is None else noise_shape
    residual = fid - np.sum(list(traces.values()), axis=0)
    noise = _thermal_noise(residual, shape, axis) + 1e-7 * abs(fid).max()
    sharp = np.sum([0 * fid, *(v for name, v in traces.items() if not is_macromolecule(name))], 0)
    peaks = spectrum_in(sharp * np.exp(-1j * fit.phase), axis.dwell, model._band_hz())[1].real
    singlet = model.singlet(fit) * np.exp(-2j * np.pi * fit.shift * times(len(fid), axis.dwell))
    quality = Quality(
        float(peaks.max() / (noise * np.sqrt(shape.sum()))),
        full_width(singlet, axis),
        np.nan if water is None else full_width(water, axis),
        float(fit.noise / noise),
    )
    _raise_doubts(quality, fit, axis, log)
    fade = np.minimum(np.arange(len(fid))[::-1] / (len(fid) / 16), 1) ** 2
    rough = (residual - model.baseline(fit, fid)) * fade
    left = abs(spectrum_in(rough, axis.dwell, axis.centred().band(1.8, 4))[1])
    share = np.sqrt(max(np.mean(left**2) - 2 * noise**2 * shape.sum(), 0)) / max(
        peaks.max(), 1e-300
    )
    # Beside one very tall line, a small share is enough to pass for a weaker signal.
    if (share > 0.05 and quality.misfit > 1.3) or quality.misfit > 8:
        log.flag(
            "poor_fit",
            "The model leaves much of the spectrum unexplained. Look for artefacts, and check the "
            "sequence and the basis.",
            severe=share > 0.12,
        )
    fat = np.sum([0 * fid, *(v for name, v in traces.items() if name.startswith("Lip"))], 0)
    everything = abs(spectrum_in(fid, axis.dwell, axis.centred().band(0.9, 1.8))[1]).max()
    if everything > 1.5 * peaks.max() and (abs(fat).any() or quality.misfit > 1.3):
        log.flag("lipid", "Lipid is taller than the metabolites, and may bias NAA and lactate.")
    return quality


def _raise_doubts(quality: Quality, fit: SpectrumFit, axis: Axis, log: Log) -> None:
    if not quality.snr >= 8:
        log.flag(
            "low_snr",
            f"The signal-to-noise ratio is only {quality.snr:.1f}.",
            severe=not quality.snr >= 5,
        )
    width_hz = np.fmax(quality.linewidth_hz, quality.water_linewidth_hz)
    # What a good shim reaches grows more slowly than the field: 13 Hz at 3 T, 19 Hz at 7 T.
    limit_hz = 13 * (axis.mhz / 128) ** 0.45
    if not width_hz <= limit_hz:
        log.flag(
            "broad_lines",
            f"The lines are {width_hz:.0f} Hz wide; a good shim gives under {limit_hz:.0f} Hz.",
            severe=not (width_hz <= 1.5 * limit_hz and quality.snr > 15),
        )
    main = [fit.names.index(name) for name in ("tNAA", "tCr", "tCho") if name in fit.names]
    missing = [fit.names[k] for k in main if not fit.amplitude[k] > 3 * fit.sd[k]]
    vague = [fit.names[k] for k in main if fit.sd[k] > 0.2 * fit.amplitude[k]]
    if vague == [fit.names[k] for k in main] != missing:
        log.flag("uncertain", "Even the main signals are uncertain by over 20%.", severe=True)
    if missing:
        log.flag(
            "not_found",
            f"No clear signal of {' or '.join(missing)} was found"
            + (", so ratios to creatine mean little." if "tCr" in missing else "."),
            severe=len(missing) == len(main),
        )
