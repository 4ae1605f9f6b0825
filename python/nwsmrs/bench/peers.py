"""The same jobs done with SciPy, each as fast as SciPy allows. All take one FID."""

from typing import Any, TypeAlias

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, svds

from nwsmrs.core.arrays import Complexes, Reals, times

Lines: TypeAlias = tuple[Reals, Reals, Complexes]
"""Frequency (Hz), damping (1/s) and complex amplitude."""

_GAUSS_RATE = np.pi**2 / (4 * np.log(2))


def _least_squares(a: Complexes, b: Complexes) -> Complexes:
    return scipy.linalg.lstsq(a, b, lapack_driver="gelsy", check_finite=False)[0]


def _propack_subspace(fid: Complexes, rank: int) -> Complexes:
    length = len(fid)
    rows, size = length // 2, scipy.fft.next_fast_len(length)
    columns = length - rows + 1
    spectrum, mirrored = scipy.fft.fft(fid, size), scipy.fft.fft(fid.conj(), size)

    def product(of: Complexes, vector: Complexes) -> Complexes:
        transformed = scipy.fft.fft(vector.ravel()[::-1], size)
        transformed *= of
        return scipy.fft.ifft(transformed, overwrite_x=True)[vector.size - 1 : length]

    hankel = LinearOperator(
        (rows, columns),
        matvec=lambda v: product(spectrum, v),
        rmatvec=lambda v: product(mirrored, v),
        dtype=complex,
    )
    # SciPy squares the tolerance. This one leaves the results as good as full convergence does.
    options = {"tol": 0.1, "random_state": np.random.default_rng(0)}
    return svds(hankel, rank, solver="propack", return_singular_vectors="u", **options)[0]


def _dense_subspace(fid: Complexes, rank: int) -> Complexes:
    rows = len(fid) // 2
    hankel = scipy.linalg.hankel(fid[:rows], fid[rows - 1 :])
    u = scipy.linalg.svd(hankel, full_matrices=False, overwrite_a=True, check_finite=False)[0]
    return u[:, :rank]


def _hsvd(fid: Complexes, u: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """The poles' logarithms, their lines as columns, and the amplitudes."""
    poles = scipy.linalg.eigvals(_least_squares(u[:-1], u[1:]), check_finite=False)
    rates = np.log(poles + 1e-300)
    # A growing pole would overflow the Vandermonde matrix.
    rates.real = np.minimum(rates.real, 300 / len(fid))
    lines = np.zeros((len(fid), len(rates)), complex, order="F")
    for line, rate in zip(lines.T, rates, strict=True):
        # Ending a line once it has died keeps slow subnormal numbers out.
        live = line[: int(40 / max(-rate.real, 1e-9)) + 2]
        live[:1], live[1:] = 1, np.exp(rate)
        np.cumprod(live, out=live)
    # Left at its size, such a line would make gelsy take all the others for rounding error.
    sizes: Any = np.where(abs(lines[-1]) > 1e3, abs(lines[-1]), 1)
    scaled: Complexes = lines / sizes if sizes.max() > 1 else lines
    return rates, lines, _least_squares(scaled, fid) / sizes


def _lines(fid: Complexes, dwell: float, u: Complexes) -> Lines:
    rates, _, amplitude = _hsvd(fid, u)
    return rates.imag / (2 * np.pi * dwell), -rates.real / dwell, amplitude


def scipy_decompose(fid: Complexes, dwell: float, rank: int = 25) -> Lines:
    """HSVD by PROPACK on FFT products."""
    fid = np.asarray(fid, complex)
    return _lines(fid, dwell, _propack_subspace(fid, rank))


def lapack_decompose(fid: Complexes, dwell: float, rank: int = 25) -> Lines:
    """HSVD by LAPACK's divide-and-conquer SVD of the dense matrix."""
    fid = np.asarray(fid, complex)
    return _lines(fid, dwell, _dense_subspace(fid, rank))


def scipy_remove_water(
    fid: Complexes, dwell: float, band: tuple[float, float] = (-50, 50), rank: int = 25
) -> Complexes:
    """Subtracts the lines that `scipy_decompose` finds within `band` (Hz)."""
    fid = np.asarray(fid, complex)
    rates, lines, amplitude = _hsvd(fid, _propack_subspace(fid, rank))
    frequency = rates.imag / (2 * np.pi * dwell)
    is_water = (frequency > band[0]) & (frequency < band[1])
    return fid - lines[:, is_water] @ amplitude[is_water]


def _voigt_start(fid: Complexes, t: Reals) -> list[float]:
    """A weighted polynomial through the logarithm of the samples that stand above the noise."""
    size = abs(fid)
    faint = np.flatnonzero(size < 0.2 * size[:4].mean())
    end = max(faint[0] if faint.size else len(fid), 4)
    weight, u = size[:end], t[:end]
    powers = np.array([weight, weight * u, weight * u * u])
    normal = powers @ powers.T
    level, rate, curvature = np.linalg.solve(normal, powers @ (weight * np.log(weight + 1e-300)))
    turns = weight * np.unwrap(np.angle(fid[:end]))
    phase, turn = np.linalg.solve(normal[:2, :2], powers[:2] @ turns)
    gauss = np.sqrt(max(-curvature / _GAUSS_RATE, 0.01 / t[-1] ** 2))
    return [np.exp(level), turn / (2 * np.pi), phase, max(-rate / np.pi, 0), gauss]


def scipy_fit_voigt(fid: Complexes, dwell: float) -> Reals:
    """Amplitude, frequency, phase, Lorentzian and Gaussian width, by MINPACK's Levenberg-Marquardt.

    That solver is SciPy's fastest and has no bounds.
    """
    fid = np.ascontiguousarray(fid, complex)
    t = times(len(fid), dwell)
    turn, decay, bend = 2j * np.pi * t, -np.pi * t, -_GAUSS_RATE * t * t
    last: dict[str, Any] = {"at": None}

    def shape(p: Reals) -> Complexes:
        # The Jacobian is asked for where the residual just was.
        if last["at"] != (at := p.tobytes()):
            exponent = p[1] * turn + (p[3] * decay + p[4] ** 2 * bend + 1j * p[2])
            last.update(at=at, shape=np.exp(exponent))
        return last["shape"]

    def jacobian(p: Reals) -> Reals:
        unit = shape(p)
        line = p[0] * unit
        rows = np.array([unit, turn * line, 1j * line, decay * line, 2 * p[4] * bend * line])
        return rows.view(float).T

    def residual(p: Reals) -> Reals:
        return (p[0] * shape(p) - fid).view(float)

    start, tolerance = _voigt_start(fid, t), 1e-3 / len(fid)
    found = least_squares(residual, start, jacobian, method="lm", x_scale="jac", ftol=tolerance).x
    found[4] = abs(found[4])
    return found
