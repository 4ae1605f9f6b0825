"""Every option, declared once. The keywords, the flags, the server's list and the manual follow."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from pathlib import Path
from typing import Annotated as Is
from typing import Any, Literal, TypedDict, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from nwsmrs.core.arrays import (
    MAX_THREADS,
    Booleans,
    Integers,
    PathLike,
    Reals,
    interval,
    one_of,
    positive,
    whole,
)
from nwsmrs.core.basis import Basis
from nwsmrs.core.editing import SCHEMES, editing_in, plausible_duration
from nwsmrs.core.names import FURTHER, PULSES
from nwsmrs.core.scan import Scan


@dataclass(frozen=True)
class Option:
    group: str
    text: str
    default: Any = None
    words: tuple[str, ...] = ()
    """What stands for each of its values on the command line. MS is seconds in Python."""
    check: Callable[[Any, str], Any] | None = None
    remote: bool = False
    """Whether a server's client may set it. One that names a file never is."""
    kind: Any = None
    """Its type, from the declaration."""

    @property
    def choices(self) -> tuple[str, ...]:
        kinds = (self.kind, *get_args(self.kind)[:1])
        return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())


# Header key, words for it, and the longest plausible value in seconds or degrees.
TIMINGS = {
    "te": ("EchoTime", "echo time", 1.5),
    "tr": ("RepetitionTime", "repetition time", 100),
    "tm": ("MixingTime", "mixing time", 5),
    "ti": ("InversionTime", "inversion time", 20),
    "flip": ("ExcitationFlipAngle", "flip angle", 179),
}


def _plausible(value: float, name: str) -> None:
    _, words, longest = TIMINGS[name]
    if not (value == 0 and name in ("te", "tm", "ti")) and positive(value, name) > longest:
        unit = "degrees" if name == "flip" else "s"
        raise ValueError(f"{name}: {value:g} {unit} is not a plausible {words}")


def _names(value: Any, name: str) -> None:
    if isinstance(value, str) or len(set(value)) < 2 or not all(isinstance(v, str) for v in value):
        raise ValueError(f"{name} must be a list of two or more conditions, such as OFF ON")


def _finite(value: Any, name: str) -> None:
    if not isinstance(value, Real) or not abs(float(value)) < 1e300:
        raise ValueError(f"{name} must be a finite number, not {value!r}")


def _only(entity: str) -> Option:
    return _study(
        f"Only the BIDS scans with one of these {entity} labels", (), words=("LABEL", "...")
    )


def _timing(name: str, word: str = "MS") -> Option:
    return _header(f"The {TIMINGS[name][1]}", words=(word,), check=_plausible)


def _count(lowest: int, highest: int) -> dict[str, Any]:
    return {"words": ("N",), "check": partial(whole, lowest=lowest, highest=highest)}


def _number(word: str) -> dict[str, Any]:
    return {"words": (word,), "check": positive}


_FILE = ("FILE",)
_processing = partial(Option, "processing")
_papers = partial(Option, "Lin's and Li's methods")
_header = partial(Option, "acquisition (overrides the header)", remote=True)
_fit = partial(Option, "fit")
_editing = partial(Option, "editing")
_water = partial(Option, "concentrations")
COURSE = "time course (single voxels)"
_course = partial(Option, COURSE)
_imaging = partial(Option, "imaging")
_study = partial(Option, "study")
_diffusion = partial(Option, "diffusion")
_SCHEDULER = Option("cluster", "Spread the work over this Dask cluster", words=("ADDRESS",))
SidebandMethod = Literal[
    "none", "modulus", "auto", "qz", "sgsd", "reference", "serrai2002", "lin2013", "li2018"
]
LEARNERS = ("reference", "li2018")  # they learn the ringing, from navigators or from the FIDs
NAVIGATED = ("auto", *LEARNERS)  # the methods that can use navigators
PAPERS = ("serrai2002", "lin2013", "li2018", "doering2018")
Localisation = Literal["fid", "press", "steam", "slaser", "laser", "special", "megapress"]
GridFlip = Literal["none", "x", "y", "z", "xy", "xz", "yz", "xyz"]
MotionMethod = Literal["auto", "quantile", "phase", "none"]
DecayModel = Literal["monoexponential", "biexponential", "kurtosis", "sticks"]


