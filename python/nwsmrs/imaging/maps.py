"""Maps, each made when it is asked for."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from nwsmrs._arrays import Integers, Reals
from nwsmrs._errors import Status
from nwsmrs.fitting.results import Quantifier
from nwsmrs.imaging.job import SUMMARY


class Maps(Mapping[str, Reals]):
    """By the name of their file. Voxels that were not fitted are NaN, and `status` says why."""

    def __init__(
        self,
        grid: tuple[int, ...],
        voxels: Integers,
        names: tuple[str, ...],
        found: dict[str, Any],
        quantifier: Quantifier | None,
    ) -> None:
        self._grid, self._voxels, self._names, self._found = grid, voxels, names, found
        self._makers: dict[str, Callable[[], Any]] = {}
        if quantifier is not None:
            self._corrections = quantifier.referencing.corrections(names, quantifier.timing)
            with np.errstate(divide="ignore", invalid="ignore"):
                self._molar = quantifier.molar_per_ratio() / self._summary("water")
        for k, name in enumerate(names):
            self._makers[name] = partial(self._column, "amplitude", k)
            self._makers[f"{name}_sd"] = partial(self._column, "sd", k)
            if "tCr" in names:
                self._makers[f"{name}_per_tcr"] = partial(self._ratio, k)
            if quantifier is not None:
                self._makers[f"{name}_mm"] = partial(self._mm, k, "amplitude")
                self._makers[f"{name}_mm_sd"] = partial(self._mm, k, "sd")
        of_water = ("water", "water_sd", "b0", "linewidth") if quantifier is not None else ()
        for name in (*of_water, "snr", "lipid_removed"):
            self._makers[name] = partial(self._summary, name)
        self._makers["status"] = lambda: found["status"]

    def _column(self, kind: str, k: int) -> Reals:
        return self._found[kind][:, k]

    def _summary(self, name: str) -> Reals:
        return self._column("summary", SUMMARY.index(name))

    def _ratio(self, k: int) -> Reals:
        tcr = self._column("amplitude", self._names.index("tCr"))
        return self._column("amplitude", k) / np.where(tcr > 0, tcr, np.nan)

    def _mm(self, k: int, kind: str) -> Reals:
        parts = np.flatnonzero(self._corrections[k])
        factors = self._corrections[k, parts]
        if kind == "sd":
            return self._column("sd", k) * factors.mean() * self._molar
        return (self._found["amplitude"][:, parts] * factors).sum(axis=1) * self._molar

    def inside(self, name: str) -> Reals:
        """The values of the voxels within the mask."""
        values = self._makers[name]()
        return values if name == "status" else np.where(np.isfinite(values), values, np.nan)

    def __getitem__(self, name: str) -> Reals:
        size = int(np.prod(self._grid))
        whole: Any = (
            np.full(size, Status.OUTSIDE_MASK, np.uint8)
            if name == "status"
            else np.full(size, np.nan, np.float32)
        )
        whole[self._voxels] = self.inside(name)
        return whole.reshape(self._grid, order="F")

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)
