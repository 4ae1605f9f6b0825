"""The Monte Carlo study of Lin et al. 2013, Fig. 3: python monte_carlo.py [figure.png]"""

import sys

import numpy as np
from matplotlib.figure import Figure

import nwsmrs

DWELL, DAMPING, RUNS = 1e-3, 10.0, 500
METABOLITES_HZ = np.array([-50, -100, -150])
SNRS_DB = np.arange(10, 61, 10)


def study(length, method):
    """Bias, variance and bound of the corrected amplitudes, for each SNR."""
    t = np.arange(length) * DWELL
    lines = np.exp(np.outer(2j * np.pi * np.array([*METABOLITES_HZ, -200, 200]) - DAMPING, t))
    truth = np.array([1, 1, 1, 1, -1]) @ lines
    random, rows = np.random.default_rng(0), []
    for snr_db in SNRS_DB:
        sd = 10 ** (-snr_db / 20) / np.sqrt(2)
        fids = truth + sd * random.standard_normal((RUNS, length, 2)).view(complex)[..., 0]
        found = nwsmrs.find_sidebands(fids, DWELL, method=method).lines
        apart = np.nan_to_num(abs(found.measured.frequency[..., None] - METABOLITES_HZ), nan=1e9)
        nearest = apart.argmin(axis=1)
        # A line that was not found at all counts as zero.
        error = np.nan_to_num(abs(np.take_along_axis(found.corrected, nearest, 1))) - 1
        bound = np.nanmedian(np.take_along_axis(found.bound(sd), nearest, 1), axis=0)
        rows.append([abs(error.mean(0)).mean(), error.var(0).mean(), np.mean(bound**2)])
    return np.array(rows).T


figure = Figure(figsize=(9, 6.5), layout="constrained")
for (top, bottom), length in zip(figure.subplots(2, 2, sharex=True).T, (32, 128), strict=True):
    for method in ("qz", "sgsd"):
        bias, variance, bound = study(length, method)
        top.semilogy(SNRS_DB, bias, "o-", label=method.upper())
        bottom.semilogy(SNRS_DB, variance, "o-", label=method.upper())
        print(f"{length:3} points, {method:4}: variance / bound", np.round(variance / bound, 2))
    bottom.semilogy(SNRS_DB, bound, "k--", label="Bound (Eq. 8 to 10)")
    top.set(title=f"{length} points", ylabel="Bias")
    bottom.set(xlabel="SNR (dB)", ylabel="Variance")
    bottom.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "monte_carlo.png")
