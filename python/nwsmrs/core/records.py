"""What a run found, as plain data. It is what is saved, loaded, pickled and drawn."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.core.downfield import upright_downfield
from nwsmrs.core.errors import Flag, Status
from nwsmrs.core.scan import Forms, Scan

Curves: TypeAlias = dict[str, Reals]
CURVE_COLUMNS = ("ppm", "data", "fit", "baseline", "residual")
MEAN_PPM = np.linspace(0, 4.5, 751)
"""Where the spectra of a study are averaged."""
TRANSIENT_COLUMNS = (
    *("transient", "b", "direction", "half", "amplitude", "amplitude_sd", "frequency", "phase"),
    *("lorentz", "gauss", "width", "width_sd", "reference", "weight", "reason"),
)


@dataclass(frozen=True)
class Estimate:
    """One signal. What cannot be formed is NaN."""

    name: str
    amplitude: float = math.nan
    """Molecules: the signal at t = 0 over the protons, before any relaxation correction."""
    amplitude_sd: float = math.nan
    per_tcr: float = math.nan
    """The ratio of amplitudes, not corrected for relaxation."""
    mm: float = math.nan
    """Millimoles per litre of tissue."""
    mm_sd: float = math.nan
    molal: float = math.nan
    """Millimoles per kilogram of tissue water."""
    molal_sd: float = math.nan
    prior_share: float = math.nan
    """How much of the value is the priors', 0 to 1: the share by which they have moved it or, if
    more, that of a true change which they would hold back."""

    @property
    def mostly_prior(self) -> bool:
        """Whether the value says more of the healthy brain than of this scan."""
        return self.prior_share > 0.5


@dataclass(frozen=True)
class Adc:
    """In mm²/s. NaN where the signal is too weak to have one."""

    name: str
    adc: float = math.nan
    adc_sd: float = math.nan
    amplitude: float = math.nan
    """At b = 0."""
    kurtosis: float = math.nan
    fast_adc: float = math.nan
    slow_adc: float = math.nan
    fast_fraction: float = math.nan
    kurtosis_sd: float = math.nan
    fast_adc_sd: float = math.nan
    slow_adc_sd: float = math.nan
    fast_fraction_sd: float = math.nan
    stick_adc: float = math.nan
    """Along randomly oriented sticks."""
    stick_adc_sd: float = math.nan
    terms: dict[str, float] = field(default_factory=dict, hash=False)
    """The parameters of a user's decay function, each also with `_sd`."""

    def row(self) -> dict[str, Any]:
        """Of `adc.csv`."""
        return {key: value for key, value in vars(self).items() if key != "terms"} | self.terms


class Maps(Mapping[str, Reals]):
    """Arrays by x, y and z, under the name of their file. Voxels that were not fitted are NaN."""

    def __init__(self, grid: tuple[int, ...], voxels: Integers, values: dict[str, Any]) -> None:
        self._grid, self._voxels, self._values = grid, voxels, values

    def inside(self, name: str) -> Reals:
        """The values of the voxels within the mask."""
        return self._values[name]

    def __getitem__(self, name: str) -> Reals:
        is_status = name == "status"
        outside, kind = (Status.OUTSIDE_MASK, "u1") if is_status else (np.nan, "f4")
        whole = np.full(math.prod(self._grid), outside, kind)
        whole[self._voxels] = self._values[name]
        return whole.reshape(self._grid, order="F")

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<{len(self)} maps of {' x '.join(map(str, self._grid))} voxels>"


@dataclass(frozen=True)
class StudyScan:
    """One scan of a study."""

    label: str
    """Also the name of its folder, as far as a file system allows."""
    file: Path
    estimates: dict[str, Estimate] = field(repr=False)
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None
    covariates: dict[str, str] = field(default_factory=dict, repr=False, kw_only=True)
    """Its further columns of the study's table, or its entities and those of `participants.tsv`."""
    kind: str = field(default="", kw_only=True)
    """Its suppression, sequence, echo time and the like. Only scans of one kind are pooled."""
    folder: str = field(default="", repr=False, kw_only=True)
    """Of its results, from the study's."""
    quality: dict[str, Any] = field(default_factory=dict, repr=False, compare=False, kw_only=True)
    """The figures and methods of its `quality.json`."""
    adc: dict[str, Adc] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def reliable(self) -> bool:
        return not self.error and not any(flag.severe for flag in self.flags)


@dataclass(frozen=True)
class CohortValue:
    """One number of one run."""

    run: str
    quantity: str
    """`adc`, `mm` or `per_tcr`."""
    name: str
    value: float
    sd: float
    excluded: str = ""
    """The reason, if it does not count."""
    kind: str = ""
    """Of the run. Only runs of one kind are pooled."""


@dataclass(frozen=True)
class CohortRow:
    """The statistics of one quantity of one signal, over the runs of one kind."""

    quantity: str
    name: str
    n: int
    n_excluded: int
    mean: float
    sd: float
    median: float
    lower_quartile: float
    upper_quartile: float
    kind: str = ""


