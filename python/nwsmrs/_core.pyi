from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Band: TypeAlias = tuple[float, float]
_Fields: TypeAlias = dict[str, bytes]
_Named: TypeAlias = dict[str, Any]

MAX_LENGTH: int
SHORTEST_SCAN: int
LONGEST_SCAN: int
NARROWEST_SCAN_PPM: float
MAX_COILS: int
WATER_PPM: float
WATER_HALF_WIDTH_PPM: float
LIN2013_WINDOW: int
WATER_HALF_WIDTH_HZ: float
WATER_SEARCH_PPM: float
MAX_DRIFT_PPM: float
MAX_SHIFT_PPM: float
LIPID_EDGE_PPM: float
SINGLET_RANGE_PPM: _Band
USUAL_MM: list[float]
HIGHEST_LEVEL: tuple[float, float]
RANK: int
FIT_RANGE_PPM: _Band
BASELINE_PER_PPM: _Band
SHARED_PARAMETERS: int
EXTRA_WIDTH_HZ: float
OTHER_WIDTH_HZ: float
WING_WIDTH_PPM: float
RECIPE_FORMAT: int
RECIPE_MAGIC: bytes
CHECKS: list[dict[str, str]]

class Group:
    shift_sd_hz: float
    def __init__(self, shift_sd_hz: float, width_mean_hz: float, width_sd_hz: float) -> None: ...

def sharp_group(mhz: float, extra_width_hz: float, /) -> Group: ...
def broad_group(mhz: float, /) -> Group: ...
def wing_ppm(high_ppm: float, /) -> float: ...
def lowest_ppm(wanted: float, water_ppm: float, dwell_s: float, mhz: float, /) -> float: ...
def aliases(dwell_s: float, half_width_hz: float, /) -> bool: ...
def latest_top(length: int, dwell_s: float, /) -> int: ...
def instruction_set() -> str: ...
def supported_instruction_sets() -> list[str]: ...
def decompose(fid: _Array, dwell_s: float, rank: int, method: int, threads: int, /) -> _Named: ...
def remove_water(
    fid: _Array, dwell_s: float, band_hz: _Band, rank: int, threads: int, /
) -> _Array: ...
def fit_voigt(
    fid: _Array, dwell_s: float, band_hz: _Band, threads: int, /
) -> tuple[_Array, _Array]: ...
def offsets(
    transients: _Array, dwell_s: float, band_hz: _Band, max_shift_hz: float, /
) -> tuple[_Array, _Array]: ...

class RunningAverage:
    def __init__(
        self, length: int, coils: int, dwell_s: float, band_hz: _Band, max_shift_hz: float, /
    ) -> None: ...
    def add_noise(self, noise: _Array, /) -> None: ...
    def add(self, fids: _Array, /) -> _Named: ...
    def kept(self) -> int: ...
    def average(self) -> _Array: ...

class CoilCombiner:
    def __init__(self, length: int, coils: int, /) -> None: ...
    def add_noise(self, noise: _Array, /) -> None: ...
    def add(self, fids: _Array, /) -> None: ...
    def solve(self) -> None: ...
    def combine(self, fids: _Array, /) -> _Array: ...

def learn_carriers(
    excesses: _Array,
    weight: _Array,
    noise_sd: float,
    dwell_s: float,
    half_width_hz: float,
    components: int,
    order: int,
    /,
) -> tuple[_Array, int]: ...
def qz(pencils: _Array, threads: int, /) -> tuple[_Array, _Array, _Array, _Array, _Array]: ...
def sgsd(matrices: _Array, threads: int, /) -> _Named: ...
def separate(fid: _Array, setup: _Fields, wanted: set[str], threads: int, /) -> _Named: ...
def check_fit(setup: _Fields, /) -> None: ...
def baseline_share(t_s: _Array, per_ppm: _Array, mhz: float, /) -> _Array: ...
def fit(
    setup: _Fields,
    fid: _Array,
    lineshape: _Array | None,
    noise_shape: _Array | None,
    rows: _Array,
    threads: int,
    /,
) -> _Named: ...
def fit_series(
    setup: _Fields,
    fids: _Array,
    lineshapes: _Array | None,
    noise_shapes: _Array,
    b_values: Sequence[float],
    decay_of: Sequence[int],
    lowest_adc: Sequence[float],
    priors: Sequence[dict[str, float]],
    baseline_per_ppm: float,
    shape_means: Sequence[float],
    shape_sds: Sequence[float],
    shared: Sequence[float],
    own: Sequence[float],
    /,
) -> tuple[list[float], _Array, int, tuple[_Array, _Array, _Array]]: ...
def new_figures(count: int, /) -> _Array: ...
def tallest(fid: _Array, dwell_s: float, mhz: float, band_hz: _Band, /) -> tuple[float, float]: ...
def water_over_singlets(fid: _Array, dwell_s: float, mhz: float, water_hz: float, /) -> float: ...
def cycle_halves(fids: _Array, dwell_s: float, mhz: float, /) -> list[int]: ...
def water_threshold(fids: _Array, /) -> float: ...
def combine_coils(
    fids: _Array, water: _Array, noise: _Array | None, figures: _Array, threads: int, /
) -> tuple[_Array, _Array]: ...
def average(
    setup: _Fields, fids: _Array, water: _Array, figures: _Array, threads: int, /
) -> _Named: ...
def separate_water(
    setup: _Fields,
    fids: _Array,
    water: _Array | None,
    eddy: _Array | None,
    figures: _Array,
    threads: int,
    /,
) -> _Named: ...
def fit_voxels(
    setup: _Fields,
    fids: _Array,
    water: _Array,
    noise_shape: _Array,
    mm_per_ratio: _Array,
    figures: _Array,
    in_detail: bool,
    threads: int,
    /,
) -> _Named: ...
def run_voxels(
    recipe: _Fields,
    fids: _Array,
    water: _Array,
    noise: _Array | None,
    mm_per_ratio: _Array,
    shown: _Array,
    keeps_spectra: bool,
    figures: _Array,
    threads: int,
    /,
) -> _Named: ...
def judge(figures: _Array, mhz: float, /) -> _Array: ...
