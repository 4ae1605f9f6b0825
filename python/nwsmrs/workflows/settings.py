"""The options that all commands share, and what follows from them and a scan's header."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nwsmrs._arrays import interval, one_of, positive, thread_count
from nwsmrs._basis import Basis
from nwsmrs._errors import InputError, Log
from nwsmrs._scan import Scan
from nwsmrs._sidebands import METHODS
from nwsmrs.basis.sequences import SEQUENCES, recognise
from nwsmrs.fitting.concentrations import Timing
from nwsmrs.io.scans import PathLike, load_with_reference

MODELS = ("basis", "singlets")
# Header key, words for it, and the longest plausible value in seconds or degrees.
_TIMINGS = {
    "te": ("EchoTime", "echo time", 1.5),
    "tr": ("RepetitionTime", "repetition time", 100),
    "tm": ("MixingTime", "mixing time", 5),
    "ti": ("InversionTime", "inversion time", 20),
    "flip": ("ExcitationFlipAngle", "flip angle", 179),
}
_Self = TypeVar("_Self", bound="Settings")


def _conjugated(scan: Scan) -> Scan:
    noise = None if scan.noise is None else scan.noise.conj()
    return replace(scan, fid=scan.fid.conj(), noise=noise)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Times are in seconds. The manual's page on options describes each."""

    sidebands: str = "auto"
    navigators: tuple[PathLike | Scan, PathLike | Scan] | None = None
    delta: float = 1.0
    components: int | None = None
    reference_order: int | None = None
    voxel_order: int | None = None
    truncation: int | str | None = None
    model: str = "basis"
    basis: PathLike | Basis | None = None
    sequence: str | None = None
    te: float | None = None
    tr: float | None = None
    tm: float | None = None
    ti: float | None = None
    flip: float | None = None
    dwell: float | None = None
    mhz: float | None = None
    conjugate: bool = False
    cycled: bool | None = None
    ppm_range: tuple[float, float] | None = None
    baseline: float | None = None
    leave_out: Sequence[str] = ()
    macromolecules: PathLike | None = None
    spin_systems: PathLike | None = None
    tissue: Sequence[Any] | None = None
    phantom: bool = False
    invert_water_only: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)
    threads: int | None = None

    def __post_init__(self) -> None:
        one_of(self.sidebands, "sidebands", METHODS)
        one_of(self.model, "model", MODELS)
        if self.sequence is not None:
            one_of(self.sequence, "sequence", SEQUENCES)
        for name, (_, words, longest) in _TIMINGS.items():
            value = getattr(self, name)
            may_be_zero = name in ("te", "tm", "ti")
            if (
                value is not None
                and not (value == 0 and may_be_zero)
                and positive(value, name) > longest
            ):
                unit = "degrees" if name == "flip" else "s"
                raise ValueError(f"{name}: {value:g} {unit} is not a plausible {words}")
        for name in ("dwell", "mhz", "baseline"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)
        if self.navigators is not None and (
            len(self.navigators) != 2 or self.sidebands not in ("auto", "reference")
        ):
            raise ValueError(
                "navigators must be a suppressed and an unsuppressed scan, for sidebands reference or auto"
            )
        if self.ppm_range is not None:
            interval(self.ppm_range, "ppm_range")
        if self.model == "singlets" and self.basis is not None:
            raise ValueError("basis cannot be combined with the model singlets")
        if self.phantom and self.tissue is not None:
            raise ValueError("tissue fractions cannot be combined with phantom")
        thread_count(self.threads)

    @classmethod
    def parse(cls: type[_Self], options: Mapping[str, Any]) -> _Self:
        if unknown := set(options) - {option.name for option in fields(cls)}:
            raise ValueError(f"unknown option: {', '.join(sorted(unknown))}")
        return cls(**options)

    def files(self) -> list[str]:
        """The inputs that options name."""
        named = (self.basis, self.macromolecules, self.spin_systems, *(self.navigators or ()))
        return [str(path) for path in named if isinstance(path, str | Path)]

    def record(self) -> dict[str, Any]:
        """For reports: files by their names alone, since folders are often named after people."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple | list):
                return [plain(entry) for entry in value]
            if isinstance(value, Basis | Scan):
                value = value.origin if isinstance(value, Basis) else value.name
            if isinstance(value, np.ndarray) and value.size > 64:
                return "array"
            return Path(value).name if isinstance(value, str | Path) else value

        return {option.name: plain(getattr(self, option.name)) for option in fields(self)}

    def load(self, source: PathLike | Scan) -> tuple[Scan, Scan | None]:
        """The scan with the options applied, and the water reference that its file may hold."""
        if isinstance(source, Scan):
            dwell, mhz = self.dwell or source.dwell, self.mhz or source.mhz
            scan, water = replace(source, dwell=dwell, mhz=mhz), None
        else:
            scan, water = load_with_reference(Path(source), self.dwell, self.mhz)
        if self.conjugate:
            return _conjugated(scan), water and _conjugated(water)
        return scan, water

    def tissue_fractions(self) -> tuple[float, ...] | None:
        if self.tissue is None:
            return None
        try:
            fractions = np.array(self.tissue, float)
        except (TypeError, ValueError):
            fractions = np.zeros(0)
        if fractions.shape != (3,) or not (fractions >= 0).all() or abs(fractions.sum() - 1) > 0.02:
            raise ValueError("tissue must be the fractions of GM, WM and CSF, adding up to 1")
        if fractions[:2].sum() < 0.01:
            raise ValueError("tissue leaves no brain in the voxel, only CSF")
        return tuple(fractions / fractions.sum())


@dataclass(frozen=True)
class Protocol:
    sequence: str
    timing: Timing


def _header_time(scan: Scan, name: str, log: Log) -> float | None:
    key, words, longest = _TIMINGS[name]
    value = scan.number(key)
    if value is None or value < 0 or (value == 0 and name != "te"):
        return None
    if value <= longest:
        return value
    # Milliseconds are the usual slip, but only where microseconds could not be meant as well.
    if name != "flip" and value / 1e3 <= longest:
        log.flag(
            "timing_unit",
            f"The {words} in the header is {value:g} s; assumed {value:g} ms. Set --{name} if not.",
        )
        return value / 1e3
    raise InputError(f"{scan.name}: the {words} ({key}) is {value:g}; give it with --{name}")


def protocol_of(scan: Scan, settings: Settings, log: Log, *, edited: bool = False) -> Protocol:
    values = {
        name: _header_time(scan, name, log) if (given := getattr(settings, name)) is None else given
        for name in _TIMINGS
    }
    named = str(scan.header.get("SequenceName") or "")
    sequence = settings.sequence or ("megapress" if edited else recognise(named))
    if sequence is None:
        very_short = values["te"] is not None and values["te"] < 0.005
        sequence = "steam" if values["tm"] else "fid" if very_short else "press"
        log.note(
            f"The header names no known sequence; assumed {SEQUENCES[sequence]}. "
            "Set --sequence if not."
        )
    if sequence != "steam" and settings.tm is None:
        values["tm"] = None
    return Protocol(sequence, Timing(**values))


def water_timing(water: Scan | None, own: Timing, log: Log) -> Timing:
    """A separate water scan keeps its own timings; what its header lacks is the scan's."""
    if water is None:
        return own
    stated = {name: _header_time(water, name, log) for name in _TIMINGS}
    if own.tm is None:
        stated["tm"] = None
    return replace(own, **{name: v for name, v in stated.items() if v is not None or name == "ti"})
