"""`nwsmrs diffusion` and `nwsmrs cohort`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "diffusion", _diffusion, "Find ADCs, free of motion.")
    parser.add_argument("file", metavar="FILE")
    common.add_output(parser)
    parser.add_argument("--water", metavar="FILE", help="the water scan of a suppressed one")
    add = common.option_group(parser, "diffusion")
    add("--bvals", "b-values, if not in the header", metavar="FILE")
    add("--gradients", "or gradient strengths in mT/m, one or three a row", metavar="FILE")
    add("--pulse-duration", "of one gradient pulse", type=common.milliseconds, metavar="MS")
    add("--diffusion-time", "between the pulses' starts", type=common.milliseconds, metavar="MS")
    add("--motion", "(default: auto)", choices=("auto", "quantile", "phase", "none"))
    add("--quantile", "the top share of transients taken as still (default: 0.15)", type=float)
    add("--fit", "(default: simultaneous)", choices=("simultaneous", "sequential"))
    add(
        "--decay", "of the sequential fit", choices=("monoexponential", "biexponential", "kurtosis")
    )
    add("--water-max-b", "the highest b for water's ADC (default: 1710)", type=float, metavar="B")
    common.add_settings(parser)

    parser = common.add_command(commands, "cohort", _cohort, "Summarise many runs.")
    parser.add_argument("folders", nargs="+", metavar="DIR", help="results of svs or diffusion")
    common.add_output(parser)


def summarise(result: "nwsmrs.DiffusionResult") -> None:
    for name in ("tNAA", "tCr", "tCho", "Glx", "mI", "water"):
        if found := result.adc.get(name):
            print(f"{name:6}{found.adc:.3e} +- {found.adc_sd:.1e} mm2/s")


def _diffusion(arguments: argparse.Namespace) -> None:
    common.check_output(arguments.output)
    result = nwsmrs.diffusion(arguments.file, water=arguments.water, **common.settings(arguments))
    common.finish(result, arguments.output, summarise)


def _cohort(arguments: argparse.Namespace) -> None:
    common.check_output(arguments.output)
    nwsmrs.cohort(arguments.folders).save(arguments.output)
    print(f"Report: {arguments.output / 'report.html'}")
