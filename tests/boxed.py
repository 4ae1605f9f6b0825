"""A simulated head under a selective box, made of real FIDs and seen through 16 x 16 of k-space."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import nwsmrs

SIZE, FINE, LENGTH = 16, 3, 1024
_DISPLACED = 0.03  # of the box for each ppm, as with semi-LASER at 3 T


def real_fid(path):
    """Cut to a bandwidth of about 2 kHz."""
    scan = nwsmrs.load_scan(path)
    fid = scan.fid.reshape(-1, scan.length).mean(0)
    step = max(round(5e-4 / scan.dwell), 1)
    spectrum = np.fft.fft(fid[: step * LENGTH], 2 * step * LENGTH)
    fid = np.fft.ifft(np.r_[spectrum[:LENGTH], spectrum[-LENGTH:]])[:LENGTH] / step
    return replace(scan, dwell=step * scan.dwell), fid


def _encoded(image, hamming):
    """What the central samples of k-space show of a finer image."""
    k = np.arange(SIZE) - SIZE // 2
    fine = (np.arange(SIZE * FINE) - (FINE - 1) / 2) / FINE
    window = 0.54 + 0.46 * np.cos(2 * np.pi * k / SIZE) if hamming else np.ones(SIZE)
    forward = np.exp(-2j * np.pi * np.outer(k, fine) / SIZE) * window[:, None] / FINE
    spread = np.exp(2j * np.pi * np.outer(np.arange(SIZE), k) / SIZE) @ forward / SIZE
    return np.einsum("ax,by,xy...->ab...", spread, spread, image, optimize=True)[:, :, None]


def boxed_head(
    folder,
    *,
    box=(8, 8),
    noise=0.3,
    lipid=1.0,
    residue=30,
    hamming=True,
    displaced=_DISPLACED,
    csf=1,
    seed=0,
):
    """`residue` is in first samples of the metabolites, and `noise` in twentieths of those.

    `csf` multiplies the water of a ventricle.
    """
    random = np.random.default_rng(seed)
    scan, wet = real_fid(folder / "unsuppressed.nii.gz")
    dry = nwsmrs.remove_water(real_fid(folder / "suppressed.nii.gz")[1], scan.dwell)
    t = np.arange(LENGTH) * scan.dwell
    ppm = 4.65 + np.fft.fftfreq(LENGTH, scan.dwell) / scan.mhz
    x, y = (np.indices((SIZE * FINE,) * 2) + 0.5) / FINE - SIZE / 2
    radius = np.hypot(x / 6.6, y / 7.4)
    brain, scalp = radius < 0.88, (radius > 0.94) & (radius < 1.04)

    def excited(shift_ppm):
        edges = (
            1 / (1 + np.exp(8 * (abs(own[..., None] - displaced * size * shift_ppm) - size / 2)))
            for own, size in zip((x, y), box, strict=True)
        )
        return np.prod(list(edges), axis=0)

    a, b, c, d = random.standard_normal(4)
    b0_hz = (
        a * x + b * y + 0.15 * (c * x * y + d * (x * x - y * y) / 2) + 0.01 * (x * x + y * y) ** 1.5
    )
    seen = (1 + 0.6 * radius**2)[..., None] * np.exp(2j * np.pi * b0_hz[..., None] * t)
    size = abs(dry[:4]).mean()
    fat = sum(
        share * np.exp((2j * np.pi * (at - 4.65) * scan.mhz - 90) * t)
        for at, share in ((1.3, 1), (0.9, 0.2), (2.05, 0.15))
    )
    of_scalp = 10 * lipid * size * scalp[..., None] * fat

    header = {key: value for key, value in scan.header.items() if key != "WaterSuppressed"}

    def in_box(fid):
        return brain[..., None] * np.fft.ifft(np.fft.fft(fid) * excited(ppm - 3))

    def grid(image):
        fids = _encoded(image * seen, hamming)
        fids += (
            noise * size / 20 * random.standard_normal((*fids.shape[:3], 2 * LENGTH)).view(complex)
        )
        affine = np.diag([10.0, 10, 15, 1])
        return replace(scan, fid=fids, axes=(), affine=affine, header=header)

    left = (0.3 + x / 5 + 1j * (y / 6) ** 2)[..., None] * residue * size / abs(wet[:4]).mean()
    water = wet - nwsmrs.remove_water(wet, scan.dwell)
    ventricle = (np.hypot(x - 0.5, y / 2) < 0.8)[..., None]
    return SimpleNamespace(
        unsuppressed=grid(in_box(wet) + (csf - 1) * ventricle * water + of_scalp),
        suppressed=grid(in_box(dry) + left * in_box(water) + of_scalp),
        share=abs(_encoded(brain * excited(0)[..., 0], hamming)),
        b0_hz=b0_hz[FINE // 2 :: FINE, FINE // 2 :: FINE, None],
    )
