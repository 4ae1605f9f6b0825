"""`nwsmrs mrsi`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common
from nwsmrs.core.options import MrsiOptions


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "mrsi", _run, "Make metabolite maps from a grid.")
    parser.add_argument("file", metavar="FILE")
    common.add_output(parser)
    parser.add_argument("--water", metavar="FILE", help="the water grid of a suppressed one")
    common.add_options(parser, MrsiOptions)


def summarise(result: "nwsmrs.MrsiResult") -> None:
    line = "{fitted_voxels} of {voxels} voxels fitted, {reliable_voxels} reliable; median SNR {snr:.0f}"
    print(line.format(**result.quality))


def _run(arguments: argparse.Namespace) -> None:
    from nwsmrs.io.output import RESUME_FOLDER

    common.check_output(arguments.output, "results.csv", "quality.json")
    options = common.options(arguments) | {"work": arguments.output / RESUME_FOLDER}
    result = nwsmrs.mrsi(arguments.file, water=arguments.water, progress=True, **options)
    common.finish(result, arguments.output, summarise)
