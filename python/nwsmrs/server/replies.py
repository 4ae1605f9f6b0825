"""Results as MRD images and their metadata."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nwsmrs.core.scan import Scan
from nwsmrs.core.version import __version__
from nwsmrs.io.mrd.grid import placement
from nwsmrs.io.mrd.stream import package

REPLY_FORMAT = 1
_FIRST_MAPS = ("tNAA", "tCr", "tCho")


def _table(result: Any) -> dict[str, str]:
    """`NAME.COLUMN` for each number that could be formed."""
    rows = {name: vars(row) for name, row in result.estimates.items()}
    for name, adc in getattr(result, "adc", {}).items():
        rows[name] = rows.get(name, {}) | {"adc": adc.adc, "adc_sd": adc.adc_sd}
    return {
        f"{name}.{column}": repr(float(value))
        for name, row in rows.items()
        for column, value in row.items()
        if isinstance(value, float) and math.isfinite(value)
    }


def _verdict(result: Any) -> dict[str, Any]:
    lists = {"Warnings": [str(flag) for flag in result.flags], "Notes": list(result.notes)}
    return {"Reliable": int(result.reliable)} | {k: lines for k, lines in lists.items() if lines}


class Replies:
    """`conjugate` returns FIDs to the client's own sense of rotation."""

    def __init__(self, first_acquisition: Any, *, conjugate: bool) -> None:
        self._first, self._conjugate, self._count = first_acquisition, conjugate, 0

    def _image(self, content: str, array: Any, scan: Scan, meta: dict[str, Any]) -> Any:
        mrd, self._count = package(), self._count + 1
        fields, fov_mm = placement(scan.affine, scan.grid)
        image = mrd.Image.from_array(
            array,
            acquisition=self._first,
            transpose=False,
            image_type=mrd.IMTYPE_COMPLEX if array.dtype.kind == "c" else mrd.IMTYPE_REAL,
            image_index=1,
            image_series_index=self._count,
            field_of_view=fov_mm,
            **fields,
        )
        image.meta = {
            "Content": content,
            "SequenceDescriptionAdditional": content,
            "ImageComments": "Research use only",
            "ImageProcessingHistory": ["nwsmrs", __version__],
            "ReplyFormat": REPLY_FORMAT,
            **meta,
        }
        return image

    def _fids(self, content: str, scan: Scan, meta: dict[str, Any]) -> Any:
        """Time runs along x, and conditions along y."""
        fids = scan.fid.conj() if self._conjugate else scan.fid
        fids = fids.reshape(-1, scan.length).astype(np.complex64)
        axis = {"DwellTime_s": scan.dwell, "SpectrometerFrequency_MHz": scan.mhz}
        return self._image(content, fids, scan, {"DataRole": "Spectroscopy"} | axis | meta)

    def of_svs(self, result: Any) -> Iterator[Any]:
        names = ("snr", "linewidth_hz", "water_linewidth_hz", "transients", "rejected_transients")
        quality = {n: result.quality[n] for n in names if math.isfinite(result.quality[n])}
        meta = _verdict(result) | quality | _table(result)
        yield self._fids("metabolites", result.metabolites, meta)
        for name in ("water", "difference"):
            if (scan := getattr(result, name)) is not None:
                yield self._fids(name, scan, {})

    def of_diffusion(self, result: Any) -> Iterator[Any]:
        weighting = {"BValues": result.b.tolist()}
        meta = _verdict(result) | weighting | _table(result)
        yield self._fids("metabolites", result.metabolites, meta)
        if result.water is not None:
            yield self._fids("water", result.water, weighting)

    def of_mrsi(self, result: Any, scan: Scan) -> Iterator[Any]:
        summary = _verdict(result) | _table(result)
        for name in sorted(result.maps, key=lambda name: name not in _FIRST_MAPS):
            values = np.asarray(result.maps[name], np.float32).T
            yield self._image(name, values, scan, {"DataRole": "Image"} | summary)
            summary = {"Reliable": summary["Reliable"]}
