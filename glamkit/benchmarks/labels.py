"""The components of a study under their labels, and descriptions that tell whether a label changed its meaning."""

import functools
import hashlib
import inspect
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.support.errors import DataError
from glamkit.core.support.settings import as_tuple
from glamkit.fitting.recipe import Auto, Recipe, resolve_method
from glamkit.registry import REGISTRY

_DEEPEST = 6


def labelled(kind: str, given: Any) -> dict[str, Any]:
    """Label → instance, from a mapping, one component or several. Each is a name or an instance."""
    pairs = given.items() if isinstance(given, Mapping) else [(_label(each), each) for each in as_tuple(given)]
    components = {}
    for label, each in pairs:
        component = resolve_method(each, {}) if kind == "methods" else REGISTRY.resolve(kind, each)
        if not isinstance(label, str) or not label:
            raise DataError(f"The labels of {kind} must be text, but got {label!r}.")
        if label in components:
            raise DataError(f"Two {kind} have the label {label!r}. Pass a mapping that gives each its own.")
        components[label] = component
    if not components:
        raise DataError(f"A study needs at least one entry in {kind}.")
    return components


def _label(given: Any) -> str:
    if isinstance(given, str):
        return given
    return (given if isinstance(given, type) else type(given)).__name__


def is_earlier_default(stored: str, current: str) -> bool:
    """Whether these descriptions are of the default as one plain recipe, and of today's with the same parts."""
    name, _, parts = current.partition("(")
    return name == Auto.__name__ and stored == f"{Recipe.__name__}({parts}"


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
    if " object at 0x" in repr(value) and hasattr(value, "__dict__"):
        return f"{name}({listed(item for item in vars(value).items() if not item[0].startswith('_'))})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
