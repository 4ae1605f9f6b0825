"""The options and messages that the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from nwsmrs._errors import Flag, InputError
from nwsmrs._sidebands import METHODS

SEQUENCES = ("fid", "press", "steam", "slaser", "megapress")


def milliseconds(text: str) -> float:
    return float(text) / 1e3


def samples(text: str) -> int | str:
    return text if text == "auto" else int(text)


def number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def constant(text: str) -> tuple[str, float]:
    name, value = text.split("=")
    return name.strip(), float(value)


def add_command(commands: Any, name: str, run: Any, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(run=run)
    return parser


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        required=default is None,
        default=default,
        help="the folder for the results" + (f" (default: {default})" if default else ""),
    )


def option_group(parser: argparse.ArgumentParser, title: str) -> Callable[..., None]:
    """Adds options that land under the name of their Python argument, and only if given."""
    options = parser.add_argument_group(title)
    names = parser.get_default("setting_names") or []
    parser.set_defaults(setting_names=names)

    def add(flag: str, text: str, **how: Any) -> None:
        names.append(options.add_argument(flag, help=text, default=None, **how).dest)

    return add


def add_settings(parser: argparse.ArgumentParser, *, tissue_maps: bool = False) -> None:
    add = option_group(parser, "processing")
    add("--sidebands", "how to remove them (default: auto)", choices=METHODS)
    add("--conjugate", "the file has the opposite sense of rotation", action="store_true")
    add(
        "--cycled",
        "transients alternate in a metabolite cycle (default: from the data)",
        action=argparse.BooleanOptionalAction,
    )
    add("--threads", "(default: all cores)", type=int, metavar="N")
    add = option_group(parser, "Lin's and Li's methods")
    add("--delta", "the mirror signal's weight (default: 1)", type=float)
    add(
        "--navigators",
        "scans to learn the ringing from",
        nargs=2,
        metavar=("SUPPRESSED", "UNSUPPRESSED"),
    )
    add(
        "--components",
        "resonances in the reference (default: from the data)",
        type=int,
        metavar="N",
    )
    add(
        "--reference-order",
        "of the reference's filters (default: from the data)",
        type=int,
        metavar="L",
    )
    add("--voxel-order", "of each voxel's filters (default: from the data)", type=int, metavar="P")
    add(
        "--truncation",
        "find the metabolites as Li does, after N samples or 'auto'",
        type=samples,
        metavar="N",
    )
    add = option_group(parser, "acquisition (overrides the header)")
    add("--sequence", "the localisation", choices=SEQUENCES)
    for name, text in (("te", "echo"), ("tr", "repetition"), ("tm", "mixing"), ("ti", "inversion")):
        add(f"--{name}", f"{text} time", type=milliseconds, metavar="MS")
    add("--invert-water-only", "the inversion leaves the metabolites alone", action="store_true")
    add("--flip", "excitation flip angle", type=float, metavar="DEGREES")
    add("--dwell", "time between samples", type=float, metavar="S")
    add("--mhz", "spectrometer frequency", type=float)
    add = option_group(parser, "fit")
    add("--model", "(default: basis)", choices=("basis", "singlets"))
    add("--basis", "LCModel, FSL-MRS or jMRUI basis (default: simulated)", metavar="PATH")
    add("--macromolecules", "a measured macromolecule signal", metavar="FILE")
    add("--spin-systems", "further molecules to simulate, as JSON", metavar="FILE")
    add("--ppm-range", "(default: 0.2 4.2)", type=float, nargs=2, metavar=("LOW", "HIGH"))
    add("--leave-out", "signals not to fit", nargs="+", action="extend", metavar="NAME")
    add(
        "--baseline", "degrees of freedom per ppm (default: from the data)", type=float, metavar="N"
    )
    add = option_group(parser, "concentrations")
    kind, text = (
        (number_or_path, "fractions, or NIfTI maps") if tissue_maps else (float, "volume fractions")
    )
    add("--tissue", text, type=kind, nargs=3, metavar=("GM", "WM", "CSF"))
    add("--phantom", "pure water; no macromolecules or brain priors", action="store_true")
    add(
        "--set",
        "override a constant, such as NAA.t2=0.25 (seconds)",
        type=constant,
        action="append",
        dest="constants",
        metavar="NAME=VALUE",
    )


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in arguments.setting_names}
    given["constants"] = dict(given["constants"] or ())
    given["ppm_range"] = given["ppm_range"] and tuple(sorted(given["ppm_range"]))
    return {name: value for name, value in given.items() if value is not None}


def check_output(folder: Path) -> None:
    """Before the work, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: a file is in the way of the output folder")


def tell(flags: Iterable[Flag], notes: Iterable[str], prefix: str = "") -> None:
    for line in (*(f"note: {note}" for note in notes), *map(str, flags)):
        print(f"{prefix}{line}", file=sys.stderr)


def finish(result: Any, folder: Path, summarise: Callable[[Any], None], **saving: Any) -> None:
    result.save(folder, **saving)
    tell(result.flags, result.notes)
    summarise(result)
    print(f"Report: {folder / 'report.html'}")
