"""Runs a recipe over chunks, here or on a Dask cluster, and keeps each finished one."""

import hashlib
import pkgutil
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from nwsmrs import _core
from nwsmrs.core.arrays import Booleans, Complexes, Integers, Reals, spectrum_in
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import MrsiOptions
from nwsmrs.core.version import __version__
from nwsmrs.io.grid import Grid
from nwsmrs.io.output import CHUNKS_PREFIX, writing
from nwsmrs.pipeline import run
from nwsmrs.pipeline.recipe import Recipe

Chunk: TypeAlias = dict[str, Any]
_CHUNK_VOXELS, _CHUNK_SAMPLES = 1024, 1 << 21
_PREVIEW_POINTS = 300
_PATIENCE_S, _POLL_S = 10.0, 0.25  # the first is time for a killed worker to be restarted
# A call that a machine without nwsmrs can unpickle, and that imports what a task needs.
_VERSION_THERE = pkgutil.resolve_name, f"{__name__}:__version__"


@dataclass(frozen=True)
class Work:
    """One chunk's input. It holds no file, and can be pickled."""

    fids: Complexes
    water: Complexes | None
    noise: Complexes | None
    mm_per_ratio: Reals
    shown: Booleans


class Store:
    """Finished chunks of one job. Those of any other job, or damaged ones, are computed again."""

    def __init__(self, folder: Path | None, key: str) -> None:
        self._folder = folder and folder / f"{CHUNKS_PREFIX}{key}"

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


def run_chunk(recipe: Recipe, work: Work, threads: int | None) -> Chunk:
    """Arrays with one row per voxel; `preview` has only those that are shown."""
    fitted = run.run(recipe, work.fids, work.water, work.noise, work.mm_per_ratio, threads)
    setup, shown = recipe.fitting.plain.fit, np.stack([fitted.data, fitted.fitted], 1)[work.shown]
    spectra = spectrum_in(np.nan_to_num(shown), setup.dwell_s, setup.band_hz, fill=1)[1].real
    single = np.dtype([(name, "f4") for name in fitted.rows.dtype.names or ()])
    with np.errstate(over="ignore"):
        return {
            "rows": fitted.rows.astype(single),
            "figures": fitted.figures,
            "preview": _as_bytes(spectra),
        }


