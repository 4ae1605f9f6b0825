"""A file is refused before memory is taken for what its header claims."""

import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest

import nwsmrs
from nwsmrs.cli import main
from signals import noise

GRID = (2, 2, 1)
READERS = {
    "scan": lambda path, _: nwsmrs.load_scan(path),
    "grid": lambda path, _: nwsmrs.mrsi(path),
    "water": lambda path, grid: nwsmrs.mrsi(grid, water=path),
    "mask": lambda path, grid: nwsmrs.mrsi(grid, mask=path),
    "tissue": lambda path, grid: nwsmrs.mrsi(grid, tissue=[path] * 3),
}


@pytest.fixture
def grid():
    return nwsmrs.Scan(noise(0, *GRID, 64), 5e-4, 123.2)


@pytest.fixture
def whole(grid, tmp_path):
    nwsmrs.save_scan(grid, tmp_path / "whole.nii")
    return (tmp_path / "whole.nii").read_bytes()


def claiming(content, shape):
    header = nib.Nifti2Header(content[:540])
    header.set_data_shape(shape)
    return header.binaryblock + content[540:]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("kind", ["tiny", "tiny packed", "plausible packed"])
def test_a_huge_claim_takes_no_memory(reader, kind, whole, grid, tmp_path):
    path = tmp_path / ("cut.nii" if kind == "tiny" else "cut.nii.gz")
    if kind == "plausible packed":
        start = claiming(whole, (64, 64, 16, 2048)) + np.random.default_rng(0).bytes(3 << 20)
        path.write_bytes(gzip.compress(start, 1)[:-1000])
    else:
        start = claiming(whole, (128, 128, 128, 4096))[:2000]
        path.write_bytes(start if kind == "tiny" else gzip.compress(start))
    # The modules load on first use, which is not what is measured.
    assert nwsmrs.mrsi and nwsmrs.load_scan
    tracemalloc.start()
    try:
        with pytest.raises(nwsmrs.InputError, match=r"cut\.nii.*cut off"):
            READERS[reader](path, grid)
        assert tracemalloc.get_traced_memory()[1] < 50 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("command", ["svs", "mrsi", "diffusion"])
def test_one_missing_byte_is_exit_2(command, whole, tmp_path, capsys):
    (tmp_path / "cut.nii").write_bytes(whole[:-1])
    assert main([command, str(tmp_path / "cut.nii"), "-o", str(tmp_path / "out")]) == 2
    assert "cut.nii: the file is cut off" in capsys.readouterr().err


@pytest.mark.parametrize(
    "pack",
    [
        lambda content: gzip.compress(content[:1000]) + gzip.compress(content[1000:]),
        lambda content: gzip.compress(content + bytes(16)),
        lambda content: gzip.compress(content) + bytes(512),
    ],
    ids=["in parts", "padded inside", "padded outside"],
)
def test_a_whole_file_need_not_end_with_its_size(pack, whole, grid, tmp_path):
    (tmp_path / "packed.nii.gz").write_bytes(pack(whole))
    np.testing.assert_array_equal(nwsmrs.load_scan(tmp_path / "packed.nii.gz").fid, grid.fid)
