"""Pickles that do not depend on where a class lives.

Pickles name `blank` and `build` in this module, so those may not move. A `Portable` class is free to. This module
knows no other: `glamkit.compat.pickles` tells it of former names and states.
"""

from collections.abc import Callable
from typing import Any, SupportsIndex

import attrs

State = dict[str, Any]

CLASSES: dict[str, Any] = {}  # by their present and former names
IMPORTS: list[Callable[[], object]] = []  # each brings in classes that `import glamkit` leaves until they are used
MIGRATIONS: dict[str, Callable[[State], State]] = {}  # by class: from a state of any release to today's


class Portable:
    """A base for classes that are pickled by their bare name. A plugin's subclass is pickled as usual."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("glamkit."):
            CLASSES[cls.__name__] = cls
            if "__attrs_attrs__" in vars(cls):
                cls.__setstate__ = _set_fields  # type: ignore[attr-defined]

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        usual = super().__reduce_ex__(2)
        name = type(self).__name__
        if CLASSES.get(name) is type(self) and usual[1] == (type(self),):
            return (blank, (name,), *usual[2:])
        return usual


def class_named(name: str) -> Any:
    """The portable class of this name."""
    for bring_in in IMPORTS:
        if name not in CLASSES:
            bring_in()
    return CLASSES[name]


def blank(name: str) -> Any:
    """An object of the class of this name, whose state is still to be set."""
    kind = class_named(name)
    return kind.__new__(kind)


def build(name: str, constructor: str, *arguments: Any) -> Any:
    """The result of a class method of the class of this name."""
    return getattr(class_named(name), constructor)(*arguments)


def _set_fields(instance: Any, state: State) -> None:
    """Restore a record. A field that is younger than the pickle gets its default."""
    state = MIGRATIONS.get(type(instance).__name__, dict)(state)
    for field in attrs.fields(type(instance)):
        object.__setattr__(instance, field.name, state.get(field.name, field.default))
