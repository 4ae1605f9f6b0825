"""`nwsmrs paper`, in its quick mode."""

import json
import pickle

import pytest

import nwsmrs
from nwsmrs.analyses.paper import load_paper
from nwsmrs.cli import main


def cells(result, table):
    (title,) = (title for title in result if table in title)
    return {(cell.row, cell.column): cell for cell in result[title]}


def test_serrai_by_the_command(tmp_path, capsys):
    assert main(["paper", "serrai2002", "--quick", "-o", str(tmp_path)]) == 0
    result = load_paper(tmp_path, json.loads((tmp_path / "run.json").read_text()))
    naa = cells(result, "Table 1")["In vitro, single voxel, modulus", "NAA (mM)"]
    assert naa.paper == 12.8 and naa.ours == pytest.approx(12.5, rel=0.08)
    table = cells(result, "Table 2")
    # Once the ringing has faded, the modulus costs the root of two that theory gives.
    before, after = (
        table["In vitro, CSI, TE 144 ms", f"SNR {k}"].ours for k in ("before", "after")
    )
    assert before / after == pytest.approx(2**0.5, rel=0.2)
    assert "NOT reproduced: It does so at TE 144 ms" in capsys.readouterr().out
    assert "Not reproduced" in (tmp_path / "report.html").read_text()
    assert len(pickle.loads(pickle.dumps(result)).to_pandas()) == len(result.cells)


def test_lin_has_the_plateau_and_fair_pairs():
    result = nwsmrs.paper("lin2013", quick=True)
    variance = {key: cell.ours for key, cell in cells(result, "variance with 32").items()}
    assert variance["lin2013, QZ", "60 dB"] > 10 * variance["Bound (Eq. 8 to 10)", "60 dB"]
    assert variance["qz, refined", "60 dB"] == pytest.approx(
        variance["sgsd, refined", "60 dB"], rel=0.1
    )
    assert variance["sgsd, refined", "60 dB"] < variance["sgsd, unrefined", "60 dB"] / 3
    errors = cells(result, "RMS errors")
    assert errors["tCho", "Uncorrected"].paper == 111
    assert errors["tCho", "serrai2002"].ours < errors["tCho", "Uncorrected"].ours / 5


def test_li_needs_ringing_that_starts_as_a_sine():
    result = nwsmrs.paper("li2018", quick=True)
    sines, others = (
        {row: cell.ours for (row, column), cell in cells(result, kind).items() if "L2" in column}
        for kind in ("as a sine", "other phases")
    )
    assert sines["li2018"] < sines["Uncorrected"] / 2
    assert others["li2018"] > 2 * max(sines["li2018"], others["reference"])
    assert len(result.plot().axes) == 8


def test_doering_restores_the_rotating_phantom():
    bias = cells(nwsmrs.paper("doering2018", quick=True), "Fig. 4B")
    none, phased, top = (
        bias[way, "Mean"] for way in ("No correction", "Phase correction", "Compensated, top 15%")
    )
    assert (none.paper, phased.paper, top.paper) == (188, 58, 2)
    assert none.ours > phased.ours > 5 * abs(top.ours)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="name"):
        nwsmrs.paper("lin2014")
    with pytest.raises(ValueError, match="seed"):
        nwsmrs.paper("lin2013", seed=-1)
