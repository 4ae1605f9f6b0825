"""`nwsmrs serve` and `nwsmrs send`."""

import argparse
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import nwsmrs
from nwsmrs.cli import common
from nwsmrs.core.names import HEADLINE
from nwsmrs.core.options import Options, flag_of
from nwsmrs.server.link import DEFAULT_HOST, DEFAULT_PORT, WARNING
from nwsmrs.server.request import SERVER_OPTIONS


def _add_shared(parser: argparse.ArgumentParser, timeout_s: int, kept: str) -> None:
    add = parser.add_argument
    add("--host", default=DEFAULT_HOST, help="the server's address (default: %(default)s)")
    add("--port", type=int, default=DEFAULT_PORT, help="the server's port (default: %(default)s)")
    add("-o", "--output", type=Path, metavar="DIR", help=f"keep {kept} here")
    text = "the longest wait for a message (default: %(default)s)"
    add("--timeout", type=float, default=timeout_s, metavar="S", help=text)
    for name, option in SERVER_OPTIONS.items():
        how: Any = {"choices": option.choices} if option.choices else {"action": "store_true"}
        add(flag_of(name), help=option.text, **how)


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    own = {name: value for name in (*SERVER_OPTIONS, *names) if (value := getattr(arguments, name))}
    return own | common.options(arguments)


def add_to(commands: Any) -> None:
    parser = common.add_command(commands, "serve", _serve, "Answer a scanner that speaks MRD.")
    _add_shared(parser, 120, "each scan's raw data and report")
    common.add_options(parser, Options)

    parser = common.add_command(commands, "send", _send, "Replay a scan to an MRD server.")
    add = parser.add_argument
    add("file", metavar="FILE", help="NIfTI-MRS, MRD or any other scan file")
    _add_shared(parser, 300, "the answer")
    add("--config", help="svs, mrsi or diffusion (default: from the scan)")
    add("--bvals", metavar="FILE", help="the b-values, if a NIfTI-MRS file's header has none")
    add(
        "--pause",
        type=float,
        default=0,
        metavar="S",
        help="seconds to wait before each acquisition",
    )
    add("--conjugate", action="store_true", help="the file has the opposite sense of rotation")
    common.add_options(parser, Options, only=("suppressed", "interleaved"))


def _serve(arguments: argparse.Namespace) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("nwsmrs.server").setLevel(logging.INFO)
    given = {n: getattr(arguments, n) for n in ("host", "port", "output", "timeout")}
    server = nwsmrs.Server(**given, **_given(arguments))
    signal.signal(signal.SIGTERM, lambda *_: server.stop())
    server.run()


def _send(arguments: argparse.Namespace) -> None:
    given = {n: getattr(arguments, n) for n in ("host", "port", "config", "pause", "timeout")}
    answer = nwsmrs.send(arguments.file, **given, **_given(arguments, "conjugate", "bvals"))
    if arguments.output:
        answer.save(arguments.output)
    for text in answer.texts:
        print(text, file=sys.stderr)
    for key, prefix in (("Notes", "note: "), ("Warnings", "")):
        lines = answer.images[0].meta.get(key, [])
        for line in [lines] if isinstance(lines, str) else lines:
            # The fire style sends each warning as a text too.
            if WARNING + line.removeprefix("warning: ") not in answer.texts:
                print(f"{prefix}{line}", file=sys.stderr)
    results = answer.results
    for name in HEADLINE:
        row = results.get(name, {})
        if shown := [f"{c} {row[c]:.4g}" for c in ("mm", "per_tcr", "adc", "adc_sd") if c in row]:
            print(f"{name:9}{'  '.join(shown)}")
    print(f"{len(answer.images)} images came back. per_tcr is uncorrected for relaxation.")
