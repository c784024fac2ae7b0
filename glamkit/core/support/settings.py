"""Validators for the settings of components."""

import json
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import attrs

from glamkit.core.support.errors import ComponentError
from glamkit.core.support.fingerprint import fingerprint
from glamkit.core.support.shown import quoted

Validator = Callable[[Any, Any, Any], None]


def _requiring(holds: Callable[[Any], bool], wanted: str) -> Validator:
    def validate(component: Any, field: Any, value: Any) -> None:
        if not holds(value):
            raise ComponentError(f"{type(component).__name__}: {field.name} must be {wanted}, not {quoted(value)}.")

    return validate


def one_of(*choices: str | bool) -> Validator:
    """The setting is one of these values."""
    return _requiring(lambda value: value in choices, "one of " + ", ".join(map(repr, choices)))


def between(lowest: float, highest: float, *, whole: bool = False) -> Validator:
    """The setting is a number in a closed range."""
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    return _requiring(
        lambda value: isinstance(value, kind) and lowest <= float(value) <= highest,
        f"{noun} from {lowest:g} to {highest:g}",
    )


def each(validator: Validator) -> Validator:
    """The setting has at least one entry, and each passes `validator`."""

    def validate(component: Any, field: Any, values: Any) -> None:
        _requiring(lambda entries: len(entries) > 0, "at least one value")(component, field, values)
        for value in values:
            validator(component, field, value)

    return validate


def as_tuple(values: Any) -> tuple[Any, ...]:
    """An iterable as a tuple; a single value as a tuple of one."""
    return tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else (values,)


def in_brief(component: Any) -> str:
    """Its class, with those of its settings that are not the default ones."""
    name = type(component).__name__
    if not attrs.has(type(component)):
        return name
    changed = []
    for field in attrs.fields(type(component)):
        text = fingerprint(getattr(component, field.name))
        if field.repr and text != fingerprint(field.default):
            changed.append(f"{field.alias}={text}")
    return f"{name}({', '.join(changed)})"


def value_of_text(text: str) -> Any:
    """The setting that a user typed: a number, true or false; or else the text itself."""
    try:
        return json.loads(text.lower())
    except ValueError:
        return text
