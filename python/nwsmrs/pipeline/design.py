"""From a basis to the set-up of its fit, by what is known of each name."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.basis import broad
from nwsmrs.basis.broad import line
from nwsmrs.basis.simulated import first_echo_change
from nwsmrs.basis.spins import canonical
from nwsmrs.core.arrays import (
    WATER_PPM,
    Booleans,
    Complexes,
    Reals,
    as_fids,
    interval,
    positive,
    shifted,
    spectrum_in,
    times,
)
from nwsmrs.core.basis import Basis
from nwsmrs.core.names import FURTHER, is_macromolecule
from nwsmrs.kernels.fields import packed
from nwsmrs.pipeline import knowledge
from nwsmrs.pipeline.groups import NARROWING_PPM, group_of, group_prior
from nwsmrs.pipeline.knowledge import FIRST_ECHO, FOLDED, WING, WINGS
from nwsmrs.pipeline.recipe import FitSetup, Groups

# With fewer metabolites than this a basis is taken as it is, not as a model of the brain.
_BRAIN_BASIS_SIZE = 8
# Of a signal's energy at a usual linewidth. With less in the range, only its priors speak for it.
_LEAST_SHARE_IN_RANGE, _USUAL_WIDTH_PPM = 0.1, 0.05
_BROAD_LIFE_PERIODS = 25  # of 1 ppm; by then a measured signal holds only noise
_STRONGLY_COUPLED = ("Glu", "Gln", "NAA", "mI")  # so their shapes follow the timing of PRESS
# Absorbs creatine's methylene line in the singlet model, and is not reported.
HIDDEN = "CrCH2"


class _Column(NamedTuple):
    name: str
    fid: Complexes
    usual: float
    """Of a macromolecule: its usual amplitude over that of MM09."""


@dataclass(frozen=True)
class Design:
    setup: FitSetup
    owners: list[str]
    """The signal that each fitted column belongs to."""
    names: tuple[str, ...]
    """The signals and their sums."""
    rows: Reals
    """Weights that turn the columns' amplitudes into those of `names`."""
    has_value: Booleans
    ppm_range: tuple[float, float]
    has_brain_priors: bool

    @property
    def signals(self) -> list[str]:
        return [name for name in self.names if name in self.owners]

    @property
    def singlet(self) -> int:
        """The column whose width is reported."""
        return self.owners.index("Cr") if "Cr" in self.owners else 0

    def with_part(self, part: str, *, of: str) -> "Design":
        """Counts one signal to another, if both are fitted."""
        if not {part, of} <= set(self.names):
            return self
        rows, kept = self.rows.copy(), np.not_equal(self.names, part)
        rows[self.names.index(of)] += rows[self.names.index(part)]
        return replace(
            self,
            owners=[of if name == part else name for name in self.owners],
            names=tuple(name for name in self.names if name != part),
            rows=rows[kept],
            has_value=self.has_value[kept],
        )


def models_the_brain(basis: Basis) -> bool:
    return (
        sum(not is_macromolecule(n) and n not in FURTHER for n in basis.names) >= _BRAIN_BASIS_SIZE
    )


