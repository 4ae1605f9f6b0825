"""`nwsmrs basis`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs._errors import Log
from nwsmrs.cli import common


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "basis", _run, "Simulate a basis set for other programs.")
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a scan whose header gives the defaults")
    add("-o", "--output", required=True, metavar="PATH", help="NAME.BASIS, or an FSL-MRS folder")
    add("--sequence", choices=common.SEQUENCES)
    add("--te", type=common.milliseconds, metavar="MS")
    add("--tm", type=common.milliseconds, metavar="MS")
    add("--mhz", type=float)
    add("--dwell", type=float, metavar="S", help="(default: 0.00025)")
    add("--points", type=int, metavar="N", help="(default: 4096)")
    add("--edit", choices=("off", "on", "difference"), default="off", help="for megapress")
    add("--metabolites", nargs="+", metavar="NAME", help="(default: 19 of the brain)")
    add("--spin-systems", metavar="FILE", help="further molecules, as JSON")
    add("--macromolecules", action="store_true", help="add macromolecule and lipid signals")


def _run(arguments: argparse.Namespace) -> None:
    from nwsmrs.workflows.settings import Settings, protocol_of

    keys = ("sequence", "te", "tm", "mhz", "dwell")
    given = {key: getattr(arguments, key) for key in keys}
    values: dict[str, Any] = {"dwell": 2.5e-4, "length": 4096}
    if arguments.file:
        settings, log = Settings(**given), Log()
        scan = settings.load(arguments.file)[0]
        protocol = protocol_of(scan, settings, log)
        common.tell(log.flags, log.notes)
        given |= {"sequence": protocol.sequence, "te": protocol.timing.te, "tm": protocol.timing.tm}
        values = {"mhz": scan.mhz, "dwell": scan.dwell, "length": scan.length}
    values |= {k: v for k, v in {**given, "length": arguments.points}.items() if v is not None}
    if missing := [f"--{key}" for key in ("sequence", "te", "mhz") if key not in values]:
        raise ValueError(f"give {', '.join(missing)}, or a FILE whose header has them")
    basis = nwsmrs.simulate_basis(
        **values,
        edit=arguments.edit,
        metabolites=arguments.metabolites,
        spin_systems=arguments.spin_systems,
        macromolecules=arguments.macromolecules,
    )
    nwsmrs.save_basis(basis, arguments.output)
    print(f"Wrote {len(basis.names)} signals to {arguments.output}")
