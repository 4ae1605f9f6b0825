"""The papers' equations in NumPy and SciPy, with no regard for speed."""

import numpy as np
from scipy import linalg, optimize


def hankels(s, delta=1):
    """Lin's Eq. 4, A1 and A2: the measured pair, then the mirror's."""
    m = len(s) // 2
    signals = s, s + delta * s.conj()
    return np.array(
        [linalg.hankel(x[r : r + m], x[r + m - 1 : r + 2 * m - 1]) for x in signals for r in (0, 1)]
    )


def extended_qz(u):
    """Lin's Eq. A9 and A10."""
    u, m = u.copy(), u.shape[-1]
    for k in range(m - 1):
        u[:, k:] = linalg.svd(u[:, k:, k].T)[0].conj().T @ u[:, k:]
    for k in range(m - 1, 0, -1):
        u[:, :, : k + 1] = u[:, :, : k + 1] @ linalg.svd(u[:, k, : k + 1])[2][::-1].conj().T
    return u


def lin(s, order, *, sgsd, delta=1):
    """The poles, their amplitudes, alpha, and the amplitudes by Eq. 7.

    Alpha depends on how the poles follow each other on the diagonal, which QZ leaves open. Here
    they are in the `order` of the given ones.
    """
    u = hankels(s, delta)
    poles, vectors = linalg.eig(u[1], u[0])
    own = abs(order[:, None] - poles).argmin(axis=1)
    poles, vectors = poles[own], vectors[:, own]
    amplitudes = (u[0, 0] @ vectors) ** 2 / (vectors * (u[0] @ vectors)).sum(axis=0)
    z = linalg.qr(vectors)[0]
    triangles = linalg.qr(u[0] @ z)[0].conj().T @ u @ z
    triangles = extended_qz(triangles) if sgsd else triangles
    alpha = np.diag(triangles[2]) / np.diag(triangles[0])
    return (
        poles,
        amplitudes,
        alpha,
        amplitudes * np.where(abs(alpha) >= 1, 1, (delta + alpha - 1) / delta),
    )


def li(target, water, carriers, t, order, start):
    """Li's Eq. 4 or 5: the fitted sidebands. `carriers` maps the parameters to damped carriers."""
    taps = np.exp(2j * np.pi * np.outer(np.arange(-order, order + 1), t) / (len(t) * t[1]))

    def fitted(parameters):
        columns = (carriers(parameters)[:, None] * taps * water).reshape(-1, len(t)).T
        return columns @ linalg.lstsq(columns, target)[0]

    found = optimize.least_squares(lambda p: (target - fitted(p)).view(float), start)
    return found.x, fitted(found.x)
