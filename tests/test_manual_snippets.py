"""Every snippet of the manual runs."""

import multiprocessing
import re
import subprocess
from functools import partial
from importlib import import_module
from types import SimpleNamespace

import pytest

import nwsmrs
from manual_files import PAGES, ROOT, blocks
from manual_snippets import Reader
from signals import rows

TUTORIAL = ROOT / "docs/tutorial.md"


def converted_in_a_fork(call, **_):
    """spec2nii takes a second to import, so each run is forked from one process that has it."""
    at = call.index("-c")
    program = f"import sys; sys.argv = {['spec2nii', *call[at + 2 :]]!r}\n{call[at + 1]}"
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["spec2nii.spec2nii", "mapvbvd", "pydicom"])
    (process := context.Process(target=exec, args=(program, {}))).start()
    process.join()
    return subprocess.CompletedProcess(call, process.exitcode, "", "")


@pytest.fixture
def reader(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The demos run as they are, but on a smaller head and fewer people.
    demo, study = (import_module(f"nwsmrs.{name}") for name in ("analyses.demo", "simulate.study"))
    monkeypatch.setattr(demo, "mrsi_scan", partial(demo.mrsi_scan, grid=(6, 6, 1)))
    monkeypatch.setattr(study, "_PEOPLE_PER_GROUP", 1)
    monkeypatch.setattr(study, "_SESSIONS", ("1",))
    if "forkserver" in multiprocessing.get_all_start_methods():
        forked = SimpleNamespace(**vars(subprocess) | {"run": converted_in_a_fork})
        monkeypatch.setattr("nwsmrs.io.vendor.convert.subprocess", forked)
    with Reader(lambda: request.getfixturevalue("data")) as reader:
        yield reader


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_page(page, reader):
    reader.read(page)


def test_the_tutorial_ends_in_the_true_concentrations(reader, tmp_path, capsys):
    reader.read(TUTORIAL)
    (shown,) = (code for _, code in blocks(TUTORIAL, "text") if code.startswith("tNAA"))
    printed = re.search(r"tNAA .*\n", capsys.readouterr().out)[0]
    assert re.sub(r"\d", "0", shown) == re.sub(r"\d", "0", printed)
    assert float(printed.split()[1]) == pytest.approx(12, rel=0.1)
    table = rows(tmp_path / "table.csv", "label")
    assert [row["group"] for row in table.values()] == ["control", "patient"]
    assert float(table["s01"]["tNAA_mm"]) == pytest.approx(nwsmrs.load_result("first")["tNAA"].mm)
