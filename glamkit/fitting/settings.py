"""A component as its registered name, and its settings as strict JSON. No import path is stored or followed."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.support.errors import ComponentError, FileFormatError
from glamkit.hookspecs import CONTRACTS, noun_of
from glamkit.registry import BUILT_IN, BY_HAND, REGISTRY

# A whole number may count something, such as a mixture's components, that the family then builds.
_MAX_WHOLE_SETTING = 100_000


@attrs.frozen
class StoredComponent:
    """What a file or a fit's record says of a component of this `kind`. `settings` are plain values."""

    kind: str
    name: str
    provider: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, kind: str, component: Any) -> "StoredComponent":
        """The record from which `build` gives this component back."""
        label, noun = type(component).__name__, noun_of(kind)
        how = f"gk.register({kind!r}, 'a-name', {label}), here and wherever the model is loaded"
        problem = f"The {noun} {label} has no name to be saved under. Give it one with {how}."
        for name in _names_of_class(kind, component):
            registered = REGISTRY.resolve(kind, name)
            settings = _plain_settings(component) if _is_record(component) else {}
            stored = cls(kind, name, REGISTRY.entries(kind)[name].provider, settings)
            lost = _differences(component, stored._applied_to(registered))
            if not lost:
                return stored
            problem = (
                f"The setting {lost[0]!r} of the {noun} {label} cannot be saved. A file keeps the fields of an attrs "
                "class or dataclass that are numbers, text, None, components, or tuples, lists, dicts and arrays of "
                f"them. Or register this very instance, with gk.register({kind!r}, 'a-name', {noun}), here and "
                "wherever the model is loaded."
            )
        raise ComponentError(problem)

    def build(self) -> Any:
        """The installed component of this name, with these settings."""
        if self.name not in REGISTRY.entries(self.kind):
            remedy = how_to_get(self.kind, self.name, self.provider)
            raise ComponentError(f"its {noun_of(self.kind)} {self.name!r:.80} is not available. {remedy}")
        return self._applied_to(REGISTRY.resolve(self.kind, self.name))

    def _applied_to(self, registered: Any) -> Any:
        own = _plain_settings(registered) if _is_record(registered) else {}
        changed = {key: plain for key, plain in self.settings.items() if key not in own or own[key] != plain}
        if not changed:
            return registered
        try:
            if _largest_whole_number(changed) > _MAX_WHOLE_SETTING:
                raise ValueError(f"a whole number is past the limit of {_MAX_WHOLE_SETTING:,}")
            evolve: Any = attrs.evolve if attrs.has(type(registered)) else dataclasses.replace
            return evolve(registered, **{key: from_plain(plain) for key, plain in changed.items()})
        except Exception as error:  # a plugin's validator may raise anything
            raise ComponentError(
                f"the {noun_of(self.kind)} {self.name!r} refuses the stored settings: {error!s:.300}"
            ) from error


def stored_or_none(kind: str, component: Any) -> dict[str, Any] | None:
    """The fields of its `StoredComponent`, if it has a name and plain settings."""
    try:
        return attrs.asdict(StoredComponent.of(kind, component))
    except (ComponentError, TypeError):  # a class with slots has no attributes to list
        return None


def built_or_none(stored: Any) -> Any:
    """The component that `stored_or_none` gave, unless its plugin is gone or the file was edited."""
    try:
        return StoredComponent(**stored).build()
    except (ComponentError, TypeError, AttributeError):
        return None


def _names_of_class(kind: str, component: Any) -> Iterator[str]:
    """The registry's choice first. Several instances of one class may each have a name."""
    first = REGISTRY.identify(kind, component)
    if first is not None:
        yield first[0]
        for name, entry in REGISTRY.entries(kind).items():
            if name != first[0] and not isinstance(entry.factory, type) and type(entry.factory()) is type(component):
                yield name


def _is_record(component: Any) -> bool:
    return attrs.has(type(component)) or dataclasses.is_dataclass(component)


