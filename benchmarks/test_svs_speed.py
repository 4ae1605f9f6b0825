"""The whole `nwsmrs svs` command on real scans, from the process's start to its report."""

import os
import subprocess
import sys
import time

import pytest

from workloads import data_folder

SCANS = {
    "press": ("philips-press-te30-3t", "suppressed", "unsuppressed"),
    "slaser": ("nws-slaser-3t", "unsuppressed", None),
    "slaser-with-water": ("nws-slaser-3t", "suppressed", "unsuppressed"),
}


@pytest.mark.parametrize("name", SCANS)
def test_svs_command(benchmark, figure, tmp_path, name):
    folder, scan, water = SCANS[name]
    call = [sys.executable, "-m", "nwsmrs", "svs", data_folder() / folder / f"{scan}.nii.gz"]
    call += ["--water", data_folder() / folder / f"{water}.nii.gz"] * bool(water)
    # An installed package has its bytecode.
    settings, times_s = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}, []

    def command():
        start = time.perf_counter()
        output = ["-o", tmp_path / str(len(times_s))]
        subprocess.run(call + output, env=settings, check=True, capture_output=True)
        times_s.append(time.perf_counter() - start)

    benchmark.pedantic(command, rounds=6)
    typical_s = sorted(times_s[1:])[2]  # the first fills the cache
    figure(f"{typical_s:.2f} s")
    assert typical_s < 1
