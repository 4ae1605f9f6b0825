"""Counts the main kernels' instructions with callgrind and compares them with the baseline."""

import argparse
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

BASELINE = Path(__file__).with_name("guard.json")
FORMAT = 1
# Valgrind cannot run AVX-512.
INSTRUCTION_SET = "avx2"
TOLERANCE = 0.05

# Callgrind writes out its count whenever getppid is called. Each first call makes the plan.
COUNTED = """
import os, pickle, sys
for job in pickle.load(open(sys.argv[1], "rb")):
    job()
    os.getppid()
    job()
    os.getppid()
"""


def jobs():
    """By name, a call and the number of items that it does."""
    import nwsmrs
    import workloads

    def on(kernel, fids, dwell=workloads.DWELL_S, **options):
        return partial(kernel, fids, dwell, threads=1, **options), len(fids)

    long = workloads.brain(3)[0]
    short = workloads.brain(3, 512, ringing=nwsmrs.simulate.DEFAULT_RINGING)[0]
    model, clean, _, _ = workloads.fit_job(2, 512)
    return {
        "remove_water 2048": on(nwsmrs.remove_water, long),
        "remove_water 2048 real": on(nwsmrs.remove_water, abs(long) + 0j),
        "decompose hsvd 512": on(nwsmrs.decompose, short),
        "decompose sgsd 512": on(nwsmrs.decompose, short, method="sgsd"),
        "remove_sidebands auto 512": on(nwsmrs.remove_sidebands, short),
        "fit_voigt 512": on(nwsmrs.fit_voigt, workloads.voigt_lines(200), workloads.VOIGT_DWELL_S),
        "qz 32": (partial(nwsmrs.linalg.qz, *workloads.pencils(2, 32), threads=1), 2),
        "fit 512": (partial(model.fit, clean, threads=1), len(clean)),
    }


def count():
    named = jobs()
    with tempfile.TemporaryDirectory() as folder:
        work, out = Path(folder, "jobs"), Path(folder, "counts")
        work.write_bytes(pickle.dumps([job for job, _ in named.values()]))
        options = ["-q", "--tool=callgrind", "--dump-before=getppid", f"--callgrind-out-file={out}"]
        fixed = {"NWSMRS_ISA": INSTRUCTION_SET, "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
        command = ["valgrind", *options, sys.executable, "-c", COUNTED, work]
        subprocess.run(command, env=os.environ | fixed, check=True)
        dumps = sorted(Path(folder).glob("counts.*"), key=lambda path: int(path.suffix[1:]))
        totals = [int(re.search(r"^totals: (\d+)", dump.read_text(), re.M)[1]) for dump in dumps]
    return {
        name: total // items
        for (name, (_, items)), total in zip(named.items(), totals[1::2], strict=True)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", action="store_true", help="store the counts as the baseline")
    update = parser.parse_args().update
    if not shutil.which("valgrind"):
        parser.error("valgrind is not installed")
    if update:
        record = {"format": FORMAT, "instruction_set": INSTRUCTION_SET, "instructions": count()}
        BASELINE.write_text(json.dumps(record, indent=2) + "\n")
        return 0
    stored = json.loads(BASELINE.read_text())
    if stored.get("format") != FORMAT:
        parser.error(f"{BASELINE} has another format; run with --update")
    slower = False
    for name, now in count().items():
        change = now / stored["instructions"][name] - 1
        slower |= change > TOLERANCE
        print(f"{name:28}{now:12,}{change:+8.1%}{'  SLOWER' if change > TOLERANCE else ''}")
    return int(slower)


if __name__ == "__main__":
    sys.exit(main())
