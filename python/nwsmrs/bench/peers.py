"""The same jobs done with SciPy, each as fast as SciPy allows. All take one FID."""

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, eigsh, svds

from nwsmrs.core.arrays import Complexes, Reals, times

Lines: TypeAlias = tuple[Reals, Reals, Complexes]
"""Frequency (Hz), damping (1/s) and complex amplitude."""
_Signal: TypeAlias = NDArray[Any]
"""Real or complex."""

# svds squares it. At 0.3, water removal in noisy FIDs has up to four times the error.
_TOLERANCE = 0.1
_GAUSS_RATE = np.pi**2 / (4 * np.log(2))


def _noise_sd(fid: _Signal) -> float:
    """From differences in five blocks at the end, as `remove_water` has it."""
    block = len(fid) // 24
    steps = fid[-5 * block :] - fid[-5 * block - 2 : -2]
    return float(np.sqrt(np.median((abs(steps) ** 2).reshape(-1, block).mean(axis=1)) / 4))


def water_window(fid: _Signal) -> int:
    """The samples in which `remove_water` seeks poles: it halves while it drops only noise."""
    length, shorter = len(fid), (1 << (len(fid) - 1).bit_length()) // 2
    most_power = 2 * (2 * _noise_sd(fid)) ** 2 if shorter >= 512 else 0
    while shorter >= 512:
        dropped = fid[shorter:length]
        if 16 * len(dropped) > shorter and np.mean(abs(dropped) ** 2) > most_power:
            break
        length, shorter = shorter, shorter // 2
    return length


def _decomposition_window(fid: _Signal) -> int:
    """The same for `decompose`, which past 4096 samples drops a steady tail without a line."""
    start, stretch = 4096, 256
    while start + stretch <= len(fid):
        tail = fid[start:]
        power, size = abs(tail) ** 2, 1 << (len(tail) - 1).bit_length()
        stretches = np.add.reduceat(power, np.arange(0, len(tail), stretch))
        tallest = abs(scipy.fft.fft(tail, size)).max() ** 2
        is_steady = stretches.max() <= 1.5 * stretch * power.mean()
        if is_steady and tallest <= (np.log(size) + 7) * power.sum():
            return start
        start *= 2
    return len(fid)


def _least_squares(a: _Signal, b: _Signal) -> Complexes:
    return scipy.linalg.lstsq(a, b, lapack_driver="gelsy", check_finite=False)[0]


def _normal_equations(a: Complexes, b: _Signal) -> Complexes:
    """Refined once on the residual, which wins back the digits that squaring lost."""
    gram = scipy.linalg.blas.zherk(1, a, trans=2)
    factor, failed = scipy.linalg.lapack.zpotrf(gram)
    if failed or (factor.diagonal().real ** 2 < 1e-11 * gram.diagonal().real).any():
        return _least_squares(a, b)
    found = scipy.linalg.lapack.zpotrs(factor, (b.conj() @ a).conj())[0]
    return found + scipy.linalg.lapack.zpotrs(factor, ((b - a @ found).conj() @ a).conj())[0]


def _hankel(fid: _Signal) -> LinearOperator:
    length, is_real = len(fid), np.isrealobj(fid)
    rows, size = (length + is_real) // 2, scipy.fft.next_fast_len(length, is_real)
    fft, ifft = (scipy.fft.rfft, scipy.fft.irfft) if is_real else (scipy.fft.fft, scipy.fft.ifft)
    spectrum, mirrored = fft(fid, size), fft(fid.conj(), size)

    def product(of: Complexes, vector: _Signal) -> _Signal:
        transformed = fft(vector.ravel()[::-1], size)
        transformed *= of
        return ifft(transformed, size, overwrite_x=True)[vector.size - 1 : length]

    return LinearOperator(
        (rows, length - rows + 1),
        matvec=lambda v: product(spectrum, v),
        rmatvec=lambda v: product(mirrored, v),
        dtype=fid.dtype,
    )


def _propack_subspace(fid: Complexes, rank: int, **start: Any) -> Complexes:
    options = {"tol": _TOLERANCE, "random_state": np.random.default_rng(0), **start}
    return svds(_hankel(fid), rank, solver="propack", return_singular_vectors="u", **options)[0]