# fmt: off
class Options(TypedDict, total=False):
    """The keywords of `svs`, and of every other command. What is None is found from the scan."""

    sidebands: Is[SidebandMethod, _processing("How to remove them", "auto", remote=True)]
    conjugate: Is[bool, _processing("The file has the opposite sense of rotation", False, remote=True)]
    suppressed: Is[bool | None, _processing("The scan is water-suppressed, however weakly", remote=True)]
    interleaved: Is[Sequence[str] | None, _processing(
        "The edit conditions that the transients take in turn, such as OFF ON",
        words=("CONDITION", "..."), check=_names, remote=True)]
    cycled: Is[bool | None, _processing("The transients alternate in a metabolite cycle", remote=True)]
    lipid: Is[Literal["auto", "always", "none"], _processing(
        "Fit scalp lipid in any phase, and remove it where it towers", "auto", remote=True)]
    anonymise: Is[bool | None, _processing(
        "Drop the patient's details from the saved headers; a study does unless told not to")]
    threads: Is[int | None, _processing("How many cores to use, if not all", **_count(1, MAX_THREADS))]

    delta: Is[float, _papers("The mirror signal's weight in qz, sgsd and lin2013", 1.0, **_number("X"))]
    solver: Is[Literal["sgsd", "qz"], _papers("Of lin2013", "sgsd", remote=True)]
    navigators: Is[tuple[PathLike | Scan, PathLike | Scan] | None, _papers(
        "Scans to learn the ringing from", words=("SUPPRESSED", "UNSUPPRESSED"))]
    components: Is[int | None, _papers("The resonances in the reference", **_count(1, 64))]
    reference_order: Is[int | None, _papers("The order of the reference's filters", **_count(0, 4))]
    voxel_order: Is[int | None, _papers("The order of each voxel's filters", **_count(0, 4))]
    truncation: Is[int | str | None, _papers(
        "Find the metabolites as Li does, after so many samples or 'auto'", words=("N",))]

    sequence: Is[Localisation | None, _header("The localisation")]
    te: Is[float | None, _timing("te")]
    tr: Is[float | None, _timing("tr")]
    tm: Is[float | None, _timing("tm")]
    ti: Is[float | None, _timing("ti")]
    invert_water_only: Is[bool, _header("The inversion leaves the metabolites alone", False)]
    flip: Is[float | None, _timing("flip", "DEGREES")]
    dwell: Is[float | None, _header("The seconds between samples", **_number("S"))]
    mhz: Is[float | None, _header("The spectrometer's frequency", **_number("MHZ"))]

    model: Is[Literal["basis", "singlets"], _fit("A full basis, or three singlets", "basis", remote=True)]
    basis: Is[PathLike | Basis | None, _fit(
        "An LCModel, FSL-MRS or jMRUI basis, in place of the simulated one", words=("PATH",))]
    macromolecules: Is[PathLike | None, _fit("A measured macromolecule signal", words=_FILE)]
    add: Is[Sequence[str], _fit(
        f"Further molecules: {', '.join(FURTHER)}, or tumour for all of them", (),
        words=("NAME", "..."), remote=True)]
    spin_systems: Is[PathLike | None, _fit("Further molecules to simulate, as JSON", words=_FILE)]
    pulse: Is[PathLike | None, _fit(
        "The refocusing pulse of the simulated basis: ideal, shaped or a file", words=("PULSE",))]
    rf_duration: Is[float | None, _fit("Its duration, if not its own", **_number("MS"))]
    ppm_range: Is[tuple[float, float] | None, _fit(
        "The fitted range, if not 0.2 to 4.2", words=("LOW", "HIGH"), check=interval, remote=True)]
    leave_out: Is[Sequence[str], _fit("Signals not to fit", (), words=("NAME", "..."))]
    priors: Is[bool | None, _fit("Tie weak metabolites softly to their usual size", remote=True)]
    baseline: Is[float | None, _fit("Its degrees of freedom per ppm", **_number("N"), remote=True)]

    editing: Is[str | Sequence[Any] | None, _editing(
        f"{', '.join(SCHEMES)}, or each condition's ppm, such as 1.9 7.5",
        words=("SCHEME", "..."), check=editing_in, remote=True)]
    edit_duration: Is[float | None, _editing(
        "Of one editing pulse", words=("MS",), check=plausible_duration, remote=True)]
    edit_files: Is[Sequence[PathLike | Scan], _editing(
        "The scan's other edit conditions, a file each", (), words=("FILE", "..."))]
    difference_basis: Is[Sequence[PathLike | Basis], _editing(
        "A basis of on minus off; for HERMES, GABA's and then GSH's", (), words=("PATH", "..."))]

    tissue: Is[Sequence[Any] | None, _water(
        "Volume fractions, or NIfTI maps of them", words=("GM", "WM", "CSF"), remote=True)]
    anatomy: Is[PathLike | None, _water("A NIfTI image to draw the voxel or the maps on", words=_FILE)]
    phantom: Is[bool, _water("Pure water; no macromolecules or brain priors", False, remote=True)]
    constants: Is[Mapping[str, float], _water(
        "Override a constant, such as NAA.t2=0.25 (seconds)", {}, words=("NAME=VALUE",))]

    block: Is[int | None, _course("Fit the scan in blocks of so many transients", **_count(1, 1 << 20))]
    events: Is[PathLike | None, _course("A BIDS events file, whose conditions are compared", words=_FILE)]
    delay: Is[float, _course("Seconds to add to the events' onsets", 0.0, words=("S",), check=_finite)]


