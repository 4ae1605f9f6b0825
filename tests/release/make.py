"""Wrote files/ and surface.json, run with release 0.1.0 (commit 32e95fa) installed.

Running it with later code would pin that code instead, so it refuses to replace what is there.
"""

import dataclasses
import gzip
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import surface

import nwsmrs
from nwsmrs.cli import main
from nwsmrs.server.request import OPTIONS
from nwsmrs.workflows.diffusion import DiffusionSettings
from nwsmrs.workflows.mrsi import MrsiSettings
from nwsmrs.workflows.settings import Settings

HERE = Path(__file__).resolve().parent


def run(command, status=0):
    assert main(command.split()) == status, command


def write_files():
    simulate, own = nwsmrs.simulate, surface.SINGLETS
    made = {
        "a": simulate.svs_scan(coils=2, transients=4, offset=3, phase=0.7, **own),
        "b": simulate.svs_scan(seed=1, **own | {"mm": {"NAA": 9, "Cr": 8, "PCho": 2}}),
        "grid": simulate.mrsi_scan(grid=(4, 3, 1), lipid=0, **surface.SHORT),
        "series": simulate.diffusion_scan(b=(100, 1500, 4000), transients=8, noise=1, **own),
    }
    Path("inputs").mkdir()
    for name, simulation in made.items():
        nwsmrs.save_scan(simulation.scan, f"inputs/{name}.nii.gz")
    Path("inputs/study.csv").write_text(
        "file,gm,wm,csf,label\na.nii.gz,0.5,0.5,0,first\nb.nii.gz,0.5,0.5,0,second\n"
        "missing.nii.gz,0.5,0.5,0,failed\n"
    )
    truth = {name: {"mm": made[name].mm, "amplitude": made[name].amplitude} for name in "ab"}
    truth["grid"] = {name: made["grid"].amplitude[name].tolist() for name in ("tNAA", "water")}
    truth["series"] = made["series"].adc
    Path("inputs/truth.json").write_text(json.dumps(truth) + "\n")

    run("svs inputs/a.nii.gz --raw --model singlets -o svs")
    run("mrsi inputs/grid.nii.gz --model singlets -o mrsi")
    run("diffusion inputs/series.nii.gz --model singlets -o diffusion")
    run("svs --study inputs/study.csv --model singlets -o study", status=2)
    run("cohort study diffusion -o cohort")
    run("bench --quick --against hsvd pencil --trials 5 -o bench")
    basis = "basis --sequence press --te 30 --mhz 123.2 --dwell 0.001 --points 256"
    for target in ("press.BASIS", "fsl-basis"):
        run(f"{basis} --metabolites NAA Cr sI -o {target}")
    with nwsmrs.Server(host="127.0.0.1", port=0, output="kept", model="singlets") as server:
        run(f"send inputs/a.nii.gz --host 127.0.0.1 --port {server.port} -o answer")
    next(Path("kept").glob("*/raw.mrd")).rename("raw.mrd")
    shutil.rmtree("kept")
    for page in list(Path().rglob("report.html")):
        page.with_suffix(".html.gz").write_bytes(gzip.compress(page.read_bytes(), mtime=0))
        page.unlink()


def options(settings):
    given = settings()
    return {f.name: getattr(given, f.name) for f in dataclasses.fields(given)}


def capture():
    signatures = {}
    for prefix, module in surface.MODULES.items():
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or (
                inspect.isclass(value) and not issubclass(value, Exception | int)
            ):
                found = surface.parameters(value)
                if not any(parameter.startswith("_") for parameter in found):
                    signatures[f"{prefix}.{name}"] = found
    members = {}
    for name, instance in surface.instances(Path()).items():
        assert type(instance).__name__ == name
        public = [key for key in dir(instance) if key[0] != "_" or key in surface.SPECIAL]
        members[name] = {key: surface.member(instance, key) for key in public}
    return {
        "names": {prefix: module.__all__ for prefix, module in surface.MODULES.items()},
        "signatures": signatures,
        "options": {
            "svs": options(Settings),
            "study": options(Settings),
            "Server": options(Settings),
            "mrsi": options(MrsiSettings),
            "diffusion": options(DiffusionSettings),
        },
        "members": members,
        "statuses": {status.name: int(status) for status in nwsmrs.Status},
        "commands": surface.commands(),
        "client_options": OPTIONS,
    }


if __name__ == "__main__":
    (HERE / "files").mkdir()
    os.chdir(HERE / "files")
    write_files()
    # A parameter or a flag to a line.
    text = re.sub(r"\n {4,}|\n {3}(?=[]}])", " ", json.dumps(capture(), indent=1))
    (HERE / "surface.json").write_text(text + "\n")
