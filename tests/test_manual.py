"""The manual's tables, formulas and advice, and the commands' help, are true to the code."""

import argparse
import ast
import inspect
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nwsmrs
from manual_files import PAGES, ROOT
from manual_snippets import check_tool
from nwsmrs import _core
from nwsmrs.basis.relaxation import relaxation_time
from nwsmrs.cli import _parser
from nwsmrs.core.names import FURTHER
from nwsmrs.core.options import DiffusionOptions, MrsiOptions, declared, every_option, flag_of
from nwsmrs.pipeline.judge import CODES
from nwsmrs.simulate import svs_scan
from nwsmrs.simulate._voxel import BRAIN_MM
from signals import noise, run


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def commands():
    return next(a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction)).choices


def help_of(command, flag):
    return commands()[command]._option_string_actions[flag].help


def numbers(text):
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_what_the_text_names_exists(path):
    spans = re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", path.read_text("utf-8")))
    for span in spans:
        check_tool(span)
    flags = {flag for parser in commands().values() for flag in parser._option_string_actions}
    named = {flag for s in spans if s.startswith(("--", "nwsmrs ")) for flag in s.split()}
    unknown = {flag for flag in named - flags if re.fullmatch(r"--[a-z][a-z-]+", flag)}
    of_others = {"migrating.md": {"--data", "--ppmlim", "--ignore"}, "speed.md": {"--update"}}
    assert unknown - {"--version"} <= of_others.get(path.name, set())


def test_the_api_page_names_everything_public():
    text = page("api.md")
    assert [name for name in nwsmrs.__all__ if not re.search(rf"`{name}\b", text)] == []


