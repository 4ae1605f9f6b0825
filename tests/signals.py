"""Signals in closed form, and small helpers, for the tests."""

import csv
import json

import nibabel as nib
import numpy as np

from nwsmrs.cli import main

MHZ, DWELL = 123.2, 5e-4
SINGLETS = {"tNAA": (2.008, 3, 10.0), "tCr": (3.027, 3, 8.0), "tCho": (3.208, 9, 2.0)}
WATER = 40_000.0


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def lines(parts, length, dwell):
    """Parts are (amplitude, Hz, damping)."""
    t = np.arange(length) * dwell
    return sum(a * np.exp((2j * np.pi * hz - damping) * t) for a, hz, damping in parts)


def voigt(t, amplitude, hz, phase, lorentz, gauss):
    decay = np.pi * lorentz * t + (np.pi * gauss * t) ** 2 / (4 * np.log(2))
    return amplitude * np.exp(1j * (2 * np.pi * hz * t + phase) - decay)


def brain(t, *, water=1.0, ringing=1.0, mhz=MHZ):
    """Water and singlets under ringing. Negative times lie before the echo's top."""
    parts = [*SINGLETS.values(), (3.92, 2, 8.0)]
    fid = sum(
        voigt(abs(t), n * size, 0, 0, 2, 4) * np.exp(2j * np.pi * (ppm - 4.65) * mhz * t)
        for ppm, n, size in parts
    )
    phase = 0.006 * np.sin(2 * np.pi * 190 * t + 1) * np.exp(-abs(t) / 0.04)
    phase += 0.003 * np.sin(2 * np.pi * 335 * t) * np.exp(-abs(t) / 0.08)
    return (fid + voigt(abs(t), 2 * WATER * water, 0, 0, 4, 4)) * np.exp(1j * ringing * phase)


def write_nifti(path, fid, *, dwell=DWELL, unit="sec", kind=nib.Nifti2Image, affine=None, **header):
    """Written with nibabel alone. `fid` has time first, then further axes."""
    image = kind(np.conj(fid)[None, None, None], np.eye(4) if affine is None else affine)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = dwell * {"sec": 1, "msec": 1e3, "usec": 1e6}[unit]
    image.header["intent_name"] = b"mrs_v0_2"
    content = {
        "SpectrometerFrequency": [MHZ],
        "ResonantNucleus": ["1H"],
        "EchoTime": 0.03,
        "RepetitionTime": 2.0,
        "SequenceName": "PRESS",
        **header,
    }
    image.header.extensions.append(nib.nifti1.Nifti1Extension(44, json.dumps(content).encode()))
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)
    return path


def peak_ppm(scan):
    fid = scan.fid.reshape(-1, scan.length)[0]
    ppm = scan.centre_ppm + np.fft.fftfreq(16 * len(fid), scan.dwell) / scan.mhz
    return ppm[np.argmax(abs(np.fft.fft(fid, 16 * len(fid))) * (ppm < 4))]


def in_range(error, dwell=DWELL):
    """The root mean square of a batch's spectrum from 0.5 to 4.1 ppm."""
    ppm = 4.65 + np.fft.fftfreq(error.shape[-1], dwell) / MHZ
    return np.sqrt(np.mean(abs(np.fft.fft(error)[..., (ppm > 0.5) & (ppm < 4.1)]) ** 2))


def run(*arguments):
    return main([str(argument) for argument in arguments])


def rows(path, key="name"):
    with path.open(encoding="utf-8") as file:
        return {row[key]: row for row in csv.DictReader(file)}


def codes(result):
    return {flag.code for flag in result.flags}
