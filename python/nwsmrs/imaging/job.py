"""What a worker needs to turn voxels into numbers. It holds no file, and can be pickled."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import Booleans, Complexes
from nwsmrs._sidebands import Removal
from nwsmrs.fitting.model import SpectrumModel
from nwsmrs.preprocess.kind import Axis
from nwsmrs.preprocess.separate import sideband_setup

SUMMARY = (
    "water",
    "water_sd",
    "b0",
    "linewidth",
    "snr",
    "lipid_removed",
    "shift",
    "noise",
    "baseline",
)
PREVIEW_POINTS = 300


@dataclass(frozen=True)
class Job:
    axis: Axis
    removal: Removal
    unsuppressed: bool
    model: SpectrumModel
    beside_lipid: SpectrumModel | None

    def digest(self) -> bytes:
        """Differs between jobs whose results could."""
        digest = hashlib.sha256()
        reference = self.removal.reference
        parts: list[Any] = [self.axis, self.unsuppressed, replace(self.removal, reference=None)]
        parts += [reference.frequency, reference.damping, reference._filters] if reference else []
        for model in filter(None, (self.model, self.beside_lipid)):
            parts += [model.names, *model._arguments]
        for part in parts:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.digest()

    def run(
        self, fids: Complexes, water: Complexes | None, shown: Booleans, threads: int
    ) -> dict[str, Any]:
        """Arrays with one row per voxel; `preview` only has those that are `shown`."""
        other = self.beside_lipid or self.model
        # What the fit beside lipid lacks keeps a row of zeros, and comes out as NaN.
        rows = np.array(
            [
                other._rows[other.names.index(n)] if n in other.names else 0 * other._rows[0]
                for n in self.model.names
            ]
        )
        amplitude, sd, summary, preview, status = _core.process_voxels(
            fids,
            water,
            self.unsuppressed,
            sideband_setup(fids.shape[-1], self.axis, self.removal),
            self.model._setup(),
            self.model._rows,
            self.beside_lipid._setup() if self.beside_lipid else None,
            rows,
            threads,
        )
        return {
            "amplitude": amplitude,
            "sd": sd,
            "summary": summary,
            "status": status.astype(np.uint8),
            "preview": _as_bytes(preview[shown]),
        }


def _as_bytes(spectra: Any) -> Any:
    """Each voxel's two curves on one scale, from 0 to 255."""
    group = -(-spectra.shape[-1] // PREVIEW_POINTS)
    points = spectra.shape[-1] // group
    curves = np.nan_to_num(
        spectra[..., : points * group].reshape(-1, 2, points, group).mean(-1, dtype=float)
    )
    curves -= curves.min(axis=(1, 2), keepdims=True, initial=np.inf)
    return np.round(
        255 * curves / (curves.max(axis=(1, 2), keepdims=True, initial=0) + 1e-300)
    ).astype(np.uint8)
