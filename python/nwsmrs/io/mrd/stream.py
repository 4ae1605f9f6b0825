"""MRD messages from and to bytes. Every length is checked before anything is allocated for it."""

import ctypes
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib import import_module
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from nwsmrs.core.errors import InputError

MAX_TEXT_BYTES = 1 << 24
MAX_IMAGE_BYTES = 1 << 30
MAX_COILS = 256
MAX_TRAJECTORY_DIMENSIONS = 16
_CONFIG_NAME_BYTES = 1024
_IMAGE_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}


class Kind(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    ACQUISITION = 1008
    IMAGE = 1022
    WAVEFORM = 1026


@dataclass(frozen=True)
class Message:
    kind: Kind
    content: Any = None
    """Text, the header's bytes, or an object of the `ismrmrd` package."""


CLOSE = Message(Kind.CLOSE)


@cache
def package() -> Any:
    """The optional `ismrmrd` package."""
    try:
        # Importing it turns on every warning of the whole process.
        with warnings.catch_warnings():
            return import_module("ismrmrd")
    except ImportError:
        raise InputError("MRD needs the ismrmrd package; install nwsmrs with [mrd]") from None


def encoded(messages: Iterable[Message]) -> bytes:
    mrd, buffer = package(), io.BytesIO()
    serializer = mrd.ProtocolSerializer(buffer)
    wrappers = {Kind.CONFIG_NAME: mrd.ConfigFile, Kind.CONFIG_TEXT: mrd.ConfigText}
    for message in messages:
        if message.kind == Kind.CLOSE:
            serializer.close()
        elif message.kind == Kind.HEADER:
            # The serialiser takes only headers that pass the schema, which scanners' may not.
            buffer.write(Kind.HEADER.to_bytes(2, "little"))
            buffer.write(len(message.content).to_bytes(4, "little") + message.content)
        else:
            wrap = wrappers.get(message.kind)
            serializer.serialize(wrap(message.content) if wrap else message.content)
    return buffer.getvalue()


def _within(count: int, limit: int, what: str) -> int:
    if count > limit:
        raise InputError(f"{what}: {count}, where the limit is {limit}")
    return count


def check_acquisition(head: Any) -> None:
    _within(head.active_channels, MAX_COILS, "coils in an acquisition")
    _within(head.trajectory_dimensions, MAX_TRAJECTORY_DIMENSIONS, "dimensions of a trajectory")


class Reader:
    """`read_into` fills some of a buffer and returns how much, or 0 at the end of the source."""

    def __init__(self, read_into: Callable[[memoryview], int], *, images: bool = False) -> None:
        self._read_into, self._keeps_images = read_into, images

    def __iter__(self) -> Iterator[Message]:
        """The messages before the close message. Images have no content unless they are wanted."""
        while (message := self._message()).kind != Kind.CLOSE:
            yield message

    def _array(self, dtype: Any, *shape: int) -> Any:
        array = np.empty(math.prod(shape), dtype)
        rest = array.view(np.uint8).data
        while rest:
            if not (count := self._read_into(rest)):
                raise InputError("the data is cut off: it ends before the close message")
            rest = rest[count:]
        return array.reshape(shape)

    def _bytes(self, count: int) -> bytes:
        return self._array(np.uint8, count).tobytes()

    def _number(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "little")

    def _struct(self, layout: Any) -> Any:
        return layout.from_buffer_copy(self._bytes(ctypes.sizeof(layout)))

    def _message(self) -> Message:
        number = self._number(2)
        try:
            kind = Kind(number)
        except ValueError:
            raise InputError(f"not MRD: unknown message type {number}") from None
        if kind == Kind.CLOSE:
            return CLOSE
        if kind == Kind.ACQUISITION:
            return Message(kind, self._acquisition())
        if kind == Kind.IMAGE:
            return Message(kind, self._image())
        if kind == Kind.WAVEFORM:
            return Message(kind, self._waveform())
        if kind == Kind.CONFIG_NAME:
            name = self._bytes(_CONFIG_NAME_BYTES)[:-1].partition(b"\0")[0]
            return Message(kind, name.decode(errors="ignore"))
        count = _within(self._number(4), MAX_TEXT_BYTES, "bytes in a text or header")
        text = self._bytes(count).rstrip(b"\0")
        return Message(kind, text if kind == Kind.HEADER else text.decode(errors="replace"))

    def _acquisition(self) -> Any:
        head = self._struct(package().AcquisitionHeader)
        check_acquisition(head)
        trajectory = self._array(np.float32, head.number_of_samples, head.trajectory_dimensions)
        data = self._array(np.complex64, head.active_channels, head.number_of_samples)
        return package().Acquisition(head, data, trajectory)

    def _waveform(self) -> Any:
        head = self._struct(package().WaveformHeader)
        count = 4 * head.channels * head.number_of_samples
        samples = self._bytes(_within(count, MAX_TEXT_BYTES, "bytes in a waveform"))
        return package().Waveform.from_bytes(bytes(head) + samples)

    def _image(self) -> Any:
        head = self._struct(package().ImageHeader)
        meta = self._bytes(_within(self._number(8), MAX_TEXT_BYTES, "bytes of image metadata"))
        if head.data_type not in _IMAGE_ITEM_BYTES:
            raise InputError(f"not MRD: unknown image data type {head.data_type}")
        count = head.channels * math.prod(head.matrix_size) * _IMAGE_ITEM_BYTES[head.data_type]
        _within(count, MAX_IMAGE_BYTES, "bytes in an image")
        if not self._keeps_images:
            for done in range(0, count, MAX_TEXT_BYTES):
                self._array(np.uint8, min(count - done, MAX_TEXT_BYTES))
            return None
        whole = bytes(head) + len(meta).to_bytes(8, "little") + meta + self._bytes(count)
        try:
            return package().Image.from_bytes(whole)
        except (ValueError, ParseError, AssertionError):
            raise InputError("an image is damaged") from None
