"""Numbered tasks on this machine's threads or processes, or on a Dask cluster, with few under way at once."""

import pkgutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from nwsmrs.core.errors import InputError
from nwsmrs.core.version import __version__

_Done = TypeVar("_Done")
_Arguments: TypeAlias = Callable[[int], tuple[Any, ...]]
_PATIENCE_S, _POLL_S = 10.0, 0.25  # the first is time for a killed worker to be restarted
_MOST_TASKS_AT_ONCE = 4  # each holds its memory
_MOST_ON_WINDOWS = 60  # it waits on at most 63 handles, and the pool has some of its own
# A call that a machine without nwsmrs can unpickle, and that imports what a task needs.
_VERSION_THERE = pkgutil.resolve_name, f"{__name__}:__version__"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _as_finished(
    submit: Callable[[int], Any], todo: list[int], most: int, running: dict[Any, int]
) -> Iterator[tuple[int, Any]]:
    waiting = todo[::-1]
    while waiting or running:
        while waiting and len(running) < most:
            index = waiting.pop()
            running[submit(index)] = index
        # On Windows, Ctrl-C does not break a wait.
        for future in wait(running, _POLL_S, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def in_threads(
    work: Callable[..., _Done], todo: list[int], arguments: _Arguments, threads: int
) -> Iterator[tuple[int, _Done]]:
    """`work` gets its share of the threads as a last argument.

    Several tasks run at once, so that no core waits while one is read or is in Python.
    """
    count = min(threads, len(todo), _MOST_TASKS_AT_ONCE)
    if count < 2:
        yield from ((i, work(*arguments(i), threads)) for i in todo)
        return
    pool, share = ThreadPoolExecutor(count), -(-threads // count)
    try:
        yield from _as_finished(
            lambda i: pool.submit(work, *arguments(i), share), todo, count + 1, {}
        )
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(
    work: Callable[..., _Done], todo: list[int], arguments: _Arguments, count: int
) -> Iterator[tuple[int, _Done]]:
    """By loky, whose workers do not run the caller's script again as those of `multiprocessing` do."""
    from loky import ProcessPoolExecutor

    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    # Ctrl-C is the caller's to handle. The timeout ends workers whose caller was killed.
    deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    pool = ProcessPoolExecutor(count, timeout=_PATIENCE_S, env=_ONE_THREAD, **deaf)
    running: dict[Any, int] = {}
    try:
        yield from _as_finished(
            lambda i: pool.submit(work, *arguments(i)), todo, 2 * count, running
        )
    except BrokenExecutor:
        raise InputError(
            "a worker process died, perhaps for want of memory; run again with fewer --threads to resume"
        ) from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _check_version(found: Any, who: str) -> None:
    """`found` is the answer to `_VERSION_THERE`, or the error that it raised."""
    # A worker that has just gone costs no task.
    if found != __version__ and not isinstance(found, OSError):
        has = f"has nwsmrs {found}" if isinstance(found, str) else f"cannot load nwsmrs ({found})"
        raise InputError(
            f"{who} {has}. Install nwsmrs {__version__} for the scheduler and all workers, "
            "and restart them"
        )


def _slots(client: Any, checked: set[str]) -> int:
    """Two tasks for each thread. Workers may join at any time, and are checked when they do."""
    threads = client.nthreads()
    if new := sorted(threads.keys() - checked):
        for name, found in client.run(*_VERSION_THERE, workers=new, on_error="return").items():
            _check_version(found, f"the Dask worker {name}")
        checked.update(new)
    return 2 * sum(threads.values())


def _share_out(
    client: Any, work: Callable[..., _Done], todo: list[int], arguments: _Arguments
) -> Iterator[tuple[int, _Done]]:
    waiting, last_seen = todo[::-1], time.monotonic()
    running: dict[Any, int] = {}
    checked: set[str] = set()
    finished: SimpleQueue[Any] = SimpleQueue()
    while waiting or running:
        if slots := _slots(client, checked):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _PATIENCE_S:
            raise InputError(
                f"the Dask cluster {'lost all its' if checked else 'has no'} workers, and none came "
                f"in {_PATIENCE_S:g} s. Start some with 'dask worker {client.scheduler.address}', or "
                "leave out --scheduler, and run again to resume"
            )
        # An adaptive cluster starts workers only once it has a task.
        while waiting and len(running) < max(slots, 1):
            index = waiting.pop()
            future = client.submit(work, *arguments(index), pure=False)
            running[future] = index
            future.add_done_callback(finished.put)
        with suppress(Empty):
            future = finished.get(timeout=_POLL_S)
            try:
                done = future.result(timeout=_PATIENCE_S)
            except TimeoutError:
                # A finished task may be lost with its worker before it is fetched.
                finished.put(future)
            else:
                yield running.pop(future), done


def on_cluster(
    work: Callable[..., _Done], todo: list[int], arguments: _Arguments, scheduler: str
) -> Iterator[tuple[int, _Done]]:
    """Each task carries its arguments and hands back its result, so a lost worker loses nothing."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask; install nwsmrs with [cluster]") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error})") from None
    with client:
        try:
            # The scheduler unpickles the tasks too.
            try:
                found = client.run_on_scheduler(*_VERSION_THERE)
            except (ImportError, AttributeError) as error:
                found = error
            _check_version(found, f"the Dask scheduler {scheduler}")
            yield from _share_out(client, work, todo, arguments)
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            message = f"{scheduler}: the cluster failed ({error!r}); run again to resume"
            raise InputError(message) from None
