"""The whole `nwsmrs mrsi` command against SciPy's water removal alone, and at Li's grid size."""

import json
import os
import subprocess
import sys
import time
import timeit
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import nwsmrs
from nwsmrs.bench.peers import scipy_remove_water
from timing import least_seconds

# A process of its own makes the input, so that the command does not inherit its peak memory.
MAKE = "import nwsmrs, sys; nwsmrs.save_scan(nwsmrs.simulate.mrsi_scan(grid={}).scan, sys.argv[1])"


@pytest.mark.parametrize(
    ("grid", "ending"),
    [((64, 64, 8), ".nii"), ((96, 110, 24), ".nii"), ((96, 110, 24), ".nii.gz")],
    ids=["64x64x8", "li-nii", "li-gz"],
)
def test_whole_command(benchmark, tmp_path, grid, ending):
    source = tmp_path / f"grid{ending}"
    subprocess.run([sys.executable, "-c", MAKE.format(grid), source], check=True)

    def command():
        start = time.perf_counter()
        call = [
            sys.executable,
            "-m",
            "nwsmrs",
            "mrsi",
            source,
            "-o",
            tmp_path / "out",
            "--threads",
            "2",
        ]
        _, status, usage = os.wait4(subprocess.Popen(call, stderr=subprocess.DEVNULL).pid, 0)
        assert status == 0
        return time.perf_counter() - start, usage

    seconds, usage = benchmark.pedantic(command, rounds=1)
    source.unlink()
    voxels = json.loads((tmp_path / "out/quality.json").read_text())["voxels"]
    head = nwsmrs.simulate.mrsi_scan(grid=(8, 8, 1))
    peer = np.mean(
        [
            min(timeit.repeat(lambda fid=fid: scipy_remove_water(fid, 1e-3), number=1, repeat=3))
            for fid in head.scan.fid[head.brain].astype(complex)
        ]
    )
    print(
        f"\n{voxels} voxels in {seconds:.1f} s: {1e3 * seconds / voxels:.2f} ms each "
        f"({1e3 * (usage.ru_utime + usage.ru_stime) / voxels:.2f} ms of CPU), SciPy {1e3 * peer:.1f} ms, "
        f"{peer * voxels / seconds:.1f} times; peak memory {usage.ru_maxrss / 1024:.0f} MB"
    )
    assert usage.ru_maxrss < 1 << 20
    assert peer * voxels / seconds > 15


def test_a_file_of_many_coils_against_memory(benchmark, figure, tmp_path):
    one = nwsmrs.simulate.svs_scan(length=1024, coils=32, transients=8).scan
    grid = replace(one, fid=np.tile(one.fid.astype("c8"), (16, 16, 1, 1, 1, 1)))
    nwsmrs.save_scan(grid, path := tmp_path / "grid.nii")
    benchmark.pedantic(lambda: nwsmrs.mrsi(path, threads=1), rounds=1)
    file_s, memory_s = (
        least_seconds(partial(nwsmrs.mrsi, source, threads=1), budget_s=5)
        for source in (path, grid)
    )
    figure(f"{file_s:.2f} s from a file, {memory_s:.2f} s from memory: {file_s / memory_s:.2f}")
    assert file_s < 1.5 * memory_s
