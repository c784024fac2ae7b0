"""The texts by which a store knows a component. Stores keep them, so they must not change."""

import functools
import hashlib
import inspect
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.support.shown import quoted

_DEEPEST = 6
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_OWN_MODULE = re.compile(r"(<|<class ')glamkit(?:\.[a-z_]\w*)*\.")  # as Python's default reprs give it


def fingerprint(value: Any) -> str:
    """A value's `repr`, without the tables of what it holds, and without addresses, which differ between processes."""
    return _ADDRESS.sub("", quoted(value))


def comparable(text: str) -> str:
    """A fingerprint without the modules of glamkit's own classes, which move between releases."""
    return _OWN_MODULE.sub(r"\1", text)


def description(value: Any, depth: int = 0) -> str:
    """A component's class and settings, the same in every process. It cannot see a change of code."""

    def listed(items: Any) -> str:
        return ", ".join(f"{name}={description(item, depth + 1)}" for name, item in items)

    name = type(value).__name__
    if depth > _DEEPEST:
        return name
    if attrs.has(type(value)):
        fields = [(field, getattr(value, field.name)) for field in attrs.fields(type(value)) if field.repr]
        # A setting that is younger than a store must not change how its components read.
        shown = [(f.name, item) for f, item in fields if item is not None or not f.metadata.get("described if set")]
        return f"{name}({listed(shown)})"
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return f"array {hashlib.sha256(value.tobytes()).hexdigest()[:12]}"
    if isinstance(value, list | tuple):
        return f"({', '.join(description(item, depth + 1) for item in value)})"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(description(item, depth + 1) for item in value))}}}"
    if isinstance(value, Mapping):
        return f"{{{listed(value.items())}}}"
    if isinstance(value, functools.partial):
        return f"partial{description((value.func, value.args, value.keywords), depth + 1)}"
    if inspect.isroutine(value):
        return value.__name__
    if " object at 0x" in quoted(value) and hasattr(value, "__dict__"):
        return f"{name}({listed(item for item in vars(value).items() if not item[0].startswith('_'))})"
    return fingerprint(value)
