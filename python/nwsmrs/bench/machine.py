"""The hardware and versions that a benchmark ran on."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from nwsmrs import _core
from nwsmrs.core.version import __version__


def _processor() -> str:
    with suppress(OSError, subprocess.CalledProcessError):
        if sys.platform == "darwin":
            call = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(call, encoding="latin-1").strip()
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("latin-1")):
            return found[1]
    return platform.processor() or platform.machine()


def hardware() -> dict[str, str]:
    return {
        "processor": _processor(),
        "cores": str(os.cpu_count()),
        "instruction set": _core.instruction_set(),
        "system": f"{platform.system()} {platform.machine()}",
        # These change the peers' speed.
        **{name: os.environ[name] for name in ("OPENBLAS_CORETYPE",) if name in os.environ},
    }


def versions(packages: Iterable[str]) -> dict[str, str]:
    found = {"nwsmrs": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", *packages):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
