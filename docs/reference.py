"""Writes the API reference from the public names, whose docstrings are Markdown."""

import ast
import enum
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import nwsmrs
from nwsmrs.core.options import Options, declared, every_option

_MODULES = ("linalg", "simulate")
_OPTIONS = "Options (None finds it from the scan):"


def _text(thing: Any) -> str:
    text = inspect.getdoc(thing) or ""
    # A dataclass without a docstring, and a compiled function, repeat their signature there.
    if text.startswith(f"{getattr(thing, '__name__', '')}("):
        text = text.partition("\n")[2]
    text, has_options, _ = text.partition(_OPTIONS)
    return text + "It takes the [options](options.md) as keywords." * bool(has_options)


def _signature(function: Any) -> str:
    """Without the types, whose aliases unfold to lines of NumPy's generics."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return "()"
    plain = [p.replace(annotation=p.empty) for p in found if p.name != "self"]
    if plain and plain[-1].name == "options" and _OPTIONS in (function.__doc__ or ""):
        plain = [p for p in plain if p.name not in every_option()]
    text = str(inspect.Signature(plain))
    return re.sub(r"=(<[^>]*>|\(Resonance.*\)\))", "=...", text)


@cache
def _classes_of(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8"))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def _fields(cls: type) -> Iterator[tuple[str, str, str]]:
    """Name, type and docstring. Python keeps no docstring of a field, so the source is read."""
    body = _classes_of(cls.__module__)[cls.__name__].body
    for node, after in pairwise([*body, None]):
        text = after.value.value if isinstance(after, ast.Expr) else ""
        if isinstance(node, ast.AnnAssign):
            yield ast.unparse(node.target), ast.unparse(node.annotation), inspect.cleandoc(text)
        elif isinstance(node, ast.Assign) and issubclass(cls, enum.Enum):
            yield ast.unparse(node.targets[0]), "", inspect.cleandoc(text)


def _entry(kind: str, head: str, text: str, fence: str = "```") -> str:
    return f"{fence}{{py:{kind}}} {head}\n\n{text}\n{fence}\n\n"


def _members(cls: type) -> str:
    if "keywords of" in _text(cls):
        inherited = set() if cls is Options else set(declared(Options))
        own = {name: o for name, o in declared(cls).items() if name not in inherited}
        rows = "".join(f"- `{name}`: {option.text}.\n" for name, option in own.items())
        return "Those of `Options`, and:\n\n" * bool(inherited) + rows
    fields, methods = {}, {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("nwsmrs."):
            continue
        for name, kind, text in _fields(base):
            fields[name] = f"- `{name}`{f' ({kind})' * bool(kind)}{f': {text}' * bool(text)}\n"
        for name, member in vars(base).items():
            if isinstance(member, property):
                methods[name] = _entry("property", name, _text(member))
            elif inspect.isfunction(member):
                methods[name] = _entry("method", name + _signature(member), _text(member))
    shown = [{n: v for n, v in own.items() if n[0] != "_"} for own in (fields, methods)]
    shown[0].pop("internal", None)
    return "\n".join("".join(own.values()) for own in shown)


def _described(name: str, thing: Any) -> str:
    if not inspect.isclass(thing):
        return _entry("function", name + _signature(thing), _text(thing))
    is_made_by_users = name in ("Scan", "Basis", "simulate.Resonance") or not (
        hasattr(thing, "__dataclass_fields__") or issubclass(thing, dict | Exception | enum.Enum)
    )
    head = name + (_signature(thing) if is_made_by_users else "")
    return _entry("class", head, f"{_text(thing)}\n\n{_members(thing)}", "````")


def _public(module: Any, prefix: str = "") -> dict[str, Any]:
    found = {prefix + name: getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in found.items() if callable(thing)}


def reference() -> str:
    named = _public(nwsmrs)
    sections = {
        "Functions": {n: thing for n, thing in named.items() if not inspect.isclass(thing)},
        "Classes": {n: thing for n, thing in named.items() if inspect.isclass(thing)},
        **{f"`{name}`": _public(getattr(nwsmrs, name), f"{name}.") for name in _MODULES},
    }
    return "\n```{py:module} nwsmrs\n```\n" + "".join(
        f"\n## {title}\n\n" + "".join(_described(*item) for item in things.items())
        for title, things in sections.items()
    )
