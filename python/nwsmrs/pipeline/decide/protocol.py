"""The sequence and its timings, from the options and the header."""

from dataclasses import dataclass, replace
from typing import Any

from nwsmrs.basis.sequences import recognise
from nwsmrs.core.errors import InputError
from nwsmrs.core.log import Log
from nwsmrs.core.names import SEQUENCES
from nwsmrs.core.options import TIMINGS, Options
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.quantify import Timing

_SHORTEST_ECHO_S = 0.005  # with less, there is no time for a refocusing pulse


@dataclass(frozen=True)
class Protocol:
    sequence: str
    timing: Timing
    known: bool = True
    """False if the sequence only stands in for one that is not named, or not supported."""


def _header_time(scan: Scan, name: str, log: Log) -> float | None:
    key, words, longest = TIMINGS[name]
    value = scan.number(key)
    if value is None or value < 0 or (value == 0 and name != "te"):
        return None
    if value <= longest:
        return value
    # Milliseconds are the usual slip, but only where microseconds could not be meant as well.
    if name != "flip" and value / 1e3 <= longest:
        log.flag(
            "timing_unit",
            f"The {words} in the header is {value:g} s; assumed {value:g} ms. Set --{name} if not.",
        )
        return value / 1e3
    raise InputError(f"{scan.name}: the {words} ({key}) is {value:g}; give it with --{name}")


def protocols_of(
    scan: Scan, settings: Options, log: Log, *, edited: bool = False
) -> list[Protocol]:
    """The protocol or, if the header names an unknown sequence, those that might stand in for it."""
    values: dict[str, Any] = {}
    for name in TIMINGS:
        given = dict(settings)[name]
        values[name] = _header_time(scan, name, log) if given is None else given
        if values[name] is not None:
            log.decide(name, values[name], "the header" if given is None else f"--{name}")
    timing, named = Timing(**values), _sequence_name(scan)
    stated = settings["sequence"] or ("megapress" if edited else recognise(named))
    if stated:
        why = (
            "--sequence"
            if settings["sequence"]
            else "two edit conditions"
            if edited
            else "the header"
        )
        log.decide("sequence", stated, why)
        sequences = [stated]
    elif timing.tm or (timing.te is not None and timing.te < _SHORTEST_ECHO_S):
        sequences = ["steam" if timing.tm else "fid"]
    else:
        sequences = ["press", "slaser"] if named else ["press"]
    return [
        Protocol(
            own, replace(timing, tm=timing.tm if own == "steam" else settings["tm"]), bool(stated)
        )
        for own in sequences
    ]


def _sequence_name(scan: Scan) -> str:
    return str(scan.header.get("SequenceName") or "").strip()


def tell_stand_in(scan: Scan, protocol: Protocol, settings: Options, log: Log) -> None:
    if protocol.known:
        return
    named, taken = _sequence_name(scan), SEQUENCES[protocol.sequence]
    log.decide("sequence", protocol.sequence, "the timings" + " and the better fit" * bool(named))
    if named and settings["basis"] is None and settings["model"] == "basis":
        log.flag(
            "unknown_sequence",
            f"The header's sequence, {named[:40]!r}, is not one that nwsmrs can simulate. The basis "
            f"is that of {taken}, so multiplets may be wrong. Set --sequence, or give --basis.",
        )
    else:
        log.note(f"The header names no known sequence; assumed {taken}. Set --sequence if not.")


def water_timing(water: Scan | None, own: Timing, log: Log) -> Timing:
    """A separate water scan keeps its own timings; what its header lacks is the scan's."""
    if water is None:
        return own
    stated = {name: _header_time(water, name, log) for name in TIMINGS}
    if own.tm is None:
        stated["tm"] = None
    return replace(own, **{name: v for name, v in stated.items() if v is not None or name == "ti"})
