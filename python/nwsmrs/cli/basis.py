"""`nwsmrs basis`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import nwsmrs
from nwsmrs.cli import common
from nwsmrs.core.basis import Basis
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options, settled

_SHARED = ("sequence", "te", "tm", "mhz", "dwell", "add", "spin_systems", "pulse", "rf_duration")
_OF_EDITING = ("editing", "edit_duration")
_SAMPLING = {"dwell": 2.5e-4, "length": 4096}


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "basis", _run, "Simulate or convert a basis set.")
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a scan whose header gives the defaults")
    add("-o", "--output", required=True, metavar="PATH", help="NAME.BASIS, or an FSL-MRS folder")
    add("--convert", metavar="PATH", help="an outside basis to write, in place of a simulated one")
    common.add_options(parser, Options, only=(*_SHARED, *_OF_EDITING))
    text = "the samples of each signal (default: FILE's, or {length} at a dwell of {dwell} s)"
    add("--points", type=int, metavar="N", help=text.format(**_SAMPLING))
    edits = ("off", "on", "difference", "difference-gsh")
    text = "the condition of megapress; difference-gsh is of HERMES (default: %(default)s)"
    add("--edit", choices=edits, default="off", help=text)
    text = "the molecules to simulate (default: those of the healthy brain, which `svs` fits)"
    add("--metabolites", nargs="+", metavar="NAME", help=text)
    add("--macromolecules", action="store_true", help="add macromolecule and lipid signals")


def _converted(arguments: argparse.Namespace) -> Basis:
    given = {name: value for name, value in common.options(arguments).items() if value}
    te, sampling = given.pop("te", None), {name: given.pop(name, None) for name in ("dwell", "mhz")}
    own = (arguments.file, arguments.points, arguments.metabolites, arguments.macromolecules)
    if given or any(own) or arguments.edit != "off":
        raise ValueError("--convert simulates nothing, and takes only --dwell, --mhz and --te")
    basis = nwsmrs.load_basis(arguments.convert, **sampling)
    return replace(basis, te=te or basis.te, origin=Path(basis.origin).name)


def _simulated(arguments: argparse.Namespace) -> Basis:
    from nwsmrs.io.scans import load_input
    from nwsmrs.pipeline.decide.editing import stated_editing
    from nwsmrs.pipeline.decide.protocol import protocols_of, tell_stand_in

    given = common.options(arguments)
    values: dict[str, Any] = dict(_SAMPLING)
    if arguments.file:
        settings, log = settled(Options, given), Log()
        scan = load_input(arguments.file, settings)[0]
        editing = stated_editing(scan, settings, log)
        protocol = protocols_of(scan, settings, log, edited=editing)[0]
        given |= {"editing": editing} if protocol.sequence == "megapress" else {}
        tell_stand_in(scan, protocol, settings, log)
        common.tell(log.flags, log.notes)
        given |= {"sequence": protocol.sequence, "te": protocol.timing.te, "tm": protocol.timing.tm}
        values = {"mhz": scan.mhz, "dwell": scan.dwell, "length": scan.length}
    values |= {k: v for k, v in {**given, "length": arguments.points}.items() if v is not None}
    if missing := [f"--{key}" for key in ("sequence", "te", "mhz") if key not in values]:
        raise ValueError(f"give {', '.join(missing)}, or a FILE whose header has them")
    return nwsmrs.simulate_basis(
        **values,
        edit=arguments.edit,
        metabolites=arguments.metabolites,
        macromolecules=arguments.macromolecules,
    )


def _run(arguments: argparse.Namespace) -> None:
    from nwsmrs.io.lcmodel_names import advice

    basis = _converted(arguments) if arguments.convert else _simulated(arguments)
    nwsmrs.save_basis(basis, arguments.output)
    is_for_lcmodel = Path(arguments.output).suffix.lower() == ".basis"
    common.tell((), (*basis.notes, *(advice(basis) if is_for_lcmodel else ())))
    print(f"Wrote {len(basis.names)} signals to {arguments.output}")
