"""The linear-combination fit on arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs._arrays import (
    WATER_PPM,
    Complexes,
    Integers,
    Reals,
    as_fids,
    interval,
    positive,
    shifted,
    thread_count,
    times,
)
from nwsmrs._basis import Basis
from nwsmrs.basis.simulated import line, macromolecule_lines
from nwsmrs.basis.spins import canonical, is_macromolecule, published
from nwsmrs.fitting import knowledge
from nwsmrs.fitting.knowledge import WING

DEFAULT_RANGE_PPM = (0.2, 4.2)
DEFAULT_BASELINE_PER_PPM = (0.6, 4.5)
# With fewer metabolites than this a basis is taken as it is, not as a model of the brain.
_BRAIN_BASIS_SIZE = 8
# Measured macromolecule lines can be narrower than the published ones, and the fit only broadens.
_NARROWEST = 0.75
# Absorbs creatine's methylene line in the singlet model, and is not reported.
HIDDEN = ("CrCH2",)


@dataclass(frozen=True)
class SpectrumFit:
    """`amplitude` and `sd` have one entry per name on their last axis, sums such as tNAA included."""

    names: tuple[str, ...]
    amplitude: Reals
    sd: Reals
    """Cramér-Rao bounds from the full covariance."""
    covariance: Reals
    phase: Reals
    """Radians."""
    shift: Reals
    """Hz."""
    noise: Reals
    """The residual's standard deviation per real or imaginary part of a sample."""
    baseline_per_ppm: Reals
    """The baseline's degrees of freedom."""
    status: Integers
    _parameters: Reals = field(repr=False)
    _envelope: Complexes = field(repr=False)

    def __getitem__(self, name: str) -> Reals:
        """The amplitude of one signal or sum."""
        if name not in self.names:
            raise KeyError(name)
        return self.amplitude[..., self.names.index(name)]


