"""The fit against that of release 0.1.0, which is built from git once and kept in pytest's cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from workloads import MHZ, fit_job

RELEASE = "32e95fa"
TURNS = 5

# Each version fits the same spectra with its own default model. Prints CPU seconds for one.
TIMED = """
import sys, numpy as np, nwsmrs
from timing import least_seconds
job = np.load(sys.argv[1])
fids, shapes = job["fids"], job["shapes"] if job["shapes"].size else None
sampling = {"mhz": float(job["mhz"]), "dwell": float(job["dwell"]), "length": fids.shape[1]}
model = nwsmrs.SpectrumModel(nwsmrs.simulate_basis("press", te=0.03, **sampling))
assert not model.fit(fids, lineshape=shapes, threads=1).status.any()
seconds = least_seconds(lambda: model.fit(fids, lineshape=shapes, threads=1), budget_s=0.3)
print(nwsmrs.__file__, seconds / len(fids), sep="\\n")
"""


@pytest.fixture(scope="module")
def release(pytestconfig, tmp_path_factory):
    """The folder that holds the release's package."""
    built = pytestconfig.cache.mkdir("release") / RELEASE
    if not built.is_dir():
        source = tmp_path_factory.mktemp("release") / "source.tar.gz"
        archive = ["git", "archive", "--prefix=nwsmrs/", "-o", source, RELEASE]
        if subprocess.run(archive, cwd=Path(__file__).parents[1], check=False).returncode:
            pytest.skip("the release is not in this checkout's history")
        install = ["pip", "install", "-q", "--no-deps", "--target", built, source]
        subprocess.run([sys.executable, "-m", *install], check=True)
    return built


def seconds_with(package, job):
    path = os.pathsep.join(map(str, (package, Path(__file__).parent)))
    settings = {"PYTHONPATH": path, "NWSMRS_CACHE": str(job.parent / package.name)}
    call = [sys.executable, "-c", TIMED, job]
    file, seconds = subprocess.check_output(call, env=os.environ | settings, text=True).splitlines()
    assert Path(file).is_relative_to(package)
    return float(seconds)


@pytest.mark.parametrize("with_water", [True, False], ids=["water", "plain"])
@pytest.mark.parametrize("length", [512, 2048])
def test_fit_over_the_releases(benchmark, figure, release, tmp_path, length, with_water):
    model, clean, fids, dwell = fit_job(96, length)
    shapes = fids - clean if with_water else None
    job = tmp_path / "job.npz"
    np.savez(job, fids=clean, shapes=shapes if with_water else [], mhz=MHZ, dwell=dwell)
    benchmark.pedantic(lambda: model.fit(clean, lineshape=shapes, threads=1), rounds=1)
    packages = Path(nwsmrs.__file__).parents[1], release
    own_s, old_s = np.min([[seconds_with(p, job) for p in packages] for _ in range(TURNS)], axis=0)
    figure(f"{1e6 * own_s:10.0f} us against {1e6 * old_s:9.0f} us: {old_s / own_s:6.2f} times")
    assert old_s > 4 * own_s
