"""`nwsmrs bench`."""

import argparse
import sys
from typing import Any

from nwsmrs.cli import common


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "bench", _run, "Score decomposition algorithms.")
    common.add_output(parser)
    add = parser.add_argument
    add("--quick", action="store_true", help="fewer and shorter cases")
    text = "add your own function(fid, dwell, rank); MODULE:NAME works too"
    add("--method", action="append", default=[], metavar="FILE.py:NAME", help=text)
    add("--against", nargs="*", metavar="NAME", help="built-in contestants (default: all)")
    add("--trials", type=int, metavar="N", help="FIDs in each case (default: 100, quick 20)")
    add("--timeout", type=float, metavar="S", help="for one call (default: 60, quick 10)")
    add("--seed", type=int, default=0, metavar="N")


def _run(arguments: argparse.Namespace) -> None:
    from nwsmrs.bench.contestants import BUILT_IN
    from nwsmrs.bench.run import benchmark

    common.check_output(arguments.output)
    methods: dict[str, str] = {}
    for source in arguments.method:
        name = source.rpartition(":")[2]
        is_taken = name in methods or any(name == other.name for other in BUILT_IN)
        methods[source if is_taken else name] = source
    given = {n: getattr(arguments, n) for n in ("quick", "against", "trials", "timeout", "seed")}
    result = benchmark(methods, **given, progress=True)
    result.save(arguments.output)
    for name, reason in result.absent.items():
        print(f"note: {name} is left out: {reason}", file=sys.stderr)
    troubles = {score.method: score for score in reversed(result.scores) if score.message}
    for name, score in troubles.items():
        print(f"warning: {name} on {score.problem}: {score.message}", file=sys.stderr)
    print(f"Scores: {arguments.output / 'scores.csv'}\nReport: {arguments.output / 'report.html'}")