def _as_bytes(spectra: Any) -> Any:
    """Each voxel's two curves on one scale, from 0 to 255."""
    group = -(-spectra.shape[-1] // _PREVIEW_POINTS)
    points = spectra.shape[-1] // group
    curves = spectra[..., : points * group].reshape(-1, 2, points, group).mean(-1)
    curves -= curves.min(axis=(1, 2), keepdims=True, initial=np.inf)
    return np.round(
        255 * curves / (curves.max(axis=(1, 2), keepdims=True, initial=0) + 1e-300)
    ).astype("u1")


def _check_version(found: Any, who: str) -> None:
    """`found` is the answer to `_VERSION_THERE`, or the error that it raised."""
    # A worker that has just gone costs no chunk.
    if found != __version__ and not isinstance(found, OSError):
        has = f"has nwsmrs {found}" if isinstance(found, str) else f"cannot load nwsmrs ({found})"
        raise InputError(
            f"{who} {has}. Install nwsmrs {__version__} for the scheduler and all workers, "
            "and restart them"
        )


def _slots(client: Any, checked: set[str]) -> int:
    """Two tasks for each thread. Workers may join at any time, and are checked when they do."""
    threads = client.nthreads()
    if new := sorted(threads.keys() - checked):
        for name, found in client.run(*_VERSION_THERE, workers=new, on_error="return").items():
            _check_version(found, f"the Dask worker {name}")
        checked.update(new)
    return 2 * sum(threads.values())


def _share_out(
    client: Any, recipe: Recipe, todo: list[int], load: Callable[[int], Work]
) -> Iterator[tuple[int, Chunk]]:
    waiting, last_seen = todo[::-1], time.monotonic()
    running: dict[Any, int] = {}
    checked: set[str] = set()
    finished: SimpleQueue[Any] = SimpleQueue()
    while waiting or running:
        if slots := _slots(client, checked):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _PATIENCE_S:
            raise InputError(
                f"the Dask cluster {'lost all its' if checked else 'has no'} workers, and none came "
                f"in {_PATIENCE_S:g} s. Start some with 'dask worker {client.scheduler.address}', or "
                "leave out --scheduler, and run again to resume"
            )
        # An adaptive cluster starts workers only once it has a task.
        while waiting and len(running) < max(slots, 1):
            index = waiting.pop()
            future = client.submit(run_chunk, recipe, load(index), 1, pure=False)
            running[future] = index
            future.add_done_callback(finished.put)
        with suppress(Empty):
            future = finished.get(timeout=_POLL_S)
            try:
                chunk = future.result(timeout=_PATIENCE_S)
            except TimeoutError:
                # A finished chunk may be lost with its worker before it is fetched.
                finished.put(future)
            else:
                yield running.pop(future), chunk


def _run_on_cluster(
    recipe: Recipe, todo: list[int], load: Callable[[int], Work], scheduler: str
) -> Iterator[tuple[int, Chunk]]:
    """Each task carries its samples, so workers need no disk and a lost one loses nothing."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask; install nwsmrs with [cluster]") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error})") from None
    with client:
        try:
            # The scheduler unpickles the tasks too.
            try:
                found = client.run_on_scheduler(*_VERSION_THERE)
            except (ImportError, AttributeError) as error:
                found = error
            _check_version(found, f"the Dask scheduler {scheduler}")
            yield from _share_out(client, recipe, todo, load)
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            message = f"{scheduler}: the cluster failed ({error!r}); run again to resume"
            raise InputError(message) from None


def run_grid(
    recipe: Recipe,
    grids: tuple[Grid, Grid | None],
    voxels: Integers,
    mm_per_ratio: Reals,
    shown: Booleans,
    settings: MrsiOptions,
    progress: bool,
    log: Log,
) -> Chunk:
    """All chunks as one. `mm_per_ratio` and `shown` have an entry for each of the `voxels`."""
    grid, water = grids
    size = settings["chunk"] or int(
        np.clip(_CHUNK_SAMPLES // (np.prod(grid.shape) * grid.scan.length), 1, _CHUNK_VOXELS)
    )
    spans, store = (
        [slice(first, first + size) for first in range(0, len(voxels), size)],
        Store(None, ""),
    )
    if settings["work"] is not None:
        key = hashlib.sha256(recipe.to_bytes() + voxels.tobytes() + mm_per_ratio.tobytes())
        key.update(np.asarray(grid.scan.noise if grid.scan.noise is not None else 0).tobytes())
        sources = [(own.fingerprint(), own.scan.axes) for own in grids if own]
        key.update(
            repr((__version__, _core.instruction_set(), sources, settings["conjugate"])).encode()
        )
        store = Store(Path(settings["work"]), key.hexdigest()[:24])
    done = {i: chunk for i, span in enumerate(spans) if (chunk := store.load(voxels[span]))}
    todo, resumed = (
        [i for i in range(len(spans)) if i not in done],
        sum(len(voxels[spans[i]]) for i in done),
    )
    if resumed:
        log.note(f"Resumed an earlier run, with {resumed} of {len(voxels)} voxels done.")

    def load(i: int) -> Work:
        own = voxels[spans[i]]
        return Work(
            grid.read(own),
            water.read(own) if water else None,
            grid.scan.noise,
            mm_per_ratio[spans[i]],
            shown[spans[i]],
        )

    if settings["scheduler"]:
        results = _run_on_cluster(recipe, todo, load, settings["scheduler"])
    else:
        results = ((i, run_chunk(recipe, load(i), settings["threads"])) for i in todo)
    with tqdm(total=len(voxels), initial=resumed, unit="voxel", disable=not progress) as bar:
        for i, chunk in results:
            store.keep(voxels[spans[i]], chunk)
            done[i] = chunk
            bar.update(len(chunk["rows"]))
    return {
        key: np.concatenate([done[i].pop(key) for i in range(len(spans))], dtype=first.dtype)
        for key, first in list(done[0].items())
    }
