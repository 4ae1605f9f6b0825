"""Describes the package's public surface as plain data: for make.py once, then for the tests."""

import argparse
import inspect
import json

import numpy as np

import nwsmrs
from nwsmrs.cli import _parser

MODULES = {"nwsmrs": nwsmrs, "linalg": nwsmrs.linalg, "simulate": nwsmrs.simulate}
SPECIAL = ("__getitem__", "__contains__", "__iter__", "__len__", "__enter__", "__exit__")
SHORT = {"length": 256, "dwell": 1e-3}
SINGLETS = {"mm": {"NAA": 12, "Cr": 8, "PCho": 2}, "macromolecules": 0, **SHORT}


def is_plain(value):
    if isinstance(value, tuple | list):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float)


def default(value):
    """As text, in which NaN equals itself and False is not 0. None if it is not plain."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, tuple | list) and is_plain(value):
        return f"[{', '.join(map(default, value))}]"
    return json.dumps(value) if is_plain(value) else None


def parameters(function):
    """By name: the kind, the position if it has one, and the default."""
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = f" {position}" if p.kind <= p.POSITIONAL_OR_KEYWORD else ""
        value = "required" if p.default is p.empty else default(p.default) or "optional"
        if p.kind is not p.VAR_KEYWORD:
            found[p.name] = [p.kind.name.lower() + place, value]
    return found


def member(instance, name):
    """A method's parameters, or None for a field or a property."""
    value = getattr(instance, name)
    return parameters(value) if inspect.ismethod(value) and name not in SPECIAL else None


def commands():
    """By command and flag, or place among the positionals: the number of values, and the choices."""

    def arguments(parser):
        found, places = {}, iter(range(99))
        for action in parser._actions:
            if not isinstance(action, argparse._SubParsersAction):
                for flag in action.option_strings or [f"positional {next(places)}"]:
                    found[flag] = {
                        "values": 1 if action.nargs is None else action.nargs,
                        "choices": action.choices and list(action.choices),
                        "required": action.required,
                    }
        return found

    top = _parser()
    (group,) = (a for a in top._actions if isinstance(a, argparse._SubParsersAction))
    return {name: arguments(parser) for name, parser in {"nwsmrs": top, **group.choices}.items()}


def instances(files):
    """One object of each class that users meet, by the name that the class had in the release."""
    simulate, quick = nwsmrs.simulate, {"model": "singlets"}
    voxel = simulate.svs_scan(**SINGLETS)
    head = simulate.mrsi_scan(grid=(2, 2, 1), **SHORT)
    series = simulate.diffusion_scan(b=(100, 3000), transients=4, **SINGLETS)
    fid, dwell, mhz = voxel.scan.fid.ravel(), voxel.scan.dwell, voxel.scan.mhz
    poles, line = nwsmrs.decompose(fid, dwell), nwsmrs.fit_voigt(fid, dwell)
    sidebands = nwsmrs.find_sidebands(fid, dwell, method="qz")
    basis = nwsmrs.simulate_basis("press", mhz=mhz, te=0.03, metabolites=["NAA", "Cr"], **SHORT)
    model, running = nwsmrs.SpectrumModel(basis), nwsmrs.Accumulator(dwell)
    svs, mrsi = nwsmrs.svs(voxel.scan, **quick), nwsmrs.mrsi(head.scan, **quick)
    diffusion = nwsmrs.diffusion(series.scan, motion="phase", fit="sequential", **quick)
    study = nwsmrs.study([files / "inputs/a.nii.gz"], **quick)
    cohort = nwsmrs.cohort([files / "study"])
    bench = nwsmrs.benchmark(quick=True, against=["hsvd"], trials=5)
    with nwsmrs.Server(host="127.0.0.1", port=0, **quick) as server:
        answer = nwsmrs.send(voxel.scan, host="127.0.0.1", port=server.port)
    return {
        "Accumulator": running,
        "Adc": diffusion.adc["tNAA"],
        "Answer": answer,
        "Basis": basis,
        "BenchResult": bench,
        "CohortResult": cohort,
        "CohortRow": cohort.rows[0],
        "CohortValue": cohort.values[0],
        "Compensation": nwsmrs.compensate_motion(np.tile(fid, (4, 1)), dwell, method="none"),
        "DiffusionResult": diffusion,
        "DiffusionSimulation": series,
        "Estimate": svs["tNAA"],
        "Flag": nwsmrs.Flag("code", "message"),
        "HeadSimulation": head,
        "Maps": mrsi.maps,
        "MrsiResult": mrsi,
        "PoleBounds": poles.bounds(),
        "Poles": poles,
        "Reading": running.add(fid),
        "Resonance": simulate.DEFAULT_RINGING[0],
        "RingingReference": nwsmrs.learn_reference(fid, dwell),
        "Scan": voxel.scan,
        "SchurForm": nwsmrs.linalg.sgsd(np.array([np.eye(2), np.diag([1, 2])])),
        "Score": bench.scores[0],
        "Server": server,
        "SidebandLines": sidebands.lines,
        "Sidebands": sidebands,
        "Simulation": voxel,
        "SpectrumFit": model.fit(voxel.metabolites),
        "SpectrumModel": model,
        "StudyResult": study,
        "StudyScan": study.scans[0],
        "SvsResult": svs,
        "VoigtLine": line,
        "VoigtValues": line.sd,
    }