class MrsiOptions(Options, total=False):
    """The keywords of `mrsi`."""

    mask: Is[PathLike | Booleans | None, _imaging("The voxels to fit, on any grid", words=_FILE)]
    grid_flip: Is[GridFlip | None, _imaging("The axes whose k-space runs in reverse", remote=True)]
    noise: Is[PathLike | Scan | None, _imaging("A scan without signal, to whiten the coils by", words=_FILE)]
    hamming: Is[bool, _imaging("Filter a grid that comes in k-space", False, remote=True)]
    psf: Is[Literal["box", "sinc", "hamming"] | None, _imaging(
        "The point-spread function of a grid that comes in image space")]
    atlas: Is[PathLike | Integers | None, _imaging("Labels of regions, on any grid", words=_FILE)]
    denoise: Is[bool, _imaging("Lower the noise by what the voxels have in common", False)]
    save_spectra: Is[bool, _imaging("Keep each voxel's cleaned FID and its water", False)]
    scheduler: Is[str | None, _SCHEDULER]
    chunk: Is[int | None, _imaging("The voxels in a chunk, if not up to 1024", **_count(1, 1 << 20))]
    work: Is[PathLike | None, Option("", "A folder that keeps finished chunks, to resume from")]


class DiffusionOptions(Options, total=False):
    """The keywords of `diffusion`."""

    preset: Is[Literal["doering2018"] | None, _diffusion(
        "Process a cycled scan as that paper did", remote=True)]
    bvals: Is[PathLike | Sequence[float] | Reals | None, _diffusion(
        "The b-values, if not in the header", words=_FILE, remote=True)]
    gradients: Is[PathLike | Sequence[Any] | Reals | None, _diffusion(
        "Or gradient strengths in mT/m, one or three a row", words=_FILE)]
    per_axis: Is[bool, _diffusion("One strength in a row is played on all three axes", False)]
    pulse_duration: Is[float | None, _diffusion("Of one gradient pulse", **_number("MS"))]
    diffusion_time: Is[float | None, _diffusion("Between the pulses' starts", **_number("MS"))]
    invert_all: Is[bool, _diffusion(
        "The inversion of a cycled scan reaches the metabolites too", False, remote=True)]
    motion: Is[MotionMethod, _diffusion("How to compensate it", "auto", remote=True)]
    quantile: Is[float, _diffusion("The top share of transients taken as still", 0.15, **_number("X"))]
    fit: Is[Literal["simultaneous", "sequential"], _diffusion(
        "The decay with the spectra, or after them", "simultaneous", remote=True)]
    decay: Is[DecayModel | Callable[..., Reals], _diffusion(
        "Its model, or in Python a function of b", "monoexponential")]
    water_max_b: Is[float, _diffusion(
        "The highest b for water's ADC, in s/mm²; the default rises if it must", 1710.0, **_number("B"))]


class StudyOptions(Options, total=False):
    """The keywords of `study`."""

    sub: Is[Sequence[str], _only("subject")]
    ses: Is[Sequence[str], _only("session")]
    run: Is[Sequence[str | int], _only("run")]
    acq: Is[Sequence[str], _only("acquisition")]
    voi: Is[Sequence[str], _only("voxel")]
    task: Is[Sequence[str], _only("task")]
    derivatives: Is[PathLike | None, _study(
        "The folder with the tissue maps, if not any in the data set's derivatives", words=("DIR",))]
    group: Is[str | None, _study("The covariate to compare by, if not group", words=("COLUMN",))]
    scheduler: Is[str | None, _SCHEDULER]
# fmt: on


# Of Döring et al. 2018. What the user sets comes first.
_PRESET = {"motion": "quantile", "ppm_range": (0.0, 4.1), "priors": False}

_Settings = TypeVar("_Settings", bound=Options)
_Command = TypeVar("_Command", bound=Callable[..., Any])