def flag_codes():
    """Those of the table of checks, and each that the source hands to `Log.flag`."""
    found = set(CODES)
    for path in Path(nwsmrs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "flag":
                code = node.args[0]
                assert isinstance(code, ast.Constant) or path.name == "judge.py", path
                found |= {code.value} if isinstance(code, ast.Constant) else set()
    return found


def test_the_troubleshooting_page_lists_every_flag_and_no_other():
    table = page("troubleshooting.md").partition("## Without a flag")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    assert sorted(listed) == sorted(flag_codes())


def option_rows():
    for name, option in every_option().items():
        words = " ".join((flag_of(name), *option.words)) if option.group else name
        choices = f": {', '.join(f'`{c}`' for c in option.choices)}" * bool(option.choices)
        default = f"`{option.default}`" * bool(option.default)
        yield f"| `{words}` | {option.text}{choices} | {default} | {'yes' * option.remote} |"


def test_the_options_page_is_the_declaration():
    lines = page("options.md").splitlines()
    assert [line for line in lines if line.startswith("| `")] == list(option_rows())


@pytest.mark.parametrize(
    ("name", "table"), [("mrsi", MrsiOptions), ("diffusion", DiffusionOptions)]
)
def test_an_option_stands_under_its_command(name, table):
    section = page("options.md").partition(f"## Only for `{name}`")[2].partition("\n## ")[0]
    own = set(declared(table)) - set(declared(nwsmrs.Options))
    listed = {flag.lstrip("-") for flag in re.findall(r"^\| `([\w-]+)", section, re.MULTILINE)}
    assert listed == {flag_of(option).lstrip("-") for option in own}


def test_basis_writes_the_molecules_that_the_manual_lists(tmp_path):
    protocol = ("--sequence", "press", "--te", 30, "--mhz", 123.2)
    assert run("basis", *protocol, "-o", tmp_path / "b") == 0
    basis = nwsmrs.load_basis(tmp_path / "b")
    assert set(re.search(r"By default \| (.*) \|", page("basis.md"))[1].split(", ")) == set(
        basis.names
    )
    assert (
        tuple(re.findall(r"(\w+) \(", re.search(r"`--add tumour` \|.*", page("basis.md"))[0]))
        == FURTHER
    )
    assert numbers(help_of("basis", "--points")) == [
        basis.fids.shape[1],
        pytest.approx(basis.dwell),
    ]
    # A count would go stale with the next molecule.
    assert not numbers(help_of("basis", "--metabolites"))


def test_the_help_repeats_the_functions_defaults(monkeypatch, tmp_path):
    for command, function in (("serve", nwsmrs.Server), ("send", nwsmrs.send)):
        for name in ("host", "port", "timeout"):
            default = inspect.signature(function).parameters[name].default
            assert commands()[command].get_default(name) == default
    assert tuple(numbers(help_of("svs", "--ppm-range"))) == _core.FIT_RANGE_PPM

    used = []
    monkeypatch.setattr("nwsmrs.bench.run.simulated_cases", lambda _, n, seed: used.append(n) or [])
    monkeypatch.setattr("nwsmrs.bench.run._removals", lambda _, __, s, ___: used.append(s) or [])
    for quick in (False, True):
        nwsmrs.benchmark(sidebands=["none"], quick=quick)
    assert [numbers(help_of("bench", flag)) for flag in ("--trials", "--timeout")] == [
        used[::2],
        used[1::2],
    ]


def test_the_table_of_relaxation_times():
    head, _, *rows = re.search(r"(?s)\| T2 in ms.*?\n\n", page("svs.md"))[0].strip().splitlines()
    for row in rows:
        tesla, *cells = (cell.strip() for cell in row.split("|")[1:-1])
        for name, cell in zip(re.findall(r"\w+", head)[3:], cells, strict=True):
            used = relaxation_time(name, "t2", 42.577 * numbers(tesla)[0])
            assert not cell or float(cell) == pytest.approx(1e3 * used.value, abs=0.51), (name, row)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {nwsmrs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"Version {nwsmrs.__version__}." in page("citing.md")


def test_the_formula_of_the_modulus():
    truth = svs_scan(length=1024, noise=0)
    water, x = abs(truth.water), truth.scan.fid.ravel()
    in_phase = water * np.log(abs(x) / water)
    spectrum = np.fft.fft(np.concatenate([in_phase, [0], in_phase[:0:-1]]))
    upfield = np.fft.ifft(2 * spectrum * (np.fft.fftfreq(2048) < 0))[:1024]
    ringing = (np.angle(x) - upfield.imag / water)[:300]
    found = nwsmrs.find_sidebands(x, truth.scan.dwell, method="modulus")
    for other in (truth.ringing, found.ringing + found.water_phase):
        assert np.std(ringing - other[:300]) < 0.02 * np.std(ringing)


def test_the_formula_of_the_mirror_signal():
    scan = svs_scan(length=256, noise=0.1).scan
    lines = nwsmrs.find_sidebands(scan.fid.ravel(), scan.dwell, method="qz", delta=0.5).lines
    changed = abs(lines.corrected - lines.measured.amplitude) > 0
    stated = lines.measured.amplitude * (lines.alpha - 1 + 0.5) / 0.5
    assert changed.any()
    np.testing.assert_allclose(lines.corrected[changed], stated[changed])


def test_the_formula_of_the_concentrations():
    fractions, (te, tm, tr, flip) = {"GM": 0.6, "WM": 0.3, "CSF": 0.1}, (0.03, 0.02, 1.5, 70)
    timings = {"sequence": "steam", "te": te, "tm": tm, "tr": tr, "flip": flip}
    result = nwsmrs.svs(svs_scan(length=512).scan, tissue=tuple(fractions.values()), **timings)
    constant, beta = result.quality["constants"], np.radians(flip)

    def share(name):
        t1, t2 = constant[f"{name}.t1"], constant[f"{name}.t2"]
        e1 = np.exp(-(tr - tm) / t1)
        return (1 - e1) * np.sin(beta) / (1 - e1 * np.cos(beta)) * np.exp(-tm / t1 - te / t2)

    water = {name: f * constant[f"{name}.water_fraction"] for name, f in fractions.items()}
    ratio = result["mI"].amplitude / result["water"].amplitude
    amount = ratio * 55510 * sum(own * share(name) for name, own in water.items()) / share("mI")
    assert result["mI"].mm == pytest.approx(amount / (1 - fractions["CSF"]))
    assert result["mI"].molal == pytest.approx(amount / (water["GM"] + water["WM"]))


def test_the_advice_on_bandwidth():
    found = {}
    for hz in (600, 750, 900, 1100, 2000):
        result = nwsmrs.svs(svs_scan(dwell=1 / hz, length=round(0.8 * hz), noise=0.5).scan)
        found[hz] = result["Glx"].mm / (BRAIN_MM["Glu"] + BRAIN_MM["Gln"]) - 1
        print(f"{hz} Hz: Glx is {found[hz]:+.0%} off; {[flag.code for flag in result.flags]}")
        assert result.reliable == (hz > 750)
        assert ("narrow_bandwidth" in {flag.code for flag in result.flags}) == (hz < 1100)
    assert abs(found[2000]) < 0.1 and abs(found[1100]) < 0.1


def test_the_advice_on_phase_cycling():
    """A cycle cancels an echo of outside water, though the receiver's phases were not undone."""
    truth, step = svs_scan(length=512, noise=0), 1j ** np.arange(16)[:, None]
    t = truth.scan.dwell * np.arange(512)
    echo = 0.02 * abs(truth.water[0]) * np.exp(-(((t - 0.03) / 0.004) ** 2) - 400j * np.pi * t)
    for voxel, is_cycled in ((step, True), (1, False)):
        fids = voxel * truth.scan.fid.ravel() + echo + 4 * noise(0, 16, 512)
        result = nwsmrs.svs(replace(truth.scan, fid=fids, axes=("DIM_DYN",)))
        assert result.reliable == is_cycled == (abs(result["tNAA"].mm / 12 - 1) < 0.1)


def test_the_example_of_the_noise_cost(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples/noise_cost.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "auto" in done.stdout.splitlines()[-1] and "nan" not in done.stdout
