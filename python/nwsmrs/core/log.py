"""What a run did, what it guessed, and what it doubts."""

from dataclasses import dataclass, field
from typing import Any

from nwsmrs.core.errors import Flag


@dataclass
class Log:
    steps: dict[tuple[str, str], None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    flags: dict[Flag, None] = field(default_factory=dict)
    decisions: dict[str, dict[str, Any]] = field(default_factory=dict)

    def step(self, method: str, details: str) -> None:
        self.steps[method, details] = None

    def note(self, message: str) -> None:
        self.notes[message] = None

    def flag(self, code: str, message: str, *, severe: bool = False) -> None:
        self.flags[Flag(code, message, bool(severe))] = None

    def decide(self, what: str, value: Any, evidence: str) -> None:
        self.decisions[what] = {"value": value, "evidence": evidence}

    def extend(self, other: "Log") -> None:
        for name, entries in vars(other).items():
            getattr(self, name).update(entries)
