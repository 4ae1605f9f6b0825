"""Every kernel over the lengths, and memory over the size of the batch."""

import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from nwsmrs.bench import peers
from workloads import DWELL_S, VOIGT_DWELL_S, brain, voigt_lines

KERNELS = {
    "remove_water": nwsmrs.remove_water,
    **{m: partial(nwsmrs.decompose, method=m) for m in ("hsvd", "pencil", "qz", "sgsd")},
    **{
        f"sidebands-{m}": partial(nwsmrs.remove_sidebands, method=m)
        for m in ("modulus", "auto", "qz", "sgsd")
    },
    "fit_voigt": nwsmrs.fit_voigt,
}


@cache
def signals(kernel, length):
    if kernel == "fit_voigt":
        return voigt_lines(200, length), VOIGT_DWELL_S
    ringing = nwsmrs.simulate.DEFAULT_RINGING if kernel.startswith("sidebands") else ()
    return brain(4, length, ringing=ringing)[0], DWELL_S


def job(kernel, length):
    fids, dwell = signals(kernel, length)
    return partial(KERNELS[kernel], fids, dwell, threads=1), len(fids)


def peer_of(kernel, length):
    if kernel == "fit_voigt":
        return peers.scipy_fit_voigt
    if kernel.startswith("sidebands"):
        # No other package has these methods. The least that any of them needs is a water model.
        return lambda fid, dwell: peers.scipy_remove_water(abs(fid), dwell, shortcuts="all")
    if kernel == "remove_water":
        return partial(peers.scipy_remove_water, shortcuts="all")
    # The dense SVD is the faster peer for the shortest signals.
    return peers.lapack_decompose if length <= 128 else peers.scipy_decompose


@pytest.mark.parametrize("length", [128, 256, 512, 1024, 2048, 4096, 8192, 16384])
@pytest.mark.parametrize("kernel", KERNELS)
def test_length(race, kernel, length):
    fids, dwell = signals(kernel, length)
    ours, count = job(kernel, length)
    peer, few = peer_of(kernel, length), fids[: 4 if length <= 2048 else 1]
    assert race(ours, lambda: [peer(fid, dwell) for fid in few], count, len(few), rounds=2) > 1


@pytest.mark.parametrize("length", [512, 1638])
@pytest.mark.parametrize("kernel", KERNELS)
def test_ten_times_the_points(race, kernel, length):
    (short, count), (long, _) = job(kernel, length), job(kernel, 10 * length)
    assert race(short, long, count, count, rounds=3) <= 15


def beyond_input_and_output(kernel, count):
    """Runs in a new process, and prints the bytes by which the peak exceeds what is kept."""

    def peak():
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])

    fids = np.tile(brain(4, 512)[0].astype(np.complex64), (count // 4, 1))
    Path("/proc/self/clear_refs").write_text("5")
    before = peak()
    result = KERNELS[kernel](fids, DWELL_S, threads=2)
    parts = [result] if isinstance(result, np.ndarray) else vars(result).values()
    print(peak() - before - sum(getattr(part, "nbytes", 0) for part in parts))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("kernel", ["remove_water", "hsvd", "sidebands-auto", "fit_voigt"])
def test_memory(figure, kernel):
    def extra_mb(count):
        code = f"import test_scaling; test_scaling.beyond_input_and_output({kernel!r}, {count})"
        command = [sys.executable, "-c", code]
        return int(subprocess.check_output(command, cwd=Path(__file__).parent)) / 1e6

    few, many = extra_mb(40), extra_mb(4000)
    figure(f"{few:.1f} MB for 40 FIDs, {many:.1f} MB for 4000")
    # One copy of the larger batch would take 16 MB. Large pages round by 2 MB.
    assert many < few + 4
