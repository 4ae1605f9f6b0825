"""What a client asks for. It picks from fixed tables, and never names a module or a path."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from nwsmrs._arrays import one_of
from nwsmrs._errors import InputError

CONFIGS = ("svs", "mrsi", "diffusion", "auto")
_NUMBERS = ("te", "tr", "tm", "ti", "flip", "dwell", "mhz", "baseline")
_SWITCHES = ("conjugate", "cycled", "phantom", "invert_water_only", "feedback")
_WORDS = ("sidebands", "model", "sequence", "motion", "fit")
_LISTS = ("bvals", "ppm_range", "tissue")
OPTIONS = (*_NUMBERS, *_SWITCHES, *_WORDS, *_LISTS)
DIFFUSION_OPTIONS = ("bvals", "motion", "fit")


@dataclass(frozen=True)
class Request:
    config: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)


def _shown(name: Any) -> str:
    """A client's text reaches the log, so only what looks like a name is repeated."""
    return f" {name!r}" if isinstance(name, str) and re.fullmatch(r"[\w.-]{1,32}", name) else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100


def _checked(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        raise InputError(f"unknown option{_shown(name)}; a client may set {', '.join(OPTIONS)}")
    if name in _LISTS and isinstance(value, list) and all(map(_is_number, value)):
        return tuple(value)
    if (
        (name in _NUMBERS and _is_number(value))
        or (name in _SWITCHES and isinstance(value, bool))
        or (name in _WORDS and _shown(value))
    ):
        return value
    kinds = {_NUMBERS: "a number", _SWITCHES: "true or false", _WORDS: "a word"}
    wanted = next((words for names, words in kinds.items() if name in names), "a list of numbers")
    raise InputError(f"the option {name} must be {wanted}")


def parse(text: str) -> Request:
    """A config's name, or a JSON object of `config` and options, perhaps under `parameters`."""
    options: dict[str, Any] = {"config": text.strip()}
    if text.lstrip().startswith("{"):
        try:
            options = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError("the config text is not valid JSON") from None
        if isinstance(options.get("parameters"), dict):
            options = options["parameters"]
    name = options.pop("config", "auto")
    try:
        config = one_of(str(name).lower(), "config", CONFIGS)
    except ValueError:
        raise InputError(f"unknown config{_shown(name)}; choose {', '.join(CONFIGS)}") from None
    return Request(config, {key: _checked(key, value) for key, value in options.items()})
