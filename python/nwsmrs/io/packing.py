"""gzip, by ISA-L where that is built for the platform: it is several times as fast as zlib."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import IO

try:
    _Packed, _Damaged = (
        import_module("isal.igzip").IGzipFile,
        import_module("isal.isal_zlib").error,
    )
except ImportError:
    _Packed, _Damaged = gzip.GzipFile, zlib.error


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    with _Packed(path, "rb") as file:
        try:
            yield file
        except _Damaged as error:
            raise OSError(error) from None


@contextmanager
def created(path: Path) -> Iterator[IO[bytes]]:
    """Packed if its name says so, with no name or time inside: equal content gives equal files."""
    with path.open("wb") as file:
        is_packed = path.suffix.lower() == ".gz"
        with _Packed("", "wb", 1, file, mtime=0) if is_packed else nullcontext(file) as content:
            yield content
