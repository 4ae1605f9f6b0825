"""`nwsmrs mrsi`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "mrsi", _run, "Make metabolite maps from a grid.")
    parser.add_argument("file", metavar="FILE")
    common.add_output(parser)
    parser.add_argument("--water", metavar="FILE", help="the water grid of a suppressed one")
    add = common.option_group(parser, "imaging")
    add("--mask", "a NIfTI image on the same grid (default: from the water)", metavar="FILE")
    add("--lipid", "remove it where it towers (default: auto)", choices=("auto", "none"))
    add("--scheduler", "spread the chunks over this Dask cluster", metavar="ADDRESS")
    add("--chunk", "voxels in a chunk (default: up to 1024)", type=int, metavar="N")
    common.add_settings(parser, tissue_maps=True)


def summarise(result: "nwsmrs.MrsiResult") -> None:
    quality = result.quality
    print(
        f"{quality['fitted_voxels']} of {quality['voxels']} voxels fitted; median SNR {quality['snr']:.0f}"
    )


def _run(arguments: argparse.Namespace) -> None:
    common.check_output(arguments.output)
    options = common.settings(arguments) | {"work": arguments.output / ".resume"}
    result = nwsmrs.mrsi(arguments.file, water=arguments.water, progress=True, **options)
    common.finish(result, arguments.output, summarise)
