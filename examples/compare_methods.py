"""All sideband methods on a simulation of the phantom of Lin et al. 2013, Table 1."""

import numpy as np

import nwsmrs
from nwsmrs.simulate import Resonance, svs_scan

PHANTOM_MM = {"NAA": 18, "Cr": 12, "PCho": 3, "mI": 7, "Glu": 12}
# Sidebands on choline, and at 1.9, 0.5 and -0.4 ppm.
RINGING = [Resonance((4.65 - ppm) * 123.2, 0.0018, 0.1, 3.1) for ppm in (3.22, 1.9, 0.5, -0.4)]
NAMES = ("tNAA", "tCr", "tCho")

scans = [
    svs_scan(mm=PHANTOM_MM, macromolecules=0, ringing=RINGING, linewidth=3, length=1024, seed=seed)
    for seed in range(8)
]
print("RMS error in percent of", ", ".join(NAMES))
for method in ("none", "modulus", "qz", "sgsd", "reference", "auto"):
    errors = []
    for truth in scans:
        result = nwsmrs.svs(truth.scan, sidebands=method, phantom=True)
        errors.append([result[name].amplitude / truth.amplitude[name] - 1 for name in NAMES])
    print(f"{method:10}", np.round(100 * np.sqrt(np.mean(np.square(errors), axis=0)), 1))
