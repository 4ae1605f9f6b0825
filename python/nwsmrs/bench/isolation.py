"""Runs a contestant in a process of its own, so that a hang or a crash costs only its scores."""

import math
import os
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

import cloudpickle

from nwsmrs.bench.contestants import Contestant
from nwsmrs.bench.worker import Answer, Request

_LOADING_S = 60
_ONE_THREAD = {
    f"{pool}_THREADS": "1"
    for pool in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


class LoadError(Exception):
    """The method could not be imported, or sent to its process."""


class LostError(Exception):
    """The process is gone. `status` is "hung" or "crashed"."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


def _apart_with(handle: int) -> dict[str, Any]:
    """Starts a process in a group of its own, with this end of a pipe."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
        }
    return {"pass_fds": [handle], "start_new_session": True}


def _kill_all(process: subprocess.Popen[bytes]) -> None:
    """The method may have started processes of its own."""
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/f", "/t", "/pid", str(process.pid)], capture_output=True)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


class Isolated:
    def __init__(self, contestant: Contestant, timeout_s: float) -> None:
        try:
            load = cloudpickle.dumps(contestant.load)
        except Exception as error:
            raise LoadError(f"it cannot be sent to another process: {error}") from None
        self._timeout_s = timeout_s
        self._connection, theirs = Pipe()
        arguments = theirs.fileno(), math.ceil(timeout_s) + 2 * _LOADING_S
        paths = [str(path) for path in sys.path]
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"from nwsmrs.bench.worker import serve; serve{arguments}"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)},
                **_apart_with(theirs.fileno()),
            )
        try:
            loaded = self._ask(load, _LOADING_S)
            if loaded.error:
                raise LoadError(loaded.error)
            self.takes_navigators = loaded.takes_navigators
        except BaseException as error:
            self.close()
            raise LoadError(str(error)) if isinstance(error, LostError) else error from None

    def _ask(self, request: Any, timeout_s: float) -> Answer:
        try:
            self._connection.send(request)
            if self._connection.poll(timeout_s):
                return self._connection.recv()
        except (EOFError, OSError):
            self.close()
            message = f"its process ended with code {self._process.returncode}"
            raise LostError("crashed", message) from None
        self.close()
        raise LostError("hung", f"no answer within {timeout_s:g} s")

    def call(self, request: Request) -> Answer:
        return self._ask(request, self._timeout_s)

    def close(self) -> None:
        if self._process.returncode is None:
            _kill_all(self._process)
            self._process.wait()
        self._connection.close()