class SpectrumModel:
    """A basis prepared once, to fit any number of water-free FIDs of its dwell and length.

    `baseline` is the baseline's degrees of freedom per ppm, or the limits to choose them within.
    `macromolecules` adds the published macromolecule and lipid signals that the basis lacks, and
    `priors` ties weak signals softly to their usual size; by default both are on for a basis of
    eight or more metabolites. `water_ppm` is the shift at zero frequency, and the spectrum is
    searched for within `max_shift_ppm` of where that puts it. `nuisance` FIDs are fitted with
    either sign, and count as baseline.
    """

    def __init__(
        self,
        basis: Basis,
        *,
        ppm_range: tuple[float, float] = DEFAULT_RANGE_PPM,
        leave_out: Iterable[str] = (),
        baseline: float | tuple[float, float] = DEFAULT_BASELINE_PER_PPM,
        macromolecules: bool | None = None,
        priors: bool | None = None,
        water_ppm: float = WATER_PPM,
        max_shift_ppm: float = 0.35,
        nuisance: Iterable[ArrayLike] = (),
    ) -> None:
        self._dwell, self._mhz, self._water_ppm = basis.dwell, basis.mhz, water_ppm
        is_brain = sum(not is_macromolecule(name) for name in basis.names) >= _BRAIN_BASIS_SIZE
        columns = _columns(basis, is_brain if macromolecules is None else macromolecules)
        self._owners = _without(columns, leave_out)
        fids = np.array([fid for name, fid in columns if name in self._owners])
        low, high = interval(ppm_range, "ppm_range")
        back_hz = (water_ppm - WATER_PPM) * basis.mhz
        wings = _water_wings(basis, high) + [
            shifted(as_fids(one, name="nuisance"), basis.dwell, back_hz) for one in nuisance
        ]
        self._owners += [f"{WING}{i}" for i in range(len(wings))]
        fids = np.vstack([fids, *wings])
        self._fids = shifted(fids, basis.dwell, (WATER_PPM - water_ppm) * basis.mhz)
        rows = knowledge.reporting_rows(self._owners)
        self.names = tuple(name for name in rows if name not in HIDDEN and WING not in name)
        self._rows = np.array([rows[name] for name in self.names])

        # At a narrow bandwidth the range wraps round, but must stop short of the water's alias.
        self.ppm_range = max(low, water_ppm + 0.45 - 1 / (basis.dwell * basis.mhz)), high
        own_groups = [knowledge.group_of(name) for name in self._owners]
        groups = list(dict.fromkeys(own_groups))
        self._group = [groups.index(group) for group in own_groups]
        brain = is_brain if priors is None else priors
        limits = (
            interval(baseline, "baseline")
            if isinstance(baseline, tuple | list)
            else (positive(baseline, "baseline"),) * 2
        )
        self._arguments = (
            self._fids,
            basis.dwell,
            basis.mhz,
            self._group,
            knowledge.expected_amplitudes(self._owners).tolist(),
            len(wings),
            [knowledge.group_prior(group, basis.mhz) for group in groups],
            [
                (a.tolist(), b.tolist())
                for a, b in knowledge.amplitude_priors(self._owners, brain=brain)
            ],
            self._band_hz(),
            positive(max_shift_ppm, "max_shift_ppm") * basis.mhz,
            (limits[0], limits[1]),
        )
        self._setup()

    def _setup(self) -> _core.FitSetup:
        return _core.FitSetup(*self._arguments)

    def _band_hz(self) -> tuple[float, float]:
        low, high = ((ppm - self._water_ppm) * self._mhz for ppm in self.ppm_range)
        return low, high

    def fit(
        self,
        fid: ArrayLike,
        *,
        lineshape: ArrayLike | None = None,
        noise_shape: ArrayLike | None = None,
        threads: int | None = None,
    ) -> SpectrumFit:
        """Fits each FID.

        `lineshape` is the water of the same voxel, on resonance. `noise_shape` is the relative
        variance of each sample, where sideband removal has made it uneven.
        """
        fids = as_fids(fid, shortest=32)
        try:
            shapes, variances = (
                None if values is None else np.broadcast_to(np.asarray(values), fids.shape)
                for values in (lineshape, noise_shape)
            )
        except ValueError:
            raise ValueError("lineshape and noise_shape must have the shape of fid") from None
        if shapes is not None:
            shapes = as_fids(shapes, name="lineshape")
        parameters, of_columns, envelope, noise, baseline, status = _core.fit(
            self._setup(), fids, shapes, variances, thread_count(threads)
        )
        count = len(self._owners)
        covariance = np.einsum("ik,...kl->...il", self._rows, of_columns)
        covariance = np.einsum("...il,jl->...ij", covariance, self._rows)
        return SpectrumFit(
            self.names,
            np.einsum("...k,ik->...i", parameters[..., :count], self._rows),
            np.sqrt(abs(np.diagonal(covariance, axis1=-2, axis2=-1))),
            covariance,
            parameters[..., count],
            parameters[..., count + 1],
            noise[()],
            baseline[()],
            status[()],
            parameters,
            envelope,
        )

    def traces(self, fit: SpectrumFit) -> dict[str, Complexes]:
        """The fitted FID of each signal; together they are the fit without its baseline."""
        traces: dict[str, Complexes] = {}
        for k, name in enumerate(self._owners):
            if WING not in name:
                traces[name] = traces.get(name, 0) + self._trace(fit, k)
        return traces

    def _trace(self, fit: SpectrumFit, column: int) -> Complexes:
        return fit._parameters[..., column, None] * self._fids[column] * self._envelope(fit, column)

    def baseline(self, fit: SpectrumFit, fid: ArrayLike) -> Complexes:
        """The FID of the baseline: the part of the residual that dies early."""
        wings = sum(self._trace(fit, k) for k, name in enumerate(self._owners) if WING in name)
        residual = as_fids(fid) - sum(self.traces(fit).values()) - wings
        knee_s = np.asarray(fit.baseline_per_ppm)[..., None] / (2.22 * self._mhz)
        return wings + residual / (1 + (times(residual.shape[-1], self._dwell) / knee_s) ** 4)

    def singlet(self, fit: SpectrumFit) -> Complexes:
        """The fitted decay of a single line: creatine's, if the basis has it."""
        return self._envelope(fit, self._owners.index("Cr") if "Cr" in self._owners else 0)

    def _expected(self) -> Complexes:
        return knowledge.expected_amplitudes(self._owners) @ self._fids

    def _envelope(self, fit: SpectrumFit, column: int) -> Complexes:
        own = fit._parameters[..., len(self._owners) + 5 :]
        shift, width = (part[..., self._group[column], None] for part in np.split(own, 2, axis=-1))
        t = times(self._fids.shape[1], self._dwell)
        gaussian_hz = knowledge.group_prior(knowledge.group_of(self._owners[column]), self._mhz)[3]
        decay = width * (
            gaussian_hz * (np.pi * t) ** 2 / (4 * np.log(2)) if gaussian_hz else np.pi * t
        )
        return fit._envelope * np.exp(2j * np.pi * shift * t - np.minimum(decay, 200))


def _water_wings(basis: Basis, high_ppm: float) -> list[Complexes]:
    """Taking out the water bends the baseline next to it. A broad line of any phase follows that."""
    wing = line(max(high_ppm + 0.2, 4.4), 0.5, basis.mhz, basis.dwell, basis.fids.shape[1])
    return [wing, 1j * wing]


def _columns(basis: Basis, add_macromolecules: bool) -> list[tuple[str, Complexes]]:
    columns = [(name, basis[name]) for name in basis.names]
    if not add_macromolecules:
        return columns
    kinds = {name[:3].lower() == "lip" for name in basis.names if is_macromolecule(name)}
    for name in published()["macromolecules"]:
        if name.startswith("Lip") not in kinds:
            lines = macromolecule_lines(
                name, basis.mhz, basis.dwell, basis.fids.shape[1], basis.delay, _NARROWEST
            )
            # Real macromolecules never match a table, so the lines under metabolites get leeway.
            columns += [(name, fid) for fid in (lines if name == "MM20" else [lines.sum(0)])]
    return columns


def _without(columns: list[tuple[str, Complexes]], leave_out: Iterable[str]) -> list[str]:
    owners = [name for name, _ in columns]
    unwanted = {
        canonical(name) for name in ([leave_out] if isinstance(leave_out, str) else leave_out)
    }
    if unknown := unwanted - set(owners):
        raise ValueError(f"leave_out names {', '.join(sorted(unknown))}, which the basis lacks")
    if unwanted == set(owners):
        raise ValueError("leave_out leaves no signal to fit")
    return [name for name in owners if name not in unwanted]
