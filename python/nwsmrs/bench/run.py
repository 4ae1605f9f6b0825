"""The benchmark: every contestant on every case."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib.util import find_spec

from tqdm import tqdm

from nwsmrs.analyses.results import BenchResult
from nwsmrs.bench import machine
from nwsmrs.bench.contestants import BUILT_IN, Contestant, Method, imported
from nwsmrs.bench.isolation import Isolated, LoadError, LostError
from nwsmrs.bench.problems import Case, WaterCase, cases
from nwsmrs.bench.scores import score
from nwsmrs.bench.worker import Answer
from nwsmrs.core.arrays import one_of, positive, whole
from nwsmrs.core.errors import InputError
from nwsmrs.core.scores import Score

# A slow method stops early in a case, once it has used this long and made this many trials.
_CASE_BUDGET_S, _FEWEST_TRIALS = 5.0, 5
_LOSSES_IN_A_ROW = 2


def _answers(process: Isolated, case: Case, whole_grids: bool, is_new_size: bool) -> list[Answer]:
    answers: list[Answer] = []
    deadline = time.monotonic() + _CASE_BUDGET_S
    for fid in [case.fids] * 3 if whole_grids else case.fids:
        # A method may keep its workspace for the next case of this size, so the peak runs on.
        is_first = is_new_size and not answers
        answers.append(process.call(fid, case.dwell, case.rank, is_first=is_first))
        if time.monotonic() > deadline and (whole_grids or len(answers) >= _FEWEST_TRIALS):
            break
    return answers


def _compete(
    contestant: Contestant, all_cases: Sequence[Case], timeout_s: float
) -> Iterator[Score]:
    name, whole_grids = contestant.name, contestant.whole_grids
    process, losses, status, size = None, 0, "", None
    try:
        for case in all_cases:
            if whole_grids and not isinstance(case, WaterCase):
                continue
            lost = partial(Score, name, case.problem, case.length, case.snr_db)
            if losses == _LOSSES_IN_A_ROW:
                yield lost(status, message=f"not run: it {status} in the cases before")
                continue
            try:
                if process is None:
                    process, size = Isolated(contestant, timeout_s), None
                    # What a first call loads or compiles counts neither as time nor as memory.
                    warm_up = case.fids[:8] if whole_grids else case.fids[0, :-2]
                    process.call(warm_up, case.dwell, case.rank, is_first=True)
                answers = _answers(process, case, whole_grids, size != (case.problem, case.length))
                losses, size = 0, (case.problem, case.length)
                yield score(name, case, answers, whole_grids)
            except LostError as error:
                process, losses, status = None, losses + 1, error.status
                yield lost(status, message=str(error))
    finally:
        if process is not None:
            process.close()


def _entered(name: str, method: Method | str) -> Contestant:
    if not isinstance(name, str) or not name.strip() or name in (c.name for c in BUILT_IN):
        raise ValueError(f"methods: {name!r} cannot be a name; it is empty or taken")
    if isinstance(method, str) and ":" in method:
        return Contestant(name, partial(imported, method))
    if not callable(method):
        raise ValueError(f"methods: {method!r} is no function, FILE.py:NAME or MODULE:NAME")
    return Contestant(name, lambda: method)


def benchmark(
    methods: Mapping[str, Method | str] | Method | None = None,
    *,
    quick: bool = False,
    against: Iterable[str] | None = None,
    trials: int | None = None,
    timeout: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> BenchResult:
    """Scores decomposition methods on seeded problems with known truth.

    `methods` adds the caller's own: `method(fid, dwell, rank)` returns the frequencies (Hz),
    dampings (1/s) and complex amplitudes. `against` names the built-in contestants, by default all
    that are installed. A call that takes over `timeout` seconds is scored as hung.
    """
    if callable(methods):
        methods = {getattr(methods, "__name__", "method"): methods}
    if not isinstance(methods, Mapping | None):
        raise ValueError("methods must be a function, or a mapping of names to functions")
    known = {contestant.name: contestant for contestant in BUILT_IN}
    chosen = known if against is None else [against] if isinstance(against, str) else against
    contestants = [_entered(*entry) for entry in (methods or {}).items()]
    contestants += [known[one_of(name, "against", known)] for name in dict.fromkeys(chosen)]
    if not contestants:
        raise ValueError("methods and against leave no contestant")
    trials = whole((20 if quick else 100) if trials is None else trials, "trials", 5, 2000)
    timeout = positive((10 if quick else 60) if timeout is None else timeout, "timeout")
    if timeout > 86400:
        raise ValueError("timeout must be at most 86400 seconds")
    all_cases = list(cases(quick, trials, whole(seed, "seed", 0, 2**63 - 1)))

    scores: list[Score] = []
    absent = {
        c.name: "not installed" for c in contestants if c.package and not find_spec(c.package)
    }
    present = [contestant for contestant in contestants if contestant.name not in absent]
    with tqdm(present, unit="method", leave=False, disable=None if progress else True) as bar:
        for contestant in bar:
            bar.set_description(contestant.name)
            try:
                scores += _compete(contestant, all_cases, timeout)
            except LoadError as error:
                if contestant.package is None:
                    source = (methods or {}).get(contestant.name)
                    label = source if isinstance(source, str) else contestant.name
                    raise InputError(f"{label}: cannot load the method: {error}") from None
                absent[contestant.name] = f"does not load ({error})"
    versions = machine.versions(c.package for c in present if c.package)
    settings = {"quick": quick, "trials": trials, "timeout_s": timeout, "seed": seed}
    return BenchResult(tuple(scores), absent, machine.hardware(), versions, settings)
