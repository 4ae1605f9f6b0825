"""Errors, and the flags that mark a doubtful result."""

from dataclasses import dataclass, field
from enum import IntEnum


class InputError(ValueError):
    """A file or setting that cannot be used. The message names it and the cause."""


class Status(IntEnum):
    """What became of one FID in a batch."""

    OK = 0
    NOT_FINITE = 1
    NO_SIGNAL = 2
    NOT_CONVERGED = 3
    WEAK_WATER = 4
    OUTSIDE_MASK = 5

    def describe(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Flag:
    """A doubt about a result. With `severe`, the result should not be used."""

    code: str
    message: str
    severe: bool = False

    def __str__(self) -> str:
        return f"{'unreliable' if self.severe else 'warning'}: {self.message}"


@dataclass
class Log:
    """What a run did, what it assumed, and what it doubts."""

    steps: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)

    def step(self, method: str, details: str) -> None:
        if (method, details) not in self.steps:
            self.steps.append((method, details))

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def flag(self, code: str, message: str, *, severe: bool = False) -> None:
        if Flag(code, message, bool(severe)) not in self.flags:
            self.flags.append(Flag(code, message, bool(severe)))

    def extend(self, other: "Log") -> None:
        for step in other.steps:
            self.step(*step)
        for note in other.notes:
            self.note(note)
        for flag in other.flags:
            self.flag(flag.code, flag.message, severe=flag.severe)

    @property
    def reliable(self) -> bool:
        return not any(flag.severe for flag in self.flags)
