import gzip
import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path):
    """A fresh copy of what the release wrote, with its reports unpacked. See make.py."""
    folder = shutil.copytree(Path(__file__).parent / "files", tmp_path / "released")
    for packed in list(folder.rglob("report.html.gz")):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
        packed.unlink()
    return folder
