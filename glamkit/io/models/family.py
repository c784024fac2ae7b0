"""A family as its registered name and its settings. No import path is ever stored or followed."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import attrs

from glamkit.core.fitting.family import Family
from glamkit.core.support.errors import ComponentError
from glamkit.io.models.plain import from_plain, largest_whole_number, to_plain
from glamkit.io.models.providers import how_to_get
from glamkit.registry import REGISTRY

# A whole number may count something, such as a mixture's components, that the family then builds.
MAX_WHOLE_SETTING = 100_000


@attrs.frozen
class StoredFamily:
    """What a file says of its family. `settings` are plain values."""

    name: str
    provider: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, family: Family) -> "StoredFamily":
        """The record from which `build` gives this family back."""
        kind = type(family).__name__
        how = f"gk.register('families', 'a-name', {kind}), here and wherever the model is loaded"
        problem = f"The family {kind} has no name to be saved under. Give it one with {how}."
        for name in _names_of_class(family):
            registered = REGISTRY.resolve("families", name)
            settings = _plain_settings(family) if _is_record(family) else {}
            stored = cls(name, REGISTRY.entries("families")[name].provider, settings)
            lost = _differences(family, stored._applied_to(registered))
            if not lost:
                return stored
            problem = (
                f"The setting {lost[0]!r} of the family {kind} cannot be saved. A file keeps the fields of an attrs "
                "class or dataclass that are numbers, text, None, or tuples, lists, dicts and arrays of them. "
                "Or register this very instance, with gk.register('families', 'a-name', family), here and "
                "wherever the model is loaded."
            )
        raise ComponentError(problem)

    def build(self) -> Family:
        """The installed family of this name, with these settings."""
        if self.name not in REGISTRY.entries("families"):
            remedy = how_to_get("families", self.name, self.provider)
            raise ComponentError(f"its family {self.name!r:.80} is not available. {remedy}")
        return self._applied_to(REGISTRY.resolve("families", self.name))

    def _applied_to(self, registered: Any) -> Family:
        own = _plain_settings(registered) if _is_record(registered) else {}
        changed = {key: plain for key, plain in self.settings.items() if key not in own or own[key] != plain}
        if not changed:
            return registered
        try:
            if largest_whole_number(changed) > MAX_WHOLE_SETTING:
                raise ValueError(f"a whole number is past the limit of {MAX_WHOLE_SETTING:,}")
            evolve: Any = attrs.evolve if attrs.has(type(registered)) else dataclasses.replace
            return evolve(registered, **{key: from_plain(plain) for key, plain in changed.items()})
        except Exception as error:  # a plugin's validator may raise anything
            raise ComponentError(f"the family {self.name!r} refuses the stored settings: {error!s:.300}") from error


def _names_of_class(family: Family) -> Iterator[str]:
    """The registry's choice first. Several instances of one class may each have a name."""
    first = REGISTRY.identify("families", family)
    if first is not None:
        yield first[0]
        for name, entry in REGISTRY.entries("families").items():
            if name != first[0] and not isinstance(entry.factory, type) and type(entry.factory()) is type(family):
                yield name


def _is_record(family: Any) -> bool:
    return attrs.has(type(family)) or dataclasses.is_dataclass(family)


def _settings(family: Any) -> dict[str, Any]:
    """The constructor's arguments; for an ordinary class, its instance's attributes."""
    if attrs.has(type(family)):
        return {field.alias: getattr(family, field.name) for field in attrs.fields(type(family)) if field.init}
    if dataclasses.is_dataclass(family):
        return {field.name: getattr(family, field.name) for field in dataclasses.fields(family) if field.init}
    # A cached property is no setting, and a fresh instance lacks it.
    cached = {name for name in vars(family) if hasattr(getattr(type(family), name, None), "attrname")}
    return {name: value for name, value in vars(family).items() if name not in cached}


def _plain_settings(family: Any) -> dict[str, Any]:
    plain = {}
    for name, value in _settings(family).items():
        try:
            plain[name] = to_plain(value)
        except TypeError:
            continue  # no loss if the registered family has the same value, which `_differences` tests
    return plain


def _differences(family: Family, rebuilt: Family) -> list[str]:
    given, found = _settings(family), _settings(rebuilt)
    return [name for name in given if name not in found or not _same(given[name], found[name])]


def _same(first: Any, second: Any) -> bool:
    try:
        return bool(to_plain(first) == to_plain(second))
    except TypeError:
        try:
            return first is second or bool(first == second)
        except ValueError:  # it holds arrays
            return False
