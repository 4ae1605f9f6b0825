"""The error that sideband removal leaves, over the noise of a suppressed scan."""

import numpy as np

import nwsmrs
from nwsmrs.simulate import Resonance, svs_scan

SINGLETS = {"mm": {"NAA": 10, "Cr": 8, "Cho": 2, "Gly": 4}, "macromolecules": 0}
LASTING = [
    Resonance(190, 0.004, 0.2, 1),
    Resonance(326, 0.003, 0.15, 2),
    Resonance(440, 0.005, 0.1),
]
# The simulation's options, and the seconds over which the start is faded in.
CASES = {
    "a few metabolites": (SINGLETS, 0),
    "the same, ringing throughout 512 points": (SINGLETS | {"ringing": LASTING, "length": 512}, 0),
    "a whole brain spectrum": ({}, 0),
    "the same, its first 3 ms faded": ({}, 0.003),
    "a whole brain spectrum of 2048 points": ({"length": 2048}, 0),
}

for case, (options, fade_s) in CASES.items():
    scans = [svs_scan(**{"length": 1024} | options, linewidth=3 + k / 8, seed=k) for k in range(32)]
    fids = np.array([s.scan.fid.ravel() for s in scans])
    truth = np.array([s.water + s.metabolites for s in scans])
    t = np.arange(fids.shape[1]) * 5e-4
    ppm = 4.65 + np.fft.fftfreq(len(t), 5e-4) / 123.2
    window = np.minimum(t / fade_s, 1) ** 2 if fade_s else 1
    errors = [fids - truth * np.exp(1j * scans[0].ringing)]
    errors += [nwsmrs.remove_sidebands(fids, 5e-4, method=m) - truth for m in ("auto", "modulus")]
    noise, auto, modulus = (
        np.linalg.norm(np.fft.fft(e * window)[:, (ppm > 0.5) & (ppm < 4.1)]) for e in errors
    )
    print(f"{case:42} auto {auto / noise:.2f}  modulus {modulus / noise:.2f}")
