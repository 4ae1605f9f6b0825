"""Races against a peer, and the table of their ratios at the end of the run."""

import os
import time

import pytest

from timing import least_seconds

# Before NumPy loads: the peers run on one thread too.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

_figures = []


@pytest.fixture
def figure(request):
    """Adds a line to the table."""
    return lambda text: _figures.append(f"{request.node.name.removeprefix('test_'):44}{text}")


@pytest.fixture
def race(benchmark, figure):
    """Returns the peer's time over ours, for one of the `items` and `peer_items` that each does.

    The two take turns and each keeps its best, so that other load on the machine hits both alike.
    """

    def run(ours, peer, items=1, peer_items=1, clock=time.process_time, rounds=5):
        benchmark.pedantic(ours, rounds=3, warmup_rounds=1)
        turns = [[least_seconds(job, clock) for job in (ours, peer)] for _ in range(rounds)]
        own_s, peer_s = (min(times) for times in zip(*turns, strict=True))
        own_us, peer_us = 1e6 * own_s / items, 1e6 * peer_s / peer_items
        benchmark.extra_info.update(us=own_us, peer_us=peer_us, ratio=peer_us / own_us)
        figure(f"{own_us:10.2f} us against {peer_us:9.1f} us: {peer_us / own_us:6.2f} times")
        return peer_us / own_us

    return run


def pytest_terminal_summary(terminalreporter):
    if _figures:
        terminalreporter.section("ratios")
        for line in _figures:
            terminalreporter.write_line(line)
