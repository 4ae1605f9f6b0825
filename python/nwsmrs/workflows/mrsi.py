"""One spectroscopic image, from raw voxels to maps."""

import hashlib
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nwsmrs._arrays import Booleans, Integers, Reals, one_of, thread_count, whole
from nwsmrs._core import instruction_set
from nwsmrs._errors import Flag, InputError, Log, Status
from nwsmrs._reference import MOST_TEACHERS
from nwsmrs._scan import Scan
from nwsmrs._version import __version__
from nwsmrs.imaging import chunks, masks
from nwsmrs.imaging.grid import Grid, open_grid
from nwsmrs.imaging.job import Job
from nwsmrs.imaging.maps import Maps
from nwsmrs.io import nifti
from nwsmrs.io.output import staged, write_csv, write_json
from nwsmrs.io.scans import PathLike
from nwsmrs.preprocess.combine import MAX_LENGTH, MIN_LENGTH, axis_of
from nwsmrs.workflows.grid_job import job_for, looks_unsuppressed
from nwsmrs.workflows.models import quantifier_for
from nwsmrs.workflows.products import record
from nwsmrs.workflows.settings import Settings, protocol_of, water_timing
from nwsmrs.workflows.svs import naming

_CHUNK_VOXELS, _CHUNK_SAMPLES = 1024, 1 << 21
_MOST_PREVIEWS = 12_000
_COLUMNS = {
    "amplitude": "",
    "amplitude_sd": "_sd",
    "per_tcr": "_per_tcr",
    "mm": "_mm",
    "mm_sd": "_mm_sd",
}


@dataclass(frozen=True, kw_only=True)
class MrsiSettings(Settings):
    mask: PathLike | Booleans | None = None
    lipid: str = "auto"
    scheduler: str | None = None
    chunk: int | None = None
    work: PathLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.lipid, "lipid", ("auto", "none"))
        if self.chunk is not None:
            whole(self.chunk, "chunk", 1, 1 << 20)

    def files(self) -> list[str]:
        own = (self.mask, *(() if self.tissue is None else self.tissue))
        return super().files() + [str(path) for path in own if isinstance(path, str | Path)]


@dataclass(frozen=True)
class MrsiResult:
    maps: Maps
    affine: Reals
    flags: tuple[Flag, ...]
    notes: tuple[str, ...]
    quality: dict[str, Any]
    _previews: tuple[Integers, Any] = field(repr=False)
    _inputs: tuple[str, ...] = field(repr=False)
    _store: chunks.Store = field(repr=False)

    def _medians(self) -> list[dict[str, Any]]:
        rows = []
        for name in (*self.maps._names, *(["water"] if "water" in self.maps else [])):
            values = {
                c: self.maps.inside(name + end)
                for c, end in _COLUMNS.items()
                if name + end in self.maps
            }
            rows.append(
                {"name": name}
                | {c: float(np.nanmedian(v)) for c, v in values.items() if np.isfinite(v).any()}
            )
        return rows

    def save(self, folder: PathLike) -> None:
        """Writes all files or none, and then forgets the chunks that were kept for resuming."""
        from nwsmrs.report.mrsi import mrsi_report

        with staged(Path(folder), inputs=self._inputs) as stage:
            (stage / "maps").mkdir()

            def write(name: str) -> None:
                file = re.sub(r"[^\w+-]", lambda match: f"%{ord(match[0]):x}", name)
                nifti.write_map(self.maps[name], self.affine, stage / "maps" / f"{file}.nii.gz")

            with ThreadPoolExecutor(
                min(thread_count(self.quality["settings"]["threads"]), 4)
            ) as pool:
                list(pool.map(write, self.maps))
            medians = self._medians()
            write_csv(stage / "results.csv", ("name", *_COLUMNS), medians)
            write_json(stage / "quality.json", self.quality)
            (stage / "report.html").write_text(
                mrsi_report(self, medians), encoding="utf-8", errors="replace"
            )
        self._store.discard()


def _spread(voxels: Integers, most: int) -> Integers:
    """At most so many, in an order that shares no period with the grid."""
    return (
        voxels
        if len(voxels) <= most
        else np.sort(np.random.default_rng(0).choice(voxels, most, replace=False))
    )


