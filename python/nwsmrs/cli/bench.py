"""`nwsmrs bench`."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from nwsmrs.cli import common


def add_to(commands: Any) -> None:
    parser = common.add_command(
        commands, "bench", _run, "Score decompositions and sideband removers."
    )
    common.add_output(parser)
    add = parser.add_argument
    add("--quick", action="store_true", help="fewer and shorter cases")
    text = "add your own function(fid, dwell, rank); MODULE:NAME works too"
    add("--method", action="append", default=[], metavar="FILE.py:NAME", help=text)
    add("--against", nargs="*", metavar="NAME", help="only these built-in decompositions")
    text = "add your own sideband remover, a function(fid, dwell, mhz)"
    add("--remover", action="append", default=[], metavar="FILE.py:NAME", help=text)
    add("--sidebands", nargs="*", metavar="NAME", help="only these built-in sideband removers")
    text = "score the removers on SUPPRESSED UNSUPPRESSED, which two navigators may follow"
    add("--pair", action="append", nargs="+", default=[], metavar="FILE", help=text)
    add(
        "--trials",
        type=int,
        metavar="N",
        help="FIDs to decompose in each case (default: 100, quick 20)",
    )
    add("--timeout", type=float, metavar="S", help="for one call (default: 60, quick 10)")
    text = "chooses the noise, the resonances and the shims (default: %(default)s)"
    add("--seed", type=int, default=0, metavar="N", help=text)


def _by_name(sources: Sequence[str], built_in: Sequence[Any]) -> dict[str, str]:
    named: dict[str, str] = {}
    for source in sources:
        name = source.rpartition(":")[2]
        is_taken = name in named or any(name == other.name for other in built_in)
        named[source if is_taken else name] = source
    return named


def _warn(scores: Sequence[Any], own: Mapping[str, str]) -> None:
    """A line for each method. The hardest cases are meant to cost a built-in one some trials."""
    troubled = [s for s in scores if s.status != "ok" or (s.message and s.method in own)]
    for name in dict.fromkeys(score.method for score in troubled):
        first, *more = (score for score in troubled if score.method == name)
        kind = "note" if first.status == "refused" else "warning"
        text = f"{name} on {first.problem}, {first.length} points: {first.message}"
        print(f"{kind}: {text}" + f" (and {len(more)} more cases)" * bool(more), file=sys.stderr)


def _run(arguments: argparse.Namespace) -> None:
    from nwsmrs.bench.contestants import BUILT_IN, REMOVERS
    from nwsmrs.bench.run import benchmark

    output = arguments.output
    common.check_output(output)
    methods, removers = _by_name(arguments.method, BUILT_IN), _by_name(arguments.remover, REMOVERS)
    names = "quick", "against", "sidebands", "trials", "timeout", "seed"
    given = {name: getattr(arguments, name) for name in names}
    result = benchmark(methods, removers=removers, pairs=arguments.pair, **given, progress=True)
    result.save(output)
    for name, reason in result.absent.items():
        print(f"note: {name} is left out: {reason}", file=sys.stderr)
    _warn(result.scores, methods)
    _warn(result.sidebands, removers)
    print(f"Scores: {output / 'scores.csv'}\nSidebands: {output / 'sidebands.csv'}")
    print(f"Report: {output / 'report.html'}")
