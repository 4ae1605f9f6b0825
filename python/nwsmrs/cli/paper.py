"""`nwsmrs paper`."""

import argparse
from typing import Any

import nwsmrs
from nwsmrs.cli import common
from nwsmrs.core.options import PAPERS


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "paper", _run, "Simulate a paper's main experiment.")
    parser.add_argument("name", choices=PAPERS, help="its first author and year")
    common.add_output(parser)
    parser.add_argument(
        "--quick", action="store_true", help="fewer repeats; verdicts may be chance"
    )
    text = "chooses the noise (default: %(default)s)"
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=text)


def _run(arguments: argparse.Namespace) -> None:
    common.check_output(arguments.output, "comparison.csv", "claims.csv", "run.json")
    result = nwsmrs.paper(arguments.name, quick=arguments.quick, seed=arguments.seed)
    result.save(arguments.output)
    for claim in result.claims:
        verdict = "Reproduced" if claim.reproduced else "NOT reproduced"
        print(f"{verdict}: {claim.text}\n    Here: {claim.evidence}.")
    print(f"Tables: {arguments.output / 'comparison.csv'}")
    print(f"Report: {arguments.output / 'report.html'}")
