"""A nameless file, for samples that need not fit in memory."""

import shutil
import tempfile
import weakref
from pathlib import Path
from threading import Lock
from typing import Any

from nwsmrs.core.errors import InputError
from nwsmrs.io.output import writing


class Scratch:
    """It lies `near` the results, since the system's own folder may be in memory."""

    def __init__(self, near: Path | None, needed_bytes: int, purpose: str) -> None:
        around = (near, *near.absolute().parents) if near else (Path(tempfile.gettempdir()),)
        self._folder = next(folder for folder in around if folder.is_dir())
        if needed_bytes > shutil.disk_usage(self._folder).free:
            raise InputError(
                f"{self._folder}: the disk is too full to {purpose} ({needed_bytes >> 20} MB)"
            )
        with writing(self._folder):
            self.file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        self.close = weakref.finalize(self, self.file.close)
        self._size, self._lock = 0, Lock()

    def append(self, content: Any) -> int:
        """Returns where it starts."""
        left, start = memoryview(content).cast("B"), self._size
        self._size += len(left)
        with writing(self._folder):
            self.file.seek(start)
            # An unbuffered write may stop short just before the disk is full.
            while left:
                left = left[self.file.write(left) :]
        return start

    def fill(self, out: Any, start: int) -> None:
        with self._lock:
            self.file.seek(start)
            self.file.readinto(out)
