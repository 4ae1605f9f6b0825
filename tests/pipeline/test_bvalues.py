"""b-values as scanners report them and as programs save them."""

from dataclasses import replace

import numpy as np
import pytest

import nwsmrs
from nwsmrs.core.log import Log
from nwsmrs.pipeline.decay.bvalues import weighting_of

B = [0, 500, 1000, 3000]


def weighting(count, bvals=None, gradients=None, **listed):
    scan = nwsmrs.Scan(
        np.ones((count, 64)), 1e-3, 123, axes=("DIM_DYN",), header={"dim_5_header": listed}
    )
    log = Log()
    return weighting_of(scan, bvals, gradients, (0.011, 0.168), log), list(log.notes)


def jittered(nominal, transients=16):
    b = np.repeat(nominal, transients)
    return abs(b + np.random.default_rng(3).choice([-5, 0, 5], len(b)))


@pytest.mark.parametrize(
    "b",
    [
        jittered(B),
        np.repeat(B, 16) + np.tile([0, 5], 32),
        np.repeat(B, 16) * np.random.default_rng(0).uniform(0.98, 1.02, 64),
    ],
    ids=["steps of 5", "alternating", "proportional"],
)
@pytest.mark.parametrize("source", ["bvals", "Bval"])
def test_jitter_is_one_condition_at_the_mean(b, source):
    found, notes = weighting(64, **{source: b.tolist()})
    assert found.b == pytest.approx(b.reshape(4, 16).mean(axis=1))
    assert found.condition.tolist() == np.repeat(range(4), 16).tolist()
    assert len(notes) == 1 and "jitter" in notes[0]


@pytest.mark.parametrize(
    "designed",
    [
        [0, 10, 1000],
        [0, 5, 10, 20, 50, 100, 800],
        [0, 1000, 1020, 3000, 3050],
        [0, *range(900, 1100, 5)],
    ],
)
def test_designed_values_stay_apart(designed):
    found, notes = weighting(8 * len(designed), np.tile(designed, 8))
    assert found.b.tolist() == designed and not notes


def test_jitter_with_directions():
    vectors = np.repeat([[1, 1, 0], [1, 1, 0], [0, 0, 1], [-1, -1, 0], [0, 0, 1]], 16, axis=0)
    vectors = vectors + np.random.default_rng(0).uniform(-0.01, 0.01, vectors.shape)
    b = jittered([0, 1000, 1000, 3000, 3000])
    found, _ = weighting(80, Bval=b.tolist(), Bvec=vectors.tolist())
    assert found.direction.tolist() == [-1, 0, 1, 0, 1] and len(set(found.b)) == 3
    assert np.bincount(found.condition).tolist() == [16] * 5


def test_jitter_alone_is_no_series():
    with pytest.raises(nwsmrs.InputError, match="single b-value"):
        weighting(16, jittered([1000]))


def test_jitter_leaves_the_adc():
    scan = nwsmrs.simulate.diffusion_scan(b=B, transients=8, length=512, noise=1).scan
    flat = replace(
        scan, fid=scan.fid.reshape(32, -1), axes=("DIM_DYN",), header={"EchoTime": 0.037}
    )
    plain, found = (nwsmrs.diffusion(flat, bvals=b) for b in (np.repeat(B, 8), jittered(B, 8)))
    assert found.adc["tNAA"].adc == pytest.approx(plain.adc["tNAA"].adc, rel=0.005)


@pytest.mark.parametrize(
    "text",
    [
        ",b\n0,0\n1,500\n2,1000\n3,3000\n",
        ",0\n0,0\n1,500\n2,1000\n3,3000\n",
        ",b\n7,0\n2,500\n5,1000\n3,3000\n",
        ",0,1,2,3\n0,0,500,1000,3000\n",
        "0,0.0\n1,500.0\n2,1000.0\n3,3000.0\n",
        "step,b\r\n1,0\r\n2,500\r\n3,1000\r\n4,3000\r\n",
        '"","x"\n"1",0\n"2",500\n"3",1000\n"4",3000\n',
        '"";"x"\n"1";0\n"2";0,5\n"3";1\n"4";3\n',
        '"x"\n"1" 0\n"2" 500\n"3" 1000\n"4" 3000\n',
        "\tb\n0\t0\n1\t500\n2\t1000\n3\t3000\n",
        ",b\n,0\n,500\n,1000\n,3000\n",
        "b\tstep\n0\t1\n500\t2\n1000\t3\n3000\t4\n",
        ";0\n;500\n;1000\n;3000\n",
        "b, ms/µm²\n0,0\n0,5\n1,0\n3,0\n",
    ],
)
def test_an_index_column_is_passed_over(text, tmp_path):
    (tmp_path / "b.csv").write_bytes(text.encode())
    assert weighting(4, tmp_path / "b.csv")[0].b.tolist() == B


def test_gradients_with_and_without_an_index(tmp_path):
    (tmp_path / "plain").write_text("0,0,0\n1,10,0\n2,20,0\n")
    (tmp_path / "indexed").write_text(",x,y,z\n0,0,0,0\n1,1,10,0\n2,2,20,0\n")
    right = nwsmrs.b_value(np.outer([0, 1, 2], [1e-3, 1e-2, 0]), 0.011, 0.168)
    for name in ("plain", "indexed"):
        assert weighting(3, gradients=tmp_path / name)[0].b == pytest.approx(right)


@pytest.mark.parametrize(
    ("text", "count", "cause"),
    [
        ("0,107\n1,427\n2,668\n3,962\n", 4, "'3,962'"),
        ("1 0\n2 500\n3 1000\n", 6, "holds 3"),
        (',b\n0,107\n1,427\n2,"1,710"\n', 3, "thousands"),
        (",b\n0,\n1,\n2,\n", 3, "holds 0"),
    ],
)
def test_an_index_is_never_taken_for_values(text, count, cause, tmp_path):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(nwsmrs.InputError, match=cause):
        weighting(count, tmp_path / "b.csv")
