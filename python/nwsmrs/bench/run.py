"""The benchmark: every contestant on every case."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

from tqdm import tqdm

from nwsmrs.analyses.results import BenchResult
from nwsmrs.bench import machine, ringing_scores
from nwsmrs.bench.contestants import BUILT_IN, REMOVERS, Contestant, Method, Remover, imported
from nwsmrs.bench.isolation import Isolated, LoadError, LostError
from nwsmrs.bench.pairs import Pair, measured_cases
from nwsmrs.bench.problems import Case, WaterCase, cases
from nwsmrs.bench.ringing import RingingCase, simulated_cases
from nwsmrs.bench.scores import score
from nwsmrs.bench.worker import Answer, Request
from nwsmrs.core.arrays import one_of, positive, whole
from nwsmrs.core.errors import InputError
from nwsmrs.core.scores import Score, SidebandScore

# A slow method stops early in a case, once it has used this long and made this many trials.
_CASE_BUDGET_S, _FEWEST_TRIALS = 5.0, 5
# The same for a remover. Each of its trials scores a whole spectrum, so it needs fewer.
_QUICK_REMOVAL_BUDGET_S, _FEWEST_REMOVALS = 0.2, 2
_LOSSES_IN_A_ROW = 2

_Case = TypeVar("_Case")
_Row = TypeVar("_Row")


def _compete(
    contestant: Contestant,
    all_cases: Sequence[_Case],
    timeout_s: float,
    scored: Callable[[Isolated, _Case, _Case | None], _Row],
    lost: Callable[[_Case, str, str], _Row],
) -> Iterator[_Row]:
    """`scored` also gets the case that its process did before; `lost`, a status and its reason."""
    process, losses, status, before = None, 0, "", None
    try:
        for case in all_cases:
            if losses == _LOSSES_IN_A_ROW:
                yield lost(case, status, f"not run: it {status} in the cases before")
                continue
            try:
                if process is None:
                    process, before = Isolated(contestant, timeout_s), None
                yield scored(process, case, before)
                losses, before = 0, case
            except LostError as error:
                process, losses, status = None, losses + 1, error.status
                yield lost(case, status, str(error))
    finally:
        if process is not None:
            process.close()


def _decompositions(
    contestant: Contestant, all_cases: Sequence[Case], timeout_s: float
) -> Iterator[Score]:
    name, whole_grids = contestant.name, contestant.whole_grids

    def scored(process: Isolated, case: Case, before: Case | None) -> Score:
        def call(fid: Any, is_first: bool) -> Answer:
            arguments = fid, case.dwell, case.rank
            return process.call(Request(arguments, wants_lines=not whole_grids, is_first=is_first))

        if before is None:
            # What a first call loads or compiles counts neither as time nor as memory.
            call(case.fids[:8] if whole_grids else case.fids[0, :-2], True)
        # A method may keep its workspace for the next case of this size, so the peak runs on.
        is_new = before is None or (before.problem, before.length) != (case.problem, case.length)
        answers: list[Answer] = []
        deadline = time.monotonic() + _CASE_BUDGET_S
        for fid in [case.fids] * 3 if whole_grids else case.fids:
            answers.append(call(fid, is_new and not answers))
            if time.monotonic() > deadline and (whole_grids or len(answers) >= _FEWEST_TRIALS):
                break
        return score(name, case, answers, whole_grids)

    def lost(case: Case, status: str, message: str) -> Score:
        return Score(name, case.problem, case.length, case.snr_db, status, message=message)

    own = [case for case in all_cases if isinstance(case, WaterCase) or not whole_grids]
    return _compete(contestant, own, timeout_s, scored, lost)


def _removals(
    contestant: Contestant, all_cases: Sequence[RingingCase], timeout_s: float, budget_s: float
) -> Iterator[SidebandScore]:
    def scored(process: Isolated, case: RingingCase, before: RingingCase | None) -> SidebandScore:
        together = process.takes_navigators
        keywords = {"navigators": case.navigators} if together else {}

        def call(fid: Any) -> Answer:
            return process.call(Request((fid, case.dwell, case.mhz), keywords))

        if before is None:
            # Short, since a slow method would spend as long on this as on a case.
            call(case.fids[:2] if together else case.fids[0, :128])
        answers: list[Answer] = []
        deadline = time.monotonic() + budget_s
        for fid in [case.fids] if together else case.fids:
            answers.append(call(fid))
            if time.monotonic() > deadline and len(answers) % _FEWEST_REMOVALS == 0:
                break
        return ringing_scores.score(contestant.name, case, answers, together)

    lost = partial(ringing_scores.unscored, contestant.name)
    return _compete(contestant, all_cases, timeout_s, scored, lost)


def _named(given: Any, option: str) -> Mapping[str, Any]:
    if callable(given):
        return {getattr(given, "__name__", "method"): given}
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{option} must be a function, or a mapping of names to functions")
    return given or {}


def _entered(name: str, method: Any, option: str, taken: Sequence[Contestant]) -> Contestant:
    if not isinstance(name, str) or not name.strip() or name in (c.name for c in taken):
        raise ValueError(f"{option}: {name!r} cannot be a name; it is empty or taken")
    if isinstance(method, str) and ":" in method:
        return Contestant(name, partial(imported, method))
    if not callable(method):
        raise ValueError(f"{option}: {method!r} is no function, FILE.py:NAME or MODULE:NAME")
    return Contestant(name, lambda: method)


def _chosen(
    names: Iterable[str] | None, option: str, built_in: Sequence[Contestant]
) -> list[Contestant]:
    known = {contestant.name: contestant for contestant in built_in}
    names = [names] if isinstance(names, str) else names or ()
    return [known[one_of(name, option, known)] for name in dict.fromkeys(names)]


def benchmark(
    methods: Mapping[str, Method | str] | Method | None = None,
    *,
    removers: Mapping[str, Remover | str] | Remover | None = None,
    pairs: Iterable[Pair] = (),
    quick: bool = False,
    against: Iterable[str] | None = None,
    sidebands: Iterable[str] | None = None,
    trials: int | None = None,
    timeout: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> BenchResult:
    """Scores decomposition methods and sideband removers on seeded problems with known truth.

    `methods` adds the caller's own: `method(fid, dwell, rank)` returns the frequencies (Hz),
    dampings (1/s) and complex amplitudes. So does `removers`: `remover(fid, dwell, mhz)` returns
    the FID without sidebands. Removers are also scored on `pairs` of measured scans, each
    `(suppressed, unsuppressed)` as paths or scans, which two navigators may follow.

    `against` names built-in decompositions, and `sidebands` built-in removers. With either, only
    those named run; by default all do. A call that takes over `timeout` seconds is scored as hung.
    """
    methods, removers = _named(methods, "methods"), _named(removers, "removers")
    contestants = [_entered(*entry, "methods", BUILT_IN) for entry in methods.items()]
    cleaners = [_entered(*entry, "removers", REMOVERS) for entry in removers.items()]
    everyone = against is None and sidebands is None
    contestants += BUILT_IN if everyone else _chosen(against, "against", BUILT_IN)
    cleaners += REMOVERS if everyone else _chosen(sidebands, "sidebands", REMOVERS)
    if not contestants and not cleaners:
        raise ValueError("methods, removers, against and sidebands leave no contestant")
    trials = whole((20 if quick else 100) if trials is None else trials, "trials", 5, 2000)
    timeout = positive((10 if quick else 60) if timeout is None else timeout, "timeout")
    if timeout > 86400:
        raise ValueError("timeout must be at most 86400 seconds")
    seed = whole(seed, "seed", 0, 2**63 - 1)
    measured = measured_cases(pairs, seed)
    if measured and not cleaners:
        raise ValueError(
            "pairs score sideband removers, and none is named in sidebands or removers"
        )
    all_cases = list(cases(quick, trials, seed)) if contestants else []
    ringing = [*simulated_cases(quick, trials, seed), *measured] if cleaners else []

    absent = {
        c.name: "not installed" for c in contestants if c.package and not find_spec(c.package)
    }
    present = [contestant for contestant in contestants if contestant.name not in absent]
    budget_s = _QUICK_REMOVAL_BUDGET_S if quick else _CASE_BUDGET_S
    scores: list[Score] = []
    removals: list[SidebandScore] = []
    # A contestant, what the caller gave for it, its runs, and the table for their rows.
    entries: list[tuple[Contestant, Any, Iterator[Any], list[Any]]] = [
        *(
            (c, methods.get(c.name), _decompositions(c, all_cases, timeout), scores)
            for c in present
        ),
        *(
            (c, removers.get(c.name), _removals(c, ringing, timeout, budget_s), removals)
            for c in cleaners
        ),
    ]
    # The caller's own go first, so that one that does not load is reported at once.
    entries.sort(key=lambda entry: entry[1] is None)
    with tqdm(entries, unit="method", leave=False, disable=None if progress else True) as bar:
        for contestant, source, runs, rows in bar:
            bar.set_description(contestant.name)
            try:
                rows += runs
            except LoadError as error:
                if contestant.package is None:
                    label = source if isinstance(source, str) else contestant.name
                    raise InputError(f"{label}: cannot load the method: {error}") from None
                absent[contestant.name] = f"does not load ({error})"
    versions = machine.versions(c.package for c in present if c.package)
    settings: dict[str, Any] = {
        "quick": quick,
        "trials": trials,
        "timeout_s": timeout,
        "seed": seed,
    }
    settings["pairs"] = [list(case.names) for case in measured]
    return BenchResult(
        tuple(scores), absent, machine.hardware(), versions, settings, tuple(removals)
    )
