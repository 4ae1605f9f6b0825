"""Simulated transitions on disk. A cache that is missing, damaged or read-only only costs time."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from nwsmrs.core.arrays import Complexes

# Raise it whenever the simulation would give other numbers.
_FORMAT = 1
_MOST_FILES = 200
_DIGEST_BYTES = 32


def _folder() -> Path:
    if own := os.environ.get("NWSMRS_CACHE"):
        return Path(own)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nwsmrs"


def _store(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        partial = Path(scratch) / path.name
        partial.write_bytes(content)
        partial.replace(path)
    by_age = sorted(path.parent.glob("*.lines"), key=lambda entry: entry.stat().st_mtime)
    for old in by_age[:-_MOST_FILES]:
        old.unlink()


def cached(key: str, compute: Callable[[], Complexes]) -> Complexes:
    """The flat array that `compute` gives. A file is its checksum and then the raw numbers."""
    label = f"{_FORMAT} {key}".encode()
    name = hashlib.sha256(label).hexdigest()[:32] + ".lines"
    with suppress(OSError, RuntimeError):
        content = (_folder() / name).read_bytes()
        digest, numbers = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(label + numbers).digest() == digest:
            return np.frombuffer(numbers, "<c16")
    values = compute().astype("<c16").ravel()
    with suppress(OSError, RuntimeError):
        numbers = values.tobytes()
        _store(_folder() / name, hashlib.sha256(label + numbers).digest() + numbers)
    return values
