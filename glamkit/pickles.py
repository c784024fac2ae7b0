"""Pickles that do not depend on where a class lives, and the reading of those that did.

Pickles name `blank` and `build` in this module, so those may not move. A `Portable` class may move, and
keeps its name unless `_RENAMED` has the old one.
"""

import sys
from importlib import import_module
from typing import Any, SupportsIndex

import attrs

_CLASSES: dict[str, Any] = {}
_RENAMED = {"_Memory": "Memory"}
_IMPORTED_ON_USE = (
    "analysis",
    "benchmarks.simulators",
    "benchmarks",
    "campaigns",
    "goals",
    "joint.emulator",
    "metrics",
    "testing",
)
# Pickles of the first release name these modules as if they lay directly in glamkit.core.
_ROOMS = {
    "support": ("errors",),
    "laws": ("distribution", "empirical", "mixture", "quantities", "scipy_law"),
    "inputs": ("marginal",),
    "expansions": ("expansion", "polynomials"),
    "fitting": ("contracts", "evaluation", "family", "likelihood", "objective", "runs", "units"),
}


class Portable:
    """A base for classes that are pickled by their bare name. A plugin's subclass is pickled as usual."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("glamkit."):
            _CLASSES[cls.__name__] = cls
            if "__attrs_attrs__" in vars(cls):
                cls.__setstate__ = _set_fields  # type: ignore[attr-defined]

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        usual = super().__reduce_ex__(2)
        name = type(self).__name__
        if _CLASSES.get(name) is type(self) and usual[1] == (type(self),):
            return (blank, (name,), *usual[2:])
        return usual


def blank(name: str) -> Any:
    """An object of the class of this name, whose state is still to be set."""
    name = _RENAMED.get(name, name)
    for package in _IMPORTED_ON_USE:
        if name not in _CLASSES:
            import_module(f"glamkit.{package}")
    return object.__new__(_CLASSES[name])


def build(name: str, constructor: str, *arguments: Any) -> Any:
    """The result of a class method of the class of this name."""
    return getattr(_CLASSES[name], constructor)(*arguments)


def _set_fields(instance: Any, state: dict[str, Any]) -> None:
    """Restore a record. A field that is younger than the pickle gets its default."""
    if type(instance).__name__ == "Emulator" and "_polynomials" in state:
        state = _emulator_of_first_release(state)
    if "glams" in state:
        members = [glam.as_of_format_2() for glam in state["glams"]]
        ensemble = _CLASSES["Ensemble"].of_stored(members, state["weights"], state["observation"], state["is_chosen"])
        state = attrs.asdict(ensemble, recurse=False)
    if "_log_law" in state:
        state = attrs.asdict(_CLASSES["Warped"](state["_log_law"], _CLASSES["Log"]()), recurse=False)
    for field in attrs.fields(type(instance)):
        object.__setattr__(instance, field.name, state.get(field.name, field.default))


def _emulator_of_first_release(state: dict[str, Any]) -> dict[str, Any]:
    glam = _CLASSES["Glam"](state["family"], state["_polynomials"], state["_coefficients"])
    return {**state, "ranges": state["_ranges"], "_ensemble": _CLASSES["Ensemble"].of_one(glam)}


def answer_to_old_paths() -> None:
    """Let the module paths in pickles of the first release lead to today's modules."""
    for room, modules in _ROOMS.items():
        for module in modules:
            sys.modules[f"glamkit.core.{module}"] = import_module(f"glamkit.core.{room}.{module}")
    sys.modules["glamkit.core.exponentiated"] = import_module("glamkit.core.laws.warped")
    vars(sys.modules["glamkit.core.exponentiated"])["Exponentiated"] = _CLASSES["Warped"]
    vars(import_module("glamkit.core.inputs"))["Inputs"] = _CLASSES["Inputs"]
