"""The rotating-phantom comparison of Döring et al. 2018, simulated: 15% of the transients are still."""

import numpy as np

import nwsmrs

BRAINO_MM = {"NAA": 12.5, "Cr": 10, "PCho": 3, "Glu": 12.5, "mI": 7.5, "Lac": 5}
ADC = {"tNAA": 6.5e-4, "tCr": 8.0e-4, "tCho": 9.5e-4, "Glx": 7.5e-4, "mI": 6.5e-4, "Lac": 9e-4}
WAYS = {
    "no correction": {"motion": "none"},
    "phase only": {"motion": "phase"},
    "top 25%": {"motion": "quantile", "quantile": 0.25},
    "top 15%": {"motion": "quantile", "quantile": 0.15},
    "auto": {"motion": "auto"},
}

phantom = nwsmrs.simulate.diffusion_scan(
    b=np.linspace(100, 1500, 6),
    transients=80,
    mm=BRAINO_MM,
    adc=ADC | {"water": 2e-3},
    macromolecules=0,
    harmed=0.85,
    worst_loss=0.8,
    noise=2,
)
for way, options in WAYS.items():
    found = nwsmrs.diffusion(phantom.scan, phantom=True, **options).adc
    bias = np.mean([found[name].adc / ADC[name] - 1 for name in ("tNAA", "tCr", "tCho")])
    print(f"{way:14} mean ADC bias {bias:+7.1%}")