def design_of(
    basis: Basis,
    *,
    ppm_range: tuple[float, float],
    baseline: float | tuple[float, float],
    leave_out: Iterable[str] = (),
    macromolecules: bool | None = None,
    priors: bool | None = None,
    water_ppm: float = WATER_PPM,
    max_shift_ppm: float = _core.MAX_SHIFT_PPM,
    nuisance: Iterable[ArrayLike] = (),
    folded: bool = False,
    is_press: bool = False,
    macromolecule_gain: float = 1,
) -> Design:
    """The arguments are those of `SpectrumModel`, and three that only a scan can tell.

    `folded` if the downfield side was mirrored, and `macromolecule_gain` is that of its timing.
    """
    mhz, dwell, length = basis.mhz, basis.dwell, basis.fids.shape[1]
    te = broad.USUAL_TE_S if basis.te is None else basis.te
    is_brain = models_the_brain(basis)
    has_broad = is_brain if macromolecules is None else macromolecules
    has_priors = is_brain if priors is None else priors
    columns = _without(_columns(basis, te, has_broad), leave_out)
    low, high = interval(ppm_range, "ppm_range")
    low = _core.lowest_ppm(low, water_ppm, dwell, mhz)
    band_hz = (low - water_ppm) * mhz, (high - water_ppm) * mhz
    wing = line(_core.wing_ppm(high), _core.WING_WIDTH_PPM, mhz, dwell, length)
    signed = dict(zip(WINGS, (wing, 1j * wing), strict=True))
    if folded and has_broad:
        signed[FOLDED] = broad.downfield(mhz, dwell, length).conj()
    present = {own.name for own in columns}
    if is_press and has_priors and {"Glu", "NAA"} <= present:
        typical = {n: knowledge.TYPICAL[n] for n in _STRONGLY_COUPLED if n in present}
        if (change := first_echo_change(typical, te, mhz, dwell, length)).any():
            signed[FIRST_ECHO] = change
    water_hz = (WATER_PPM - water_ppm) * mhz
    fids = shifted(np.array([*(own.fid for own in columns), *signed.values()]), dwell, water_hz)
    still = [as_fids(one, name="nuisance") for one in nuisance]
    fids = np.vstack([fids, *still])
    owners = [*(own.name for own in columns), *signed]
    owners += [f"{WING} {k}" for k in range(len(fids) - len(owners))]

    own_groups = [group_of(name) for name in owners]
    groups = {group: group_prior(group, mhz) for group in own_groups}
    usual = np.pad([own.usual for own in columns], (0, len(owners) - len(columns)))
    ties = knowledge.amplitude_priors(owners, usual, te, macromolecule_gain, brain=has_priors)
    is_open = isinstance(baseline, tuple | list)
    limits = interval(baseline, "baseline") if is_open else (positive(baseline, "baseline"),) * 2
    setup = FitSetup(
        length=length,
        dwell_s=dwell,
        mhz=mhz,
        basis=fids,
        group_of=[list(groups).index(group) for group in own_groups],
        groups=Groups(
            **{k: [getattr(g, k) for g in groups.values()] for k in Groups.__annotations__}
        ),
        expected=knowledge.expected_amplitudes(owners),
        signed_signals=len(owners) - len(columns),
        still_signals=len(owners) - len(columns) - len(signed),
        prior_rows=[row for row, _ in ties],
        prior_scales=[scale for _, scale in ties],
        band_hz=band_hz,
        water_hz=water_hz,
        max_shift_hz=positive(max_shift_ppm, "max_shift_ppm") * mhz,
        stiffest_per_ppm=limits[0],
        softest_per_ppm=limits[1],
    )
    _core.check_fit(packed(setup))
    rows = {
        n: row
        for n, row in knowledge.reporting_rows(owners).items()
        if n != HIDDEN and WING not in n
    }
    outside = _outside(setup, owners)
    has_value = np.array([not row[outside].any() for row in rows.values()])
    weights = np.array(list(rows.values()))
    return Design(setup, owners, tuple(rows), weights, has_value, (low, high), has_priors)


def _outside(setup: FitSetup, owners: list[str]) -> Booleans:
    """The columns of signals that lie outside the fitted range."""
    decay = abs(line(WATER_PPM, _USUAL_WIDTH_PPM, setup.mhz, setup.dwell_s, setup.length))
    length = max(int(np.count_nonzero(decay > 0.01)), 32)
    # Padded to a length that is quick to transform.
    fids = np.zeros((len(owners), 1 << (length - 1).bit_length()), np.complex64)
    fids[:, :length] = setup.basis[:, :length] * decay[:length]
    low_hz, high_hz = setup.band_hz
    hz, spectra = spectrum_in(fids, setup.dwell_s, (low_hz, low_hz + 1 / setup.dwell_s))
    power = spectra.real**2
    whole, own = power.sum(axis=1), power[:, : np.searchsorted(hz, high_hz)].sum(axis=1)
    same = np.equal.outer(*[[owners.index(name) for name in owners]] * 2)
    return same @ own < _LEAST_SHARE_IN_RANGE * (same @ whole)


def _columns(basis: Basis, te: float, add_broad: bool) -> list[_Column]:
    sampling = basis.mhz, basis.dwell, basis.fids.shape[1]
    columns = [_Column(name, basis[name], broad.usual_size(name, te)) for name in basis.names]
    # A signal under another name than the table's may hold all of its kind.
    foreign = {name for name in basis.names if is_macromolecule(name)} - set(broad.broad_names())
    kinds = {name[:3].lower() == "lip" for name in foreign}
    for part in (*broad.macromolecule_parts(te), *broad.lipid_parts()) if add_broad else ():
        if part.name not in basis.names and part.name.startswith("Lip") not in kinds:
            columns.append(_Column(part.name, part.fid(*sampling, basis.delay), part.usual))
    # The fit only broadens, so a measured signal starts narrower than any shim would make it.
    periods = times(basis.fids.shape[1], basis.dwell) * basis.mhz
    growth = np.pi * NARROWING_PPM * periods - (periods / _BROAD_LIFE_PERIODS) ** 4
    narrowing = np.exp(np.maximum(growth, -100))
    return [c._replace(fid=c.fid * narrowing) if broad.is_measured(c.name) else c for c in columns]


def canonical_names(names: Iterable[str]) -> set[str]:
    return {canonical(name) for name in ([names] if isinstance(names, str) else names)}


def _without(columns: list[_Column], leave_out: Iterable[str]) -> list[_Column]:
    unwanted, names = canonical_names(leave_out), {own.name for own in columns}
    if unknown := unwanted - names:
        raise ValueError(f"leave_out names {', '.join(sorted(unknown))}, which the basis lacks")
    if unwanted == names:
        raise ValueError("leave_out leaves no signal to fit")
    return [own for own in columns if own.name not in unwanted]
