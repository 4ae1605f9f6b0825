"""`nwsmrs demo`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common, diffusion, mrsi, study, svs

_KINDS: dict[str, Any] = {"svs": svs, "diffusion": diffusion, "mrsi": mrsi}


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "demo", _run, "Process a simulated scan or study.")
    text = "the command to show (default: %(default)s)"
    parser.add_argument("kind", nargs="?", choices=[*_KINDS, "study"], default="svs", help=text)
    common.add_output(parser, "nwsmrs-demo")


def _run(arguments: argparse.Namespace) -> None:
    if arguments.kind == "study":
        study.summarise(nwsmrs.demo("study", output=arguments.output), arguments.output)
        return
    common.check_output(arguments.output)
    common.finish(nwsmrs.demo(arguments.kind), arguments.output, _KINDS[arguments.kind].summarise)
