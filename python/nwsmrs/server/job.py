"""One scan's work: as much as can be done while it arrives, and the rest when it ends."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs.analyses.diffusion import diffusion
from nwsmrs.analyses.mrsi import mrsi
from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import Complexes
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.options import DiffusionOptions, MrsiOptions, Options, declared, settled
from nwsmrs.core.scan import Scan
from nwsmrs.io.mrd.collect import Collector
from nwsmrs.io.mrd.config import listed
from nwsmrs.io.mrd.header import Header
from nwsmrs.io.mrd.stream import Message
from nwsmrs.kernels.lines import Sampling
from nwsmrs.kernels.motion import compensate_motion
from nwsmrs.kernels.running import Accumulator
from nwsmrs.pipeline import run
from nwsmrs.pipeline.decide.basis import bases_for
from nwsmrs.pipeline.decide.protocol import protocols_of
from nwsmrs.pipeline.decide.unused import tell_anatomy_unused, unused
from nwsmrs.pipeline.record import applied, with_doubts
from nwsmrs.server.fire import FireReplies
from nwsmrs.server.replies import Replies
from nwsmrs.server.request import Request, server_settings

NAME = "scan"
_PROBE_DWELL_S = 1e-3
_OF_GRIDS = {name for name, option in declared(MrsiOptions).items() if option.remote}


class Job:
    def __init__(self, request: Request, header: Header, options: dict[str, Any]) -> None:
        """`options` are the server's; the client's override them."""
        self.config, given = request.config, options | request.options
        self._own, self._asked, self._log = server_settings(given), request.options, Log()
        self._options = {name: value for name, value in given.items() if name not in self._own}
        self._wants_feedback = self._own["feedback"] and self.config != "mrsi"
        if request.unknown:
            self.pass_over(f"Unknown options had no effect: {listed([*request.unknown])}.")
        names = sorted(set(self._options) - set(declared(Options)))
        self._of_mrsi = {n: self._options.pop(n) for n in names if n in _OF_GRIDS}
        self._of_diffusion = {n: self._options.pop(n) for n in names if n not in _OF_GRIDS}
        # The config may not be known yet, and each command refuses what is not for it.
        of_svs = dict.fromkeys(("interleaved", "editing", "edit_duration"))
        settled(DiffusionOptions, self._options | self._of_diffusion | of_svs)
        self._settings = settled(Options, self._options)
        self._options.pop("anatomy", None)
        self.collector = Collector(header, NAME, self._settings["dwell"], self._settings["mhz"])
        self._coils: _core.CoilCombiner | None = None
        self._running: Accumulator | None = None

    def pass_over(self, message: str) -> None:
        self._log.flag("unused_option", message)

    def add(self, acquisition: Any) -> dict[str, Any] | None:
        """Returns the feedback on this transient, if it is wanted."""
        fids = self.collector.add(acquisition)
        if fids is None:
            return None
        if len(self.collector.fids) == 1:
            self._prepare(fids)
        # Combining would hide that a coil clipped, so then `svs` gets the coils themselves.
        if self._coils is not None and _is_clipped(fids):
            self._coils = None
        if self._coils is not None:
            self._coils.add(fids)
        if self._running is None:
            return None
        reading = self._running.add(fids.conj() if self._settings["conjugate"] else fids)
        values = {k: v if v == v else None for k, v in asdict(reading).items()}
        return {"transient": self._running.count, **values}

    def _prepare(self, fids: Complexes) -> None:
        coils, length = fids.shape
        if length < _core.SHORTEST_SCAN:
            raise InputError(f"{length} points; at least {_core.SHORTEST_SCAN} are needed")
        if self.config in ("svs", "auto") and coils > 1:
            self._coils = _core.CoilCombiner(length, coils)
        scan = self.collector.voxel_scan(bvals=())
        if self._wants_feedback:
            self._running = Accumulator(scan.dwell, max_shift=2 * _core.MAX_DRIFT_PPM * scan.mhz)
            if scan.noise is not None:
                noise = scan.noise.conj() if self._settings["conjugate"] else scan.noise
                self._running.add_noise(noise)
        if self.config == "diffusion" or self.collector.header.bvals:
            # Numba compiles or loads its loops at their first use.
            compensate_motion(np.tile(_probe(), (4, 1)), _PROBE_DWELL_S)
        # The basis is cached once it is made. What is wrong with the header is reported at the end,
        # when the raw data is safe.
        with suppress(ValueError):
            sampling = Sampling(length, length, scan.dwell, scan.mhz)
            for protocol in protocols_of(scan, self._settings, Log()):
                bases_for(self._settings, protocol, sampling, Log())

    def _combined(self) -> Scan:
        """The scan that `svs` would make of the coils, from the sums that were kept up."""
        collector, coils = self.collector, self._coils
        # Zero-filling is trimmed before the coils' noise is measured, so it voids those sums.
        if coils is None or not any(fids[:, -8:].any() for fids in collector.fids):
            return collector.voxel_scan()
        if (noise := collector.noise()) is not None:
            coils.add_noise(noise)
        coils.solve()
        scan = collector.voxel_scan(combined=[coils.combine(fids) for fids in collector.fids])
        step = f"{len(collector.fids[0])} coils, weighted by sensitivity over noise"
        steps = {"ProcessingApplied": applied([("RF coil combination", step)])}
        return replace(scan, header=scan.header | steps)

    def _noting_unused(self, result: Any) -> Any:
        reason = f"the config is {self.config}"
        if self.config != "diffusion":
            unused(self._of_diffusion, self._of_diffusion, reason, self._log)
        if self.config != "mrsi":
            unused(self._of_mrsi, self._of_mrsi, reason, self._log)
        # The server's own flags hold for scans of every kind, but a client's are for this one.
        if self._asked.get("feedback") and not self._wants_feedback:
            self.pass_over(f"feedback had no effect: {reason}.")
        if self._asked.get("grid_flip") not in (None, "none") and self.config != "mrsi":
            self.pass_over(f"grid_flip had no effect: {reason}.")
        tell_anatomy_unused(self._settings, self._log)
        return with_doubts(result, self._log)

    def finish(self) -> tuple[Any, Iterator[Message]]:
        """The result, and the messages that tell it."""
        collector, bvals = self.collector, self._of_diffusion.get("bvals")
        is_grid = collector.is_grid()
        if self.config == "auto":
            weighted = len(set(collector.header.bvals if bvals is None else bvals)) > 1
            self.config = "mrsi" if is_grid else "diffusion" if weighted else "svs"
        if is_grid and self.config != "mrsi":
            raise InputError("the scan is phase-encoded; use the config mrsi")
        result: Any
        grid = None
        if self.config == "svs":
            result = svs(self._combined(), **self._options)
        elif self.config == "mrsi":
            result = mrsi(grid := collector.grid_scan(self._own), **self._options, **self._of_mrsi)
        elif collector.header.bvals if bvals is None else bvals:
            options = {name: value for name, value in self._of_diffusion.items() if name != "bvals"}
            result = diffusion(collector.voxel_scan(bvals=bvals), **self._options, **options)
        else:
            raise InputError("no b-values: list them in the XML header, or as bvals in the config")
        result = self._noting_unused(result)
        style = FireReplies if self._own["reply_style"] == "fire" else Replies
        replies = style(collector, conjugate=self._settings["conjugate"])
        return result, replies.of(self.config, result, grid)


def _is_clipped(fids: Complexes) -> bool:
    """The pipeline's own check, on the coils that can hold the largest part or magnitude."""
    peaks = abs(fids.view(np.float32)).max(axis=1)
    loudest = fids[peaks >= 0.7 * peaks.max()]
    found = run.combine_coils(loudest[None, :, None], None, None, 1)
    return bool(found.figures["clipped_samples"][0])


def _probe() -> Complexes:
    t = np.arange(256) * _PROBE_DWELL_S
    lines = {0: 1e4, -325: 3, -200: 2, -178: 2}
    fid = np.random.default_rng(0).normal(0, 0.01, len(t)).astype(complex)
    for hz, size in lines.items():
        fid += size * np.exp((2j * np.pi * hz - 20) * t)
    return fid


def warm_up() -> None:
    """Loads what the first scan would otherwise wait for."""
    with suppress(ValueError):
        svs(Scan(_probe(), _PROBE_DWELL_S, 123.2), model="singlets")
