"""How long the operator waits after the last transient, and whether the server lasts."""

import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import ismrmrd
import numpy as np
import pytest

import nwsmrs
from nwsmrs.io.mrd.stream import CLOSE, Kind, Message, encoded
from nwsmrs.server.replay import replay


@pytest.fixture
def server():
    """In a process of its own, as beside a scanner."""
    command = [sys.executable, "-m", "nwsmrs", "serve", "--port", "0"]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            port = int(re.search(r":(\d+)$", process.stderr.readline())[1])
            pool.submit(process.stderr.read)
            yield process.pid, port
        finally:
            process.terminate()


def prepared(**options):
    """The bytes before the last transient, those from it on, and the command's result."""
    scan = nwsmrs.simulate.svs_scan(**options).scan
    scan = replace(scan, fid=scan.fid.astype(np.complex64))
    *before, last = Message(Kind.CONFIG_NAME, "svs"), *replay(scan).messages()
    return encoded(before), encoded([last, CLOSE]), nwsmrs.svs(scan)


def answered(port, before, last, wanted, pause_s=0.0):
    """Seconds from the start of the last transient until the spectrum and its results are read."""
    with socket.create_connection(("127.0.0.1", port), 120) as link, link.makefile("rb") as file:
        link.sendall(before)
        time.sleep(pause_s)
        start = time.perf_counter()
        link.sendall(last)
        images = ismrmrd.ProtocolDeserializer(file).deserialize()
        image = next(images)
        waited_s = time.perf_counter() - start
        list(images)
    fid = wanted.metabolites.fid.ravel()
    assert np.linalg.norm(image.data.ravel() - fid) < 1e-6 * np.linalg.norm(fid)
    assert float(image.meta["tNAA.mm"]) == pytest.approx(wanted["tNAA"].mm, rel=1e-6)
    return waited_s


def scipy_removal_s(fid, dwell, folder):
    """The fastest of 40, in fresh processes with one BLAS thread and with the default."""
    np.save(folder / "fid.npy", fid)
    script = (
        "import sys, timeit, numpy; from nwsmrs.bench.peers import scipy_remove_water as remove;"
        "fid = numpy.load(sys.argv[1]);"
        f"print(min(timeit.repeat(lambda: remove(fid, {dwell}, shortcuts='none'), number=1, repeat=20)))"
    )
    command = [sys.executable, "-c", script, folder / "fid.npy"]
    settings = ({"OPENBLAS_NUM_THREADS": "1"}, {})
    return min(float(subprocess.check_output(command, env=os.environ | s)) for s in settings)


def test_wait_after_the_last_of_64_transients_of_32_coils(benchmark, server, tmp_path):
    """The pause stands for the repetition time; real ones are 30 times as long."""
    before, last, wanted = prepared(coils=32, transients=64, offset=3)
    fid, dwell = (wanted.metabolites.fid + wanted.water.fid).ravel(), wanted.water.dwell
    waits = []
    benchmark.pedantic(
        lambda: waits.append(answered(server[1], before, last, wanted, pause_s=0.1)), rounds=100
    )
    peer_s = scipy_removal_s(fid, dwell, tmp_path)
    median_s, p99_s = np.percentile(waits, [50, 99]).tolist()
    benchmark.extra_info.update(
        scipy_ms=1e3 * peer_s,
        first_ms=1e3 * waits[0],
        median_ms=1e3 * median_s,
        p99_ms=1e3 * p99_s,
        median_in_removals=median_s / peer_s,
        p99_in_removals=p99_s / peer_s,
    )
    print(benchmark.extra_info)
    assert median_s < 10 * peer_s


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
def test_1000_scans_from_four_clients(benchmark, server):
    pid, port = server
    # Nine frequencies are more than the server keeps bases for.
    scans = [
        prepared(length=256, dwell=1e-3, coils=1 + n % 4, transients=4, mhz=123.2 + n / 1e4, seed=n)
        for n in range(9)
    ]
    resident_mb = []

    def hundred_scans():
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda n: answered(port, *scans[n % 9]), range(100)))
        status = Path(f"/proc/{pid}/status").read_text()
        resident_mb.append(int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024)

    benchmark.pedantic(hundred_scans, rounds=10)
    benchmark.extra_info["resident_mb"] = np.round(resident_mb, 1).tolist()
    print(benchmark.extra_info)
    assert max(resident_mb[5:]) < max(resident_mb[:3]) + 10


def test_accumulator_per_transient_of_32_coils(benchmark):
    scan = nwsmrs.simulate.svs_scan(coils=32, transients=8).scan
    running, fids = nwsmrs.Accumulator(scan.dwell), scan.fid[0, 0, 0].astype(np.complex64)
    benchmark.pedantic(lambda: running.add(fids[running.count % 8]), rounds=200, warmup_rounds=8)
    assert running.kept == running.count