def _quickest_subspace(fid: Complexes, rank: int) -> _Signal:
    """Starts from the data, which is a column of the matrix."""
    if fid.imag.any():
        return _propack_subspace(fid, rank, v0=fid[: len(fid) // 2])
    # A real square Hankel matrix is symmetric, so ARPACK needs one real product a step.
    rows = len(fid) // 2
    hankel = _hankel(fid.real[: 2 * rows - 1])
    return eigsh(hankel, rank, tol=_TOLERANCE**2, v0=fid.real[:rows])[1]


def _dense_subspace(fid: Complexes, rank: int) -> Complexes:
    rows = len(fid) // 2
    hankel = scipy.linalg.hankel(fid[:rows], fid[rows - 1 :])
    u = scipy.linalg.svd(hankel, full_matrices=False, overwrite_a=True, check_finite=False)[0]
    return u[:, :rank]


def _shift_of_orthonormal(u: _Signal) -> _Signal:
    """Solves `u[:-1] @ shift = u[1:]` by Sherman and Morrison's formula."""
    overlap, last = u[:-1].conj().T @ u[1:], u[-1]
    return overlap + np.outer(last.conj(), last @ overlap) / max(
        1 - np.vdot(last, last).real, 1e-16
    )


def _rates(shift: _Signal) -> Complexes:
    return np.log(scipy.linalg.eigvals(shift, check_finite=False) + 1e-300)


def _fitted(
    fid: Complexes, rates: Complexes, window: int, solve: Any = _normal_equations
) -> tuple[Complexes, Complexes, Complexes]:
    """The poles' logarithms, their lines as columns, and the amplitudes, from the whole FID."""
    # No line grows into a tail of noise, and none may overflow the Vandermonde matrix.
    is_cut = 17 * window < 16 * len(fid)
    rates.real = -abs(rates.real) if is_cut else np.minimum(rates.real, 300 / len(fid))
    lines = np.zeros((len(fid), len(rates)), complex, order="F")
    for line, rate in zip(lines.T, rates, strict=True):
        # Ending a line once it has died keeps slow subnormal numbers out.
        live = line[: int(40 / max(-rate.real, 1e-9)) + 2]
        live[:1], live[1:] = 1, np.exp(rate)
        np.cumprod(live, out=live)
    # Left at its size, such a line would make gelsy take all the others for rounding error.
    sizes: Any = np.where(abs(lines[-1]) > 1e3, abs(lines[-1]), 1)
    scaled: Complexes = lines / sizes if sizes.max() > 1 else lines
    return rates, lines, solve(scaled, fid) / sizes


def _lines(fid: Complexes, dwell: float, u: _Signal, window: int) -> Lines:
    rates, _, amplitude = _fitted(fid, _rates(_shift_of_orthonormal(u)), window)
    return rates.imag / (2 * np.pi * dwell), -rates.real / dwell, amplitude


def _subtracted(
    fid: Complexes, dwell: float, band: tuple[float, float], *found: Complexes
) -> Complexes:
    rates, lines, amplitude = found
    frequency = rates.imag / (2 * np.pi * dwell)
    is_water = (frequency > band[0]) & (frequency < band[1])
    return fid - lines[:, is_water] @ amplitude[is_water]


def scipy_decompose(fid: Complexes, dwell: float, rank: int = 25) -> Lines:
    """HSVD by PROPACK on FFT products, with each shortcut of `decompose` that SciPy can take."""
    fid = np.asarray(fid, complex)
    window = _decomposition_window(fid)
    return _lines(fid, dwell, _quickest_subspace(fid[:window], rank), window)


def lapack_decompose(fid: Complexes, dwell: float, rank: int = 25) -> Lines:
    """HSVD by LAPACK's divide-and-conquer SVD of the dense matrix."""
    fid = np.asarray(fid, complex)
    window = _decomposition_window(fid)
    return _lines(fid, dwell, _dense_subspace(fid[:window], rank), window)


def scipy_remove_water(
    fid: Complexes,
    dwell: float,
    band: tuple[float, float] = (-50, 50),
    rank: int = 25,
    *,
    shortcuts: Literal["none", "tail", "all"] = "tail",
) -> Complexes:
    """Subtracts the lines that an HSVD finds within `band` (Hz).

    Of the shortcuts of `remove_water`, "tail" seeks no poles in a tail of noise; this is the fixed
    yardstick of whole commands. "all" is the peer of the kernel: it also starts from the data,
    keeps a real signal real, and has no QR factorisation for shift or amplitudes.
    """
    fid = np.asarray(fid, complex)
    window = len(fid) if shortcuts == "none" else water_window(fid)
    if shortcuts == "all":
        u = _quickest_subspace(fid[:window], rank)
        found = _fitted(fid, _rates(_shift_of_orthonormal(u)), window)
    else:
        u = _propack_subspace(fid[:window], rank)
        found = _fitted(fid, _rates(_least_squares(u[:-1], u[1:])), window, _least_squares)
    return _subtracted(fid, dwell, band, *found)


def without_water(fid: Complexes, dwell: float, decompose: Any, rank: int = 25) -> Complexes:
    """Water removal by any `decompose(fid, dwell, rank)`, given the cut of the noise tail."""
    window = water_window(fid)
    frequency, damping, _ = decompose(fid[:window], dwell, rank)
    rates = (2j * np.pi * frequency - damping) * dwell
    return _subtracted(fid, dwell, (-50, 50), *_fitted(fid, rates, window))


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
