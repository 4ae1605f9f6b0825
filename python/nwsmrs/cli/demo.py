"""`nwsmrs demo`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common, diffusion, mrsi, svs

_KINDS: dict[str, Any] = {"svs": svs, "diffusion": diffusion, "mrsi": mrsi}


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "demo", _run, "Process a simulated scan.")
    parser.add_argument("kind", nargs="?", choices=_KINDS, default="svs")
    common.add_output(parser, "nwsmrs-demo")


def _run(arguments: argparse.Namespace) -> None:
    common.check_output(arguments.output)
    common.finish(nwsmrs.demo(arguments.kind), arguments.output, _KINDS[arguments.kind].summarise)
