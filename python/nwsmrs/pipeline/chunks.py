"""Runs a recipe over chunks, here or on a Dask cluster, and keeps each finished one."""

import hashlib
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from nwsmrs import _core
from nwsmrs.core.arrays import Booleans, Integers, Reals, thread_count
from nwsmrs.core.log import Log
from nwsmrs.core.options import MrsiOptions
from nwsmrs.core.version import __version__
from nwsmrs.io.grid import Grid
from nwsmrs.io.output import CHUNKS_PREFIX, writing
from nwsmrs.io.spectra import Chunks
from nwsmrs.pipeline import workers
from nwsmrs.pipeline.recipe import Recipe
from nwsmrs.pipeline.voxels import run_voxels, spectra_of

Chunk: TypeAlias = dict[str, Any]
_CHUNK_VOXELS, _CHUNK_SAMPLES = 1024, 1 << 21
_CHUNKS_IN_STEP = 4
# Options that change a chunk, though neither its file nor the recipe shows them.
_OF_THE_SAMPLES = ("conjugate", "grid_flip", "hamming", "psf", "save_spectra")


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


def run_grid(
    recipe: Recipe,
    grids: tuple[Grid, Grid | None],
    voxels: Integers,
    mm_per_ratio: Reals,
    shown: Booleans,
    settings: MrsiOptions,
    progress: bool,
    log: Log,
) -> tuple[Chunk, dict[str, Chunks]]:
    """All chunks as one, and their spectra if those are wanted.

    `mm_per_ratio` and `shown` have an entry for each of the `voxels`.
    """
    grid, water = grids
    near = None if settings["work"] is None else Path(settings["work"])
    spectra = {
        name: Chunks(near, len(voxels), grid.scan.length)
        for name in spectra_of(recipe) * settings["save_spectra"]
    }
    size = settings["chunk"] or int(
        np.clip(_CHUNK_SAMPLES // (np.prod(grid.shape) * grid.scan.length), 1, _CHUNK_VOXELS)
    )
    # So that the chunks which run side by side end together.
    count = -(-len(voxels) // size)
    if count > 1 and not settings["chunk"]:
        size = -(-len(voxels) // (count + -count % _CHUNKS_IN_STEP))
    spans = [slice(first, first + size) for first in range(0, len(voxels), size)]
    store = Store(None, "")
    if near is not None:
        key = hashlib.sha256(recipe.to_bytes() + voxels.tobytes() + mm_per_ratio.tobytes())
        key.update(np.asarray(grid.scan.noise if grid.scan.noise is not None else 0).tobytes())
        sources = [(own.fingerprint(), own.scan.axes) for own in grids if own]
        options = [value for name, value in settings.items() if name in _OF_THE_SAMPLES]
        key.update(repr((__version__, _core.instruction_set(), sources, options)).encode())
        store = Store(near, key.hexdigest()[:24])
    done: dict[int, Chunk] = {}

    def finish(i: int, chunk: Chunk) -> None:
        for name, kept in spectra.items():
            kept.add(voxels[spans[i]], chunk.pop(name))
        done[i] = chunk

    for i, span in enumerate(spans):
        if earlier := store.load(voxels[span]):
            finish(i, earlier)
    todo, resumed = (
        [i for i in range(len(spans)) if i not in done],
        sum(len(voxels[spans[i]]) for i in done),
    )
    if resumed:
        log.note(f"Resumed an earlier run, with {resumed} of {len(voxels)} voxels done.")

    def arguments(i: int) -> tuple[Any, ...]:
        """They hold no file, and can be pickled."""
        own, span = voxels[spans[i]], spans[i]
        fids = grid.read(own), water.read(own) if water else None
        return recipe, *fids, grid.scan.noise, mm_per_ratio[span], shown[span], bool(spectra)

    if address := settings["scheduler"]:
        results = workers.on_cluster(run_voxels, todo, lambda i: (*arguments(i), 1), address)
    else:
        results = workers.in_threads(run_voxels, todo, arguments, thread_count(settings["threads"]))
    with tqdm(total=len(voxels), initial=resumed, unit="voxel", disable=not progress) as bar:
        for i, chunk in results:
            store.keep(voxels[spans[i]], chunk)
            finish(i, chunk)
            bar.update(len(chunk["rows"]))
    return {
        key: np.concatenate([done[i].pop(key) for i in range(len(spans))], dtype=first.dtype)
        for key, first in list(done[0].items())
    }, spectra
