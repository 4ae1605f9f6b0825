"""One TCP connection that speaks MRD, with a deadline for each message."""

import socket
import time
from collections.abc import Iterator
from contextlib import suppress

from nwsmrs.core.errors import InputError
from nwsmrs.io.mrd.stream import Message, Reader, encoded

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 9002
ERROR = "ERROR: "
"""How a text message that ends a scan begins."""
WARNING = "WARNING: "
_LINGER_S = 2.0
POLL_S = 0.1
"""How soon a wait notices that the server stops."""
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)


class Link:
    def __init__(self, connection: socket.socket, timeout_s: float) -> None:
        self._socket, self.timeout_s, self._deadline = connection, timeout_s, 0.0
        self._is_cut_off = False
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read_into(self, buffer: memoryview) -> int:
        while (left_s := self._deadline - time.monotonic()) > 0:
            try:
                self._socket.settimeout(0 if self._is_cut_off else min(left_s, POLL_S))
                # A client may hold back its short close message until the rest is acknowledged.
                if _QUICK_ACK is not None:
                    self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
                return self._socket.recv_into(buffer)
            except TimeoutError:
                continue
            except OSError:
                return 0
        raise InputError(f"timed out: no whole message in {self.timeout_s:g} s")

    def cut_off(self) -> None:
        """Only what has arrived is still read. On Windows, `shutdown` would wake no reader."""
        self._is_cut_off = True

    def wait_afresh(self) -> None:
        self._deadline = time.monotonic() + self.timeout_s

    def receive(self, *, images: bool = False) -> Iterator[Message]:
        """The messages before the close message."""
        self.wait_afresh()
        for message in Reader(self._read_into, images=images):
            yield message
            self.wait_afresh()

    def send(self, *messages: Message) -> None:
        self._socket.settimeout(self.timeout_s)
        self._socket.sendall(encoded(messages))

    def close(self) -> None:
        """Closing on unread data would reset the connection, and might destroy our last words."""
        with self._socket, suppress(OSError, InputError):
            self._socket.shutdown(socket.SHUT_WR)
            self._deadline, scratch = time.monotonic() + _LINGER_S, memoryview(bytearray(1 << 16))
            while self._read_into(scratch):
                pass
