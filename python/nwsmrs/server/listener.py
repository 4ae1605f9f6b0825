"""The server: a thread for each connection."""

import itertools
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self, Unpack

from nwsmrs.core.arrays import PathLike, positive, whole
from nwsmrs.core.errors import InputError
from nwsmrs.core.options import GridFlip, Options, files_named, settled, takes
from nwsmrs.io.mrd.stream import package
from nwsmrs.io.output import writing
from nwsmrs.server.archive import Archive
from nwsmrs.server.job import warm_up
from nwsmrs.server.link import DEFAULT_HOST, DEFAULT_PORT, POLL_S, Link
from nwsmrs.server.request import ReplyStyle, server_settings
from nwsmrs.server.session import LOG, Session, refuse

MAX_CONNECTIONS = 64


class Server:
    """Listens from the moment it is made; as a context manager it answers in the background.

    Port 0 takes any free port. `timeout` is the longest wait for a message, in seconds. With
    `output`, each scan's raw data and report get a folder there. `feedback` reports on each
    transient as it arrives. `reply_style` "fire" answers as a Siemens console expects. `grid_flip`
    names the axes of a grid, such as "xy", that the scanner encodes in reverse.
    """

    @takes(Options)
    def __init__(
        self,
        *,
        host: str = DEFAULT_HOST,
        port: int = DEFAULT_PORT,
        output: PathLike | None = None,
        timeout: float = 120.0,
        feedback: bool = False,
        reply_style: ReplyStyle = "plain",
        grid_flip: GridFlip | None = None,
        **options: Unpack[Options],
    ) -> None:
        """The options hold for every scan."""
        package()
        for name in files_named(settled(Options, options)):
            if not Path(name).exists():
                raise InputError(f"{name}: no such file")
        self._options = dict(options) | server_settings(
            {"feedback": feedback, "reply_style": reply_style, "grid_flip": grid_flip}
        )
        self._timeout_s = min(positive(timeout, "timeout"), 1e6)
        self._output = None if output is None else Path(output)
        address = host, whole(port, "port", 0, 65535)
        if self._output:
            with writing(self._output):
                self._output.mkdir(parents=True, exist_ok=True)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server(address, family=family, backlog=MAX_CONNECTIONS)
        except OSError as error:
            cause = str(error.strerror or error).partition(" (while attempting")[0]
            raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
        self._socket.settimeout(POLL_S)
        self.host, self.port = self._socket.getsockname()[:2]
        self._stopping = threading.Event()
        self._background: threading.Thread | None = None
        self._open: dict[threading.Thread, Link] = {}

    def __enter__(self) -> Self:
        self._background = threading.Thread(target=self.run, daemon=True)
        self._background.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        """Scans that have arrived whole are still answered; the others are cut off."""
        self._stopping.set()
        if self._background:
            self._background.join()

    def run(self) -> None:
        """Answers until `stop` is called, or Ctrl-C."""
        numbers = itertools.count(1)
        try:
            warm_up()
            LOG.info("listening on %s:%d", self.host, self.port)
            while not self._stopping.is_set():
                try:
                    connection = self._socket.accept()[0]
                except TimeoutError:
                    continue
                except OSError as error:
                    LOG.warning("cannot accept a connection: %s", error.strerror)
                    self._stopping.wait(POLL_S)
                    continue
                self._admit(connection, next(numbers))
        finally:
            self._socket.close()
            for link in self._open.values():
                link.cut_off()
            for thread in self._open:
                with suppress(RuntimeError):
                    thread.join()

    def _admit(self, connection: socket.socket, number: int) -> None:
        self._open = {thread: own for thread, own in self._open.items() if thread.is_alive()}
        link = Link(connection, self._timeout_s)
        if len(self._open) >= MAX_CONNECTIONS:
            with connection:
                refuse(link, number, f"the server is busy with {MAX_CONNECTIONS} connections")
            return
        thread = threading.Thread(target=self._talk, args=(link, number), daemon=True)
        self._open[thread] = link
        thread.start()

    def _talk(self, link: Link, number: int) -> None:
        try:
            archive = Archive(self._output, number, anonymise=bool(self._options.get("anonymise")))
            Session(link, number, self._options, archive).run()
        finally:
            link.close()


class _ServerOptions(Options, total=False):
    host: str
    port: int
    output: PathLike | None
    timeout: float
    feedback: bool
    reply_style: ReplyStyle
    grid_flip: GridFlip | None


@takes(Options)
def serve(**options: Unpack[_ServerOptions]) -> None:
    """Answers MRD clients until it is interrupted. `host`, `port`, `output`, `timeout`, `feedback`,
    `reply_style` and `grid_flip` are those of `Server`."""
    Server(**options).run()
