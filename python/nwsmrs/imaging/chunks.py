"""Runs a job over chunks, here or on a Dask cluster, and keeps each finished one."""

import shutil
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from nwsmrs._arrays import Integers
from nwsmrs._errors import InputError
from nwsmrs.imaging.job import Job
from nwsmrs.io.output import writing

Chunk: TypeAlias = dict[str, Any]
Loader: TypeAlias = Callable[[int], tuple[Any, Any, Any]]
_PREFIX = "chunks-v1-"


class Store:
    """Finished chunks of one job. Those of any other job, or damaged ones, are computed again."""

    def __init__(self, folder: Path | None, key: str) -> None:
        self._folder = folder and folder / f"{_PREFIX}{key}"

    def _path(self, voxels: Integers) -> Path | None:
        return self._folder and self._folder / f"{voxels[0]}-{voxels[-1]}.npz"

    def load(self, voxels: Integers) -> Chunk | None:
        if (path := self._path(voxels)) is None:
            return None
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            path.open("rb") as file,
            np.load(file) as content,
        ):
            return dict(content)
        return None

    def keep(self, voxels: Integers, chunk: Chunk) -> None:
        if (path := self._path(voxels)) is None:
            return
        partial = path.with_suffix(".part")
        with writing(path.parent.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **chunk)
            partial.replace(path)

    def discard(self) -> None:
        if self._folder is not None:
            for own in self._folder.parent.glob(f"{_PREFIX}*"):
                shutil.rmtree(own, ignore_errors=True)
            with suppress(OSError):
                self._folder.parent.rmdir()


def run_here(job: Job, todo: list[int], load: Loader, threads: int) -> Iterator[tuple[int, Chunk]]:
    for index in todo:
        yield index, job.run(*load(index), threads)


def run_on_cluster(
    job: Job, todo: list[int], load: Loader, scheduler: str
) -> Iterator[tuple[int, Chunk]]:
    """Each task carries its samples, so workers need no disk and a lost one loses nothing."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask; install nwsmrs with [cluster]") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error})") from None
    with client:
        waiting = todo[::-1]
        running: dict[Any, int] = {}
        finished = as_completed(loop=client.loop)
        while waiting or running:
            slots = 2 * max(sum(client.nthreads().values()), 1)
            while waiting and len(running) < slots:
                index = waiting.pop()
                future = client.submit(Job.run, job, *load(index), 1, pure=False)
                running[future] = index
                finished.add(future)
            future = next(finished)
            try:
                chunk = future.result()
            except (KilledWorker, CancelledError, OSError) as error:
                message = f"{scheduler}: the cluster failed ({error!r}); run again to resume"
                raise InputError(message) from None
            yield running.pop(future), chunk
