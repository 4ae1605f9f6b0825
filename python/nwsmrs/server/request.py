"""What a client asks for. It picks from fixed tables, and never names a module or a path."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from nwsmrs.core.errors import InputError
from nwsmrs.core.options import DiffusionOptions, Option, declared

_NUMBER, _SWITCH, _WORD, _LIST = "a number", "true or false", "a word", "a list of numbers"
_WORDS = "a list of words"


def _kind(option: Option) -> str:
    """A client gives the numbers themselves where others may name a file."""
    if option.choices or not option.words:
        return _WORD if option.choices else _SWITCH
    if option.words[-1] == "...":
        return _WORDS
    return _NUMBER if len(option.words) == 1 and option.words != ("FILE",) else _LIST


CONFIGS = ("svs", "mrsi", "diffusion", "auto")
_REMOTE = {name: option for name, option in declared(DiffusionOptions).items() if option.remote}
_KINDS = {name: _kind(option) for name, option in _REMOTE.items()} | {"feedback": _SWITCH}
OPTIONS = tuple(_KINDS)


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
    # Null leaves to the scan what the server's own options would settle.
    if value is None and name in _REMOTE and _REMOTE[name].default is None:
        return None
    fits = {
        _LIST: isinstance(value, list) and all(map(_is_number, value)),
        _NUMBER: _is_number(value),
        _SWITCH: isinstance(value, bool),
        _WORD: _shown(value),
        _WORDS: isinstance(value, list) and all(map(_shown, value)),
    }
    if not fits[_KINDS[name]]:
        raise InputError(f"the option {name} must be {_KINDS[name]}")
    return tuple(value) if isinstance(value, list) else value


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
    if (config := str(name).lower()) not in CONFIGS:
        raise InputError(f"unknown config{_shown(name)}; choose {', '.join(CONFIGS)}")
    return Request(config, {key: _checked(key, value) for key, value in options.items()})
