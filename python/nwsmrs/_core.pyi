from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Band: TypeAlias = tuple[float, float]

MAX_LENGTH: int

def instruction_set() -> str: ...
def supported_instruction_sets() -> list[str]: ...
def decompose(
    fid: _Array, dwell_s: float, rank: int, method: int, threads: int, /
) -> tuple[_Array, _Array, _Array, _Array, _Array, _Array]: ...
def remove_water(
    fid: _Array, dwell_s: float, band_hz: _Band, rank: int, threads: int, /
) -> _Array: ...
def fit_voigt(
    fid: _Array, dwell_s: float, band_hz: _Band, threads: int, /
) -> tuple[_Array, _Array]: ...
def coil_weights(transients: _Array, noise: _Array | None = None, /) -> _Array: ...
def average(
    transients: _Array, dwell_s: float, band_hz: _Band, max_shift_hz: float, threads: int, /
) -> tuple[_Array, _Array, _Array, _Array, _Array]: ...
def repair_first_samples(fid: _Array, dwell_s: float, /) -> tuple[_Array, int]: ...

class RunningAverage:
    def __init__(
        self, length: int, coils: int, dwell_s: float, band_hz: _Band, max_shift_hz: float, /
    ) -> None: ...
    def add_noise(self, noise: _Array, /) -> None: ...
    def add(self, fids: _Array, /) -> tuple[float, float, float, float, bool, int]: ...
    def kept(self) -> int: ...
    def average(self) -> _Array: ...

class CoilCombiner:
    def __init__(self, length: int, coils: int, /) -> None: ...
    def add_noise(self, noise: _Array, /) -> None: ...
    def add(self, fids: _Array, /) -> None: ...
    def solve(self) -> _Array: ...
    def combine(self, fids: _Array, /) -> _Array: ...

class SidebandSetup:
    def __init__(
        self, length: int, dwell_s: float, method: int, half_width_hz: float, search_hz: _Band, /
    ) -> None: ...
    def set_lin(self, delta: float, paper_rule: bool, /) -> None: ...
    def set_reference(
        self, signals: _Array, damping_per_s: Sequence[float], order: int, truncation: int, /
    ) -> None: ...

def learn_carriers(
    excesses: _Array,
    weight: _Array,
    noise_sd: float,
    dwell_s: float,
    half_width_hz: float,
    components: int,
    order: int,
    /,
) -> tuple[list[complex], list[list[complex]]]: ...
def qz(pencils: _Array, threads: int, /) -> tuple[_Array, _Array, _Array, _Array, _Array]: ...
def sgsd(
    matrices: _Array, threads: int, /
) -> tuple[_Array, _Array, _Array, _Array, _Array, _Array]: ...
def separate(
    fid: _Array, setup: SidebandSetup, wanted: set[str], threads: int, /
) -> dict[str, Any]: ...

class FitSetup:
    def __init__(
        self,
        basis: _Array,
        dwell_s: float,
        mhz: float,
        group: Sequence[int],
        expected: Sequence[float],
        signed_signals: int,
        groups: Sequence[tuple[float, float, float, float]],
        priors: Sequence[tuple[Sequence[float], Sequence[float]]],
        band_hz: _Band,
        max_shift_hz: float,
        baseline_per_ppm: _Band,
        /,
    ) -> None: ...

def fit(
    setup: FitSetup,
    fid: _Array,
    lineshape: _Array | None,
    noise_shape: _Array | None,
    threads: int,
    /,
) -> tuple[_Array, _Array, _Array, _Array, _Array, _Array]: ...
def fit_series(
    setup: FitSetup,
    fids: _Array,
    lineshape: _Array | None,
    noise_shapes: _Array,
    b_values: Sequence[float],
    decay_of: Sequence[int],
    lowest_adc: Sequence[float],
    priors: Sequence[tuple[int, int, float, float]],
    baseline_per_ppm: float,
    shared: Sequence[float],
    own: Sequence[float],
    /,
) -> tuple[list[float], _Array, int]: ...
def process_voxels(
    fids: _Array,
    water: _Array | None,
    unsuppressed: bool,
    sidebands: SidebandSetup,
    plain: FitSetup,
    rows: _Array,
    beside_lipid: FitSetup | None,
    lipid_rows: _Array,
    threads: int,
    /,
) -> tuple[_Array, _Array, _Array, _Array, _Array]: ...
def combine_voxels(fids: _Array, dwell_s: float, max_shift_hz: float, /) -> _Array: ...