@cache
def declared(table: type) -> dict[str, Option]:
    hints = get_type_hints(table, include_extras=True).items()
    return {name: replace(get_args(hint)[1], kind=get_args(hint)[0]) for name, hint in hints}


def every_option() -> dict[str, Option]:
    return declared(MrsiOptions) | declared(DiffusionOptions) | declared(StudyOptions)


def settled(table: type[_Settings], given: Mapping[str, Any]) -> _Settings:
    """All options of the table, checked, with their defaults."""
    options = declared(cast(type, table))
    if unknown := set(given) - set(options):
        raise ValueError(f"unknown option: {', '.join(sorted(unknown))}")
    given = _PRESET | dict(given) if given.get("preset") else given
    own: dict[str, Any] = {
        name: given.get(name, option.default) for name, option in options.items()
    }
    for name, option in options.items():
        if own[name] is None and option.default is None:
            continue
        if option.choices and not (name == "decay" and callable(own[name])):
            one_of(own[name], name, option.choices)
        if option.check:
            option.check(own[name], name)
    if own["navigators"] is not None and (
        len(own["navigators"]) != 2 or own["sidebands"] not in NAVIGATED
    ):
        raise ValueError(
            "navigators must be a suppressed and an unsuppressed scan, for sidebands reference, "
            "li2018 or auto"
        )
    if own.get("invert_all") and own["invert_water_only"]:
        raise ValueError("invert_all cannot be combined with invert_water_only")
    if own["suppressed"] and own["cycled"]:
        raise ValueError("suppressed cannot be combined with cycled: a cycle keeps its water")
    for name in ("interleaved", *names_in("editing")):
        if table in (MrsiOptions, DiffusionOptions) and is_given(own, name):
            raise ValueError(f"{name} is for svs; here, give the edit-off transients alone")
    if own["edit_files"] and (table is not Options or own["interleaved"]):
        raise ValueError("edit_files is for one scan at a time, and not for an interleaved one")
    if (own["block"] or own["events"] or own["delay"]) and table in (MrsiOptions, DiffusionOptions):
        raise ValueError("block, events and delay are for svs")
    if own["model"] == "singlets" and own["basis"] is not None:
        raise ValueError("basis cannot be combined with the model singlets")
    if own["phantom"] and own["tissue"] is not None:
        raise ValueError("tissue fractions cannot be combined with phantom")
    return cast(_Settings, own)


def flag_of(name: str) -> str:
    return "--set" if name == "constants" else f"--{name.replace('_', '-')}"


def names_in(group: str) -> list[str]:
    return [name for name, option in every_option().items() if option.group == group]


def is_given(settings: Mapping[str, Any], name: str) -> bool:
    default = every_option()[name].default
    value = settings.get(name, default)
    return value is not None if default is None else bool(value) and value != default


def listed(value: Any) -> list[Any]:
    """An option that takes several values may be given one alone."""
    return list(value) if isinstance(value, tuple | list) else [value] * (value is not None)


def files_named(settings: Mapping[str, Any]) -> list[str]:
    options = every_option()
    values = [
        settings.get(name)
        for name, option in options.items()
        if {"FILE", "PATH", "PULSE", "SUPPRESSED", "GM"} & set(option.words)
        and not (name == "pulse" and settings.get(name) in PULSES)
    ]
    each = [one for v in values for one in listed(v)]
    return [os.fspath(one) for one in each if isinstance(one, str | os.PathLike)]


def recorded(value: Any) -> Any:
    """For reports: files by their names alone, since folders are often named after people."""
    if isinstance(value, Mapping):
        return {name: recorded(entry) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return [recorded(entry) for entry in value]
    if isinstance(value, Basis | Scan):
        value = value.origin if isinstance(value, Basis) else value.name
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, np.ndarray) and value.size > 64:
        return "array"
    return Path(value).name if isinstance(value, str | os.PathLike) else value


def takes(table: type) -> Callable[[_Command], _Command]:
    """Shows a command's `**options` one by one in its signature and its docstring."""

    def describe(command: _Command) -> _Command:
        signature, lines = inspect.signature(command), []
        parameters = list(signature.parameters.values())
        for name, option in declared(table).items():
            keyword = inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=option.default
            )
            parameters.insert(-1, keyword)
            choices = f": {', '.join(option.choices)}" * bool(option.choices)
            lines.append(
                f"{name}: {option.text}{', in seconds' * ('MS' in option.words)}{choices}."
            )
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        listed = textwrap.indent("\n".join(lines), "    ")
        command.__doc__ = (
            f"{inspect.getdoc(command)}\n\nOptions (None finds it from the scan):\n{listed}"
        )
        return command

    return describe