class Stored(Protocol):
    """A scan that may be too large to hold in memory."""

    def load(self) -> Scan: ...

    def write(self, path: Path) -> None: ...


@dataclass(frozen=True)
class Internal:
    """What only saving and drawing need. It is no part of the interface."""

    inputs: tuple[str, ...] = ()
    views: dict[str, Any] = field(default_factory=dict)
    page: str | None = None
    """The report of a record that was loaded."""
    work: Path | None = None
    """Where chunks wait until the record is saved."""
    spectra: Mapping[str, Stored] = field(default_factory=dict)
    """Of a grid, by the name of their file."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScanRecord:
    estimates: dict[str, Estimate]
    """The rows of `results.csv`, by name."""
    flags: tuple[Flag, ...]
    notes: tuple[str, ...]
    """What the run assumed."""
    quality: dict[str, Any]
    """The content of `quality.json`."""
    internal: Internal


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpectrumRecord(ScanRecord):
    metabolites: Scan
    water: Scan | None = None
    fit: Curves = field(default_factory=dict)
    """The columns of `fit.csv`."""
    series: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `series.csv`, if the scan has blocks, b-values or other steps."""

    @property
    def downfield(self) -> Scan | None:
        """Of a metabolite-cycled scan: `metabolites` with the downfield side upright."""
        is_cycled = self.quality.get("metabolite_cycled")
        return upright_downfield(self.metabolites) if is_cycled else None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SvsRecord(SpectrumRecord):
    difference: Scan | None = None
    """Edit-on minus edit-off."""
    difference_fit: Curves = field(default_factory=dict)
    difference_gsh: Scan | None = None
    """The second difference of HERMES, whose first is that for GABA."""
    difference_gsh_fit: Curves = field(default_factory=dict)
    ringing: Reals | None = None
    """The phase modulation that was removed, in radians."""
    transients: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `transients.csv`."""
    contrasts: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `contrasts.csv`, if there are blocks or events."""
    relaxation: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `relaxation.csv`, if the timings of the scan or its water scan vary."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DiffusionRecord(SpectrumRecord):
    adc: dict[str, Adc]
    """The rows of `adc.csv`, by name. With several directions, their powder average."""
    directions: dict[tuple[float, ...], dict[str, Adc]]
    """The same for each unit vector, if there are several."""
    b: Reals
    """In s/mm², for each spectrum of `metabolites` and `water`."""
    transients: list[dict[str, Any]]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MrsiRecord(ScanRecord):
    maps: Maps
    affine: Reals
    forms: Forms | None = None
    regions: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `regions.csv`, if there is an atlas."""
    tissues: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `tissues.csv`, if there are tissue maps."""

    def _spectra(self, name: str) -> Scan | None:
        return self.internal.spectra[name].load() if name in self.internal.spectra else None

    @cached_property
    def metabolites(self) -> Scan | None:
        """With `save_spectra`, the cleaned grid. It is read into memory when first asked for."""
        return self._spectra("metabolites")

    @cached_property
    def water(self) -> Scan | None:
        """Likewise its water."""
        return self._spectra("water")


@dataclass(frozen=True, repr=False)
class StudyRecord:
    scans: tuple[StudyScan, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Spread:
    """Of some curves or values: their mean, their standard deviation and their number."""

    mean: Any
    sd: Any
    count: int


@dataclass(frozen=True)
class Comparison:
    """The scans of one kind in a study, by group. Only reliable scans count in its figures."""

    kind: str
    groups: dict[str, list[StudyScan]]
    values: dict[str, dict[str, dict[str, Spread]]]
    """By quantity, signal and group."""
    retest: dict[str, dict[str, Spread]]
    """By quantity and signal. The mean is the RMS of each person's coefficient of variation."""
    spectra: dict[str, dict[str, dict[str, Spread]]]
    """By spectrum (`fit` or `difference_fit`), group and curve (`data` or `fit`), over `MEAN_PPM`."""
    outliers: dict[str, str]
    """By the scan's folder, what stands out."""


@dataclass(frozen=True, repr=False)
class CohortRecord:
    rows: tuple[CohortRow, ...]
    values: tuple[CohortValue, ...]
    internal: Internal = field(default_factory=Internal, compare=False)


def measured(run: StudyScan | ScanRecord) -> list[tuple[str, str, float, float]]:
    """The quantity, the signal, the value and its uncertainty, of all that a run could form."""
    numbers = [("adc", a.name, a.adc, a.adc_sd) for a in getattr(run, "adc", {}).values()]
    for e in run.estimates.values():
        ratio_sd = e.per_tcr * e.amplitude_sd / e.amplitude if e.amplitude else math.nan
        numbers += [("mm", e.name, e.mm, e.mm_sd), ("per_tcr", e.name, e.per_tcr, ratio_sd)]
    return [row for row in numbers if not math.isnan(row[2])]
