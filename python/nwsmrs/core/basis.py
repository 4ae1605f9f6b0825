"""A set of named signals."""

from dataclasses import dataclass, field, replace

import numpy as np

from nwsmrs.core.arrays import Complexes, as_fids, positive, shifted, times

MAX_SIGNALS = 100


@dataclass(frozen=True, eq=False)
class Basis:
    """One FID per name, each of one molecule (1 per proton), with 4.65 ppm at zero frequency."""

    names: tuple[str, ...]
    fids: Complexes
    dwell: float
    mhz: float
    te: float | None = field(default=None, kw_only=True)
    origin: str = field(default="basis", kw_only=True)
    """What messages and reports call it."""
    calibrated: bool = field(default=True, kw_only=True)
    """False if the size of one proton's signal is not known."""
    delay: float = field(default=0.0, kw_only=True)
    """The seconds of free precession before the first sample, as in an FID sequence."""
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """What the reader renamed or left out."""

    def __post_init__(self) -> None:
        fids = as_fids(self.fids, shortest=32, name="fids")
        if fids.shape[:-1] != (len(self.names),) or not 0 < len(self.names) <= MAX_SIGNALS:
            raise ValueError(f"fids must have one row for each of 1 to {MAX_SIGNALS} names")
        for name, fid in zip(self.names, fids, strict=True):
            if list(self.names).count(name) > 1:
                raise ValueError(f"the name {name} stands twice")
            if not np.isfinite(fid).all() or not fid.any():
                raise ValueError(f"the signal {name} is empty or not finite")
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "fids", fids)
        object.__setattr__(self, "dwell", positive(self.dwell, "dwell"))
        object.__setattr__(self, "mhz", positive(self.mhz, "mhz"))

    def __getitem__(self, name: str) -> Complexes:
        if name not in self.names:
            raise KeyError(name)
        return self.fids[self.names.index(name)]

    def resampled(self, dwell: float, length: int, mhz: float | None = None) -> "Basis":
        """The basis on another time grid, for a scanner within 8% of its own frequency."""
        mhz = self.mhz if mhz is None else positive(mhz, "mhz")
        if abs(mhz / self.mhz - 1) > 0.08:
            raise ValueError(
                f"{self.origin}: made for {self.mhz:.1f} MHz, another field strength than the "
                f"scan's {mhz:.1f} MHz"
            )
        # Stretching time by the ratio of the frequencies keeps every line at its ppm.
        step = positive(dwell, "dwell") * mhz / self.mhz
        own = self.fids.shape[-1]
        if abs(step / self.dwell - 1) < 1e-9 and length <= own:
            return replace(self, fids=self.fids[:, :length], dwell=dwell, mhz=mhz)

        from scipy.interpolate import make_interp_spline

        # A spline has no ripple at the ends, and is exact enough once the lines turn slowly.
        middle_hz = -2.1 * self.mhz
        slow = shifted(self.fids, self.dwell, -middle_hz)
        t, end = times(length, step), (own - 1) * self.dwell
        spline = make_interp_spline(times(own, self.dwell), slow, k=7, axis=1)
        fids = shifted(spline(np.minimum(t, end)), step, middle_hz)
        if t[-1] > end + self.dwell:
            fids *= np.sin(np.pi / 2 * np.clip((end - t) / (0.1 * end), 0, 1)) ** 2
        return replace(self, fids=fids, dwell=dwell, mhz=mhz)
