"""The command line: it parses arguments, calls one function and saves."""

import argparse
import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from nwsmrs import __version__, instruction_set
from nwsmrs.cli import basis, bench, demo, diffusion, mrsi, paper, serve, study, svs


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="nwsmrs", description="Proton MR spectroscopy without water suppression.")
    version = f"nwsmrs {__version__} (instruction set: {instruction_set()})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (demo, svs, study, mrsi, diffusion, serve, basis, bench, paper):
        module.add_to(commands)
    return parser


def _load_nibabel() -> None:
    """Without pydicom, which it imports for extensions that we never read, in a tenth of a second."""
    if not {"nibabel", "pydicom"} & set(sys.modules):
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            import_module("nibabel")
        finally:
            del sys.modules["pydicom"]


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        # The process is ours. Sweeping its modules as it ends only costs time.
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A path that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(argv)
        _load_nibabel()
        return int(arguments.command(arguments) or 0)
    except (ValueError, OSError) as error:
        print(f"nwsmrs: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except MemoryError:
        print("nwsmrs: error: not enough memory for this input", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("nwsmrs: interrupted", file=sys.stderr)
        return 130