def _choose_voxels(
    grid: Grid, water: Grid | None, settings: MrsiSettings, log: Log
) -> tuple[Integers, Integers, bool]:
    """The voxels to process, a sample of strong ones, and whether the grid is unsuppressed."""
    scan, source = grid.scan, water or grid
    given = None if settings.mask is None else masks.on_grid(settings.mask, "mask", scan) > 0
    if given is not None and not given.any():
        raise InputError("the mask is empty")
    strength = masks.signal_strength(source, axis_of(source.scan), of_water=True)
    if given is not None:
        strength[~given] = 0
    most = int(np.clip(8 * _CHUNK_SAMPLES // (np.prod(grid.shape) * scan.length), 1, MOST_TEACHERS))
    sample = _spread(np.flatnonzero(masks.mask_from(strength, 0.5) & np.isfinite(strength)), most)
    unsuppressed = looks_unsuppressed(grid.read(sample), scan)
    if water is not None and not looks_unsuppressed(water.read(sample), water.scan):
        raise InputError(f"{water.scan.name}: not a water grid: its water is suppressed")
    if given is None and (unsuppressed or water):
        given = masks.mask_from(strength, 0.1)
        log.note("The mask is the voxels with over a tenth of the typical water signal.")
    elif given is None:
        given = masks.mask_from(masks.signal_strength(grid, axis_of(scan), of_water=False), 0.002)
        log.note(
            "The grid is water-suppressed and has no --water or --mask, so all voxels with "
            "any signal were fitted."
        )
    return np.flatnonzero(given), sample, unsuppressed


def _fractions(settings: MrsiSettings, scan: Scan, voxels: Integers) -> Any:
    if settings.tissue is None or all(isinstance(part, int | float) for part in settings.tissue):
        return settings.tissue_fractions()
    if len(settings.tissue) != 3:
        raise ValueError("tissue must be three maps: GM, WM and CSF")
    maps = np.array([masks.on_grid(part, "tissue", scan)[voxels] for part in settings.tissue])
    if maps.min() < -1e-3:
        raise InputError("the tissue maps hold negative fractions")
    total = maps.sum(axis=0)
    # Voxels with next to no brain in them get no concentration.
    return maps / np.where(
        maps[:2].sum(axis=0) > 0.05 * np.maximum(total, 0.1 * total.max()), total, np.nan
    )


def _run(
    job: Job,
    grid: Grid,
    water: Grid | None,
    voxels: Integers,
    shown: Booleans,
    length: int,
    settings: MrsiSettings,
    progress: bool,
    log: Log,
) -> tuple[dict[str, Any], chunks.Store]:
    size = settings.chunk or int(
        np.clip(_CHUNK_SAMPLES // (np.prod(grid.shape) * length), 1, _CHUNK_VOXELS)
    )
    spans = [slice(first, first + size) for first in range(0, len(voxels), size)]
    store = chunks.Store(None, "")
    if settings.work is not None:
        sources = [own.fingerprint() for own in (grid, water) if own]
        key = (
            job.digest()
            + repr(
                (__version__, instruction_set(), sources, settings.conjugate, grid.scan.axes)
            ).encode()
            + voxels.tobytes()
        )
        store = chunks.Store(Path(settings.work), hashlib.sha256(key).hexdigest()[:24])
    done = {i: chunk for i, span in enumerate(spans) if (chunk := store.load(voxels[span]))}
    todo = [i for i in range(len(spans)) if i not in done]
    resumed = sum(len(chunk["status"]) for chunk in done.values())
    if resumed:
        log.note(f"Resumed an earlier run, with {resumed} of {len(voxels)} voxels done.")

    def load(i: int) -> tuple[Any, Any, Any]:
        own = voxels[spans[i]]
        return grid.read(own, length), water.read(own, length) if water else None, shown[spans[i]]

    if settings.scheduler:
        results = chunks.run_on_cluster(job, todo, load, settings.scheduler)
    else:
        results = chunks.run_here(job, todo, load, thread_count(settings.threads))
    with tqdm(total=len(voxels), initial=resumed, unit="voxel", disable=not progress) as bar:
        for i, chunk in results:
            store.keep(voxels[spans[i]], chunk)
            done[i] = chunk
            bar.update(len(chunk["status"]))
    return {
        key: np.concatenate([done[i].pop(key) for i in range(len(spans))]) for key in list(done[0])
    }, store


def _judge(maps: Maps, log: Log) -> dict[str, Any]:
    counts = Counter(Status(code).describe() for code in maps.inside("status").tolist())
    total, fitted = sum(counts.values()), counts["ok"]
    if not fitted:
        raise InputError("no voxel within the mask could be fitted")
    if fitted < total:
        causes = ", ".join(f"{count} {cause}" for cause, count in counts.items() if cause != "ok")
        message = (
            f"{total - fitted} of {total} voxels have no result ({causes}); see the status map."
        )
        log.flag("failed_voxels", message, severe=fitted < 0.2 * total)
    snr = float(np.nanmedian(maps.inside("snr")))
    if snr < 5:
        log.flag(
            "low_snr",
            f"The median signal-to-noise ratio is only {snr:.1f}. If that is unexpected, the "
            "spectra may be mirrored: try --conjugate.",
            severe=snr < 3,
        )
    if fatty := int(np.nansum(maps.inside("lipid_removed"))):
        log.step("Nuisance peak removal", f"lipid, by HSVD, in {fatty} voxels")
        log.note(f"Lipid was removed in {fatty} voxels, which have no signals below 1.8 ppm.")
    width = float(np.nanmedian(maps.inside("linewidth"))) if "linewidth" in maps else np.nan
    return {"snr": snr, "water_linewidth_hz": width, "voxels": total, "fitted_voxels": fitted}


def _process(grid: Grid, water: Grid | None, settings: MrsiSettings, progress: bool) -> MrsiResult:
    scan, log = grid.scan, Log(notes=list(grid.scan.notes))
    length = min(scan.length, (water or grid).scan.length)
    if not MIN_LENGTH <= length <= MAX_LENGTH:
        raise InputError(f"{length} points; {MIN_LENGTH} to {MAX_LENGTH} are supported")
    if water is not None:
        masks.check_position(water.scan.name, water.scan.grid, water.scan.affine, scan)
        if abs(water.scan.dwell / scan.dwell - 1) > 1e-4 or water.shape[1] != grid.shape[1]:
            raise InputError(
                f"{water.scan.name}: its dwell time and coils must be those of the scan"
            )
        if length < scan.length:
            log.note(f"The water grid is shorter, so only the first {length} samples were used.")
    protocol = protocol_of(scan, settings, log)
    voxels, sample, unsuppressed = _choose_voxels(grid, water, settings, log)
    if unsuppressed and water is not None:
        log.note("The grid is unsuppressed, so its own water is the reference, not the water grid.")
        water, length = None, scan.length
    fractions = _fractions(settings, scan, voxels)
    of_water = water_timing(water.scan if water else None, protocol.timing, log)
    quantifier = quantifier_for(settings, protocol.timing, of_water, scan.mhz, fractions)
    for count, method in zip(grid.shape, ("Signal averaging", "RF coil combination"), strict=True):
        if count > 1:
            log.step(method, f"{count} in each voxel")
    water_sample = water.read(sample, length) if water else None
    job, basis = job_for(
        scan,
        grid.read(sample, length),
        water_sample,
        unsuppressed,
        protocol,
        settings,
        settings.lipid == "auto",
        log,
    )
    has_water = unsuppressed or water is not None
    if has_water:
        quantifier.referencing.corrections(job.model.names, quantifier.timing)
        quantifier.molar_per_ratio()
        quantifier.explain(log, fractions_given=fractions is not None)

    shown = np.isin(voxels, _spread(voxels, _MOST_PREVIEWS))
    found, store = _run(job, grid, water, voxels, shown, length, settings, progress, log)
    maps = Maps(scan.grid, voxels, job.model.names, found, quantifier if has_water else None)
    details = _judge(maps, log) | {
        "water_suppressed": not unsuppressed,
        "fit": {
            "basis": basis.origin,
            "signals": [n for n in job.model.names if n in job.model._owners],
            "ppm_range": job.model.ppm_range,
            "baseline_per_ppm": job.model._arguments[-1][0],
        },
        "constants": quantifier.referencing.used if has_water else {},
        "tissue_fractions": None
        if isinstance(fractions, np.ndarray)
        else quantifier.referencing.fractions(),
    }
    inputs = (scan.name, *([water.scan.name] if water else []), *settings.files())
    quality = record(scan, protocol, settings, log, details)
    return MrsiResult(
        maps,
        scan.affine,
        tuple(log.flags),
        tuple(log.notes),
        quality,
        (voxels[shown], found["preview"]),
        inputs,
        store,
    )


def mrsi(
    scan: PathLike | Scan,
    *,
    water: PathLike | Scan | None = None,
    progress: bool = False,
    **options: Any,
) -> MrsiResult:
    """Processes a 2D or 3D grid. `options` are those of the command, with times in seconds.

    With `work`, a folder, finished chunks are kept there, and a later call resumes from them.
    """
    settings = MrsiSettings.parse(options)
    work = None if settings.work is None else Path(settings.work)
    with ExitStack() as stack:

        def opened(source: PathLike | Scan) -> Grid:
            if isinstance(source, Scan) or str(source).lower().endswith((".nii", ".nii.gz")):
                own = source if isinstance(source, Scan) else Path(source)
                return stack.enter_context(
                    open_grid(own, settings.dwell, settings.mhz, settings.conjugate, work)
                )
            return Grid(settings.load(source)[0], False)

        grid, reference = opened(scan), None if water is None else opened(water)
        with naming(grid.scan):
            return _process(grid, reference, settings, progress)
