"""SGSD against that of release 0.1.0, at equal accuracy."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from test_fit_speed import release  # noqa: F401
from workloads import DWELL_S, brain, in_metabolite_range

TURNS = 3

# Prints CPU seconds for one item, and saves what the accuracy is judged by.
TIMED = """
import sys, numpy as np, nwsmrs
from timing import least_seconds
x, options = np.load(sys.argv[1]), {{"dwell": {dwell}, "method": "sgsd", "threads": 1}}
np.save(sys.argv[2], {call}{judged})
print(nwsmrs.__file__, least_seconds(lambda: {call}, budget_s=0.15) / len(x), sep="\\n")
"""


@pytest.fixture
def race_release(benchmark, figure, release, tmp_path):  # noqa: F811
    """Returns the release's time over ours, and our error over the release's."""

    def run(x, call, judged, error):
        np.save(given := tmp_path / "given.npy", x)
        code = TIMED.format(dwell=DWELL_S, call=call, judged=judged)

        def once(package):
            path = os.pathsep.join(map(str, (package, Path(__file__).parent)))
            command = [sys.executable, "-c", code, given, tmp_path / "found.npy"]
            said = subprocess.check_output(
                command, env=os.environ | {"PYTHONPATH": path}, text=True
            )
            file, seconds = said.splitlines()
            assert Path(file).is_relative_to(package)
            return float(seconds), error(np.load(tmp_path / "found.npy"))

        packages = Path(nwsmrs.__file__).parents[1], release
        turns = benchmark.pedantic(lambda: [list(map(once, packages)) for _ in range(TURNS)])
        (own_s, own), (old_s, old) = np.min(turns, axis=0)
        times = f"{1e6 * own_s:10.0f} us against {1e6 * old_s:9.0f} us: {old_s / own_s:6.2f} times"
        figure(f"{times}, with {own / old:.2f} times the error")
        return old_s / own_s, own / old

    return run


def stacks(kind, order, count):
    """Four matrices each, with noise."""
    random = np.random.default_rng(0)

    def normal(*shape):
        return random.normal(size=(count, *shape, 2)).view(complex)[..., 0]

    left, right, whole = normal(1, order, order), normal(1, order, order), normal(4, order, order)
    if kind == "triangular":
        planted = np.linalg.qr(left)[0] @ np.triu(whole) @ np.linalg.qr(right)[0]
        return planted + 1e-7 * normal(4, order, order)
    return whole if kind == "random" else left @ (normal(4, order, 1) * right) + 1e-3 * whole


@pytest.mark.parametrize("kind", ["diagonal", "triangular", "random"])
@pytest.mark.parametrize("order", [8, 16, 32])
def test_sgsd_over_the_releases(race_release, order, kind):
    x = stacks(kind, order, 256 // order)
    speed, error = race_release(x, "nwsmrs.linalg.sgsd(x, threads=1)", ".residual", np.median)
    assert speed > (3 if order > 8 else 2) and error < 1.1


@pytest.mark.parametrize("length", [128, 256, 512, 1024, 2048, 4096])
def test_decompose_over_the_releases(request, race_release, length):
    fids, truth = brain(8, length)[0], brain(8, length, noise=0)[0]
    speed, error = race_release(
        fids, "nwsmrs.decompose(x, **options)", ".rebuild()", lambda y: np.linalg.norm(y - truth)
    )
    assert speed > 3
    if length in (1024, 2048):
        reason = "the faintest poles are left out, which the release waits for"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert error < 1.05


@pytest.mark.parametrize("length", [128, 512, 2048, 4096])
def test_sidebands_over_the_releases(race_release, length):
    fids, truth = brain(8, length, ringing=nwsmrs.simulate.DEFAULT_RINGING)[0], brain(8, length)[0]
    speed, error = race_release(
        fids,
        "nwsmrs.remove_sidebands(x, **options)",
        "",
        lambda y: in_metabolite_range(y - truth).mean(),
    )
    assert speed > 1.5 and error < 1.05