def _settings(component: Any) -> dict[str, Any]:
    """The constructor's arguments; for an ordinary class, its instance's attributes."""
    if attrs.has(type(component)):
        return {field.alias: getattr(component, field.name) for field in attrs.fields(type(component)) if field.init}
    if dataclasses.is_dataclass(component):
        return {field.name: getattr(component, field.name) for field in dataclasses.fields(component) if field.init}
    # A cached property is no setting, and a fresh instance lacks it.
    cached = {name for name in vars(component) if hasattr(getattr(type(component), name, None), "attrname")}
    return {name: value for name, value in vars(component).items() if name not in cached}


def _plain_settings(component: Any) -> dict[str, Any]:
    plain = {}
    for name, value in _settings(component).items():
        try:
            plain[name] = to_plain(value)
        except TypeError:
            continue  # no loss if the registered family has the same value, which `_differences` tests
    return plain


def _differences(component: Any, rebuilt: Any) -> list[str]:
    given, found = _settings(component), _settings(rebuilt)
    return [name for name in given if name not in found or not _same(given[name], found[name])]


def _same(first: Any, second: Any) -> bool:
    try:
        return bool(to_plain(first) == to_plain(second))
    except TypeError:
        try:
            return first is second or bool(first == second)
        except ValueError:  # it holds arrays
            return False


def to_plain(value: Any) -> Any:
    """A JSON array stands for a tuple, and a one-entry object tags what JSON lacks. Raises `TypeError`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is tuple:
        return [to_plain(entry) for entry in value]
    if type(value) is list:
        return {"list": to_plain(tuple(value))}
    if isinstance(value, Mapping):
        return {"dict": to_plain(tuple(value.items()))}
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return {"array": to_plain(value.tolist())}
    for kind, contract in CONTRACTS.items():
        if isinstance(value, contract) and (stored := stored_or_none(kind, value)):
            return {"component": stored}
    raise TypeError(f"a {type(value).__name__} is not a plain value")


def from_plain(plain: Any) -> Any:
    """The inverse of `to_plain`. Raises `ValueError` or `TypeError`."""
    if isinstance(plain, list):
        return tuple(from_plain(entry) for entry in plain)
    if not isinstance(plain, dict):
        return plain
    match list(plain.items()):
        case [("float", "inf" | "-inf" | "nan" as text)]:
            return float(text)
        case [("list", list() as entries)]:
            return list(from_plain(entries))
        case [("dict", list() as pairs)]:
            return dict(from_plain(pairs))
        case [("component", dict() as stored)]:
            return StoredComponent(**stored).build()
        case [("array", entries)]:
            array = np.array(_only_numbers(from_plain(entries)))
            if array.dtype.kind in "biuf":
                return array
    raise ValueError(f"{plain!r:.60} is not a stored value")


def _only_numbers(value: Any) -> Any:
    """One long text among many entries would make numpy widen them all."""
    if isinstance(value, list):
        return [_only_numbers(entry) for entry in value]
    if not isinstance(value, int | float):
        raise ValueError("an array must hold numbers")
    return value


def _largest_whole_number(plain: Any) -> int:
    """The greatest size of an integer anywhere in a plain value."""
    if isinstance(plain, dict | list):
        return max(map(_largest_whole_number, plain.values() if isinstance(plain, dict) else plain), default=0)
    return abs(plain) if isinstance(plain, int) else 0


class UnavailableComponentError(FileFormatError, ComponentError):
    """A file's family, basis or method is not installed, or is not the one that the model was fitted with."""


def how_to_get(kind: str, name: str, provider: str) -> str:
    """A sentence on where a component comes from. The name and the provider are the file's, so they are cut short."""
    if provider == BY_HAND:
        return f"It was registered by hand: call gk.register({kind!r}, {name!r:.80}, ...) before loading."
    if provider == BUILT_IN:
        return "It comes with a newer glamkit, so upgrade."
    return f"Install the plugin {provider!r:.80}, which the file names as its provider."
