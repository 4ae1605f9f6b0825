"""The fit of one Voigt line (Döring et al. 2018, Eq. 3 to 5)."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import (
    EVERYWHERE,
    Integers,
    Reals,
    as_fids,
    interval,
    positive,
    thread_count,
)


@dataclass(frozen=True)
class VoigtValues:
    """Frequency and full widths at half height in Hz, phase in radians."""

    amplitude: Reals
    frequency: Reals
    phase: Reals
    lorentz: Reals
    gauss: Reals
    width: Reals


@dataclass(frozen=True)
class VoigtLine(VoigtValues):
    """The line that `fit_voigt` found in each FID; NaN where `status` is not zero."""

    sd: VoigtValues
    """One standard deviation of each value, from the full covariance."""
    noise: Reals
    """The residual's standard deviation per real or imaginary part."""
    status: Integers


def fit_voigt(
    fid: ArrayLike,
    dwell: float,
    *,
    band: tuple[float, float] | None = None,
    threads: int | None = None,
) -> VoigtLine:
    """Fits the tallest line of each FID, or the tallest within `band` (Hz). Widths stay >= 0.

    Among other signals, the band's line is fitted to the spectrum around it, with its neighbours
    and a baseline. A band without a line gets a status.
    """
    lines, status = _core.fit_voigt(
        as_fids(fid),
        positive(dwell, "dwell"),
        EVERYWHERE if band is None else interval(band, "band"),
        thread_count(threads),
    )
    values, sd = (
        {n: lines[part][n][()] for n in VoigtValues.__annotations__} for part in ("value", "sd")
    )
    return VoigtLine(**values, sd=VoigtValues(**sd), noise=lines["noise_sd"][()], status=status[()])
