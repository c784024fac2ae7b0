"""An object of a component's own class, as that component's registered name and plain arrays.

No import path is ever stored or followed: the name leads to an installed component, and that one to the class.
"""

import io
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.curve_method import CurveModel
from glamkit.core.fitting.member import MemberModel
from glamkit.core.fitting.model import Model
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError, DataError, GlamkitError
from glamkit.emulator import Emulator
from glamkit.fitting.settings import UnavailableComponentError, how_to_get
from glamkit.io.models.files import as_bytes, from_bytes
from glamkit.io.models.nodes import Reader, Writer, reading, writing
from glamkit.registry import REGISTRY

MAX_ARRAYS = 10_000  # each takes a fraction of a millisecond to check, however small it is
_MAX_DIMENSIONS = 32  # HDF5's own limit
_EMULATOR = "emulator"  # in place of a type, for an emulator that is held as the bytes of its own file
_MOST_NESTED = 10  # emulators within each other; each is in memory with all that lie within it
_depth = ContextVar("how many emulators lie around the one that is being read", default=0)

# Each numpy type, and the one that holds it in a file. Wider floats differ between machines; HDF5 has no Booleans.
_STORED_AS = {
    **{f"float{bits}": f"float{bits}" for bits in (16, 32, 64)},
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "bool": "uint8",
}


class UnsavableError(ComponentError, DataError):
    """An object lacks something that a model file needs. It is also a `DataError`, as any bad argument of `save` is."""


@attrs.frozen
class Owners:
    """A kind of component whose members may each have a class of their own, and the way to store its objects.

    Attributes:
        kind, noun: The registry's word for such components, and the word for one.
        attribute: Where a component names its class.
        base: The contract of that class.
        arguments: Those of its `from_arrays`, for messages.
    """

    kind: str
    noun: str
    attribute: str
    base: type
    arguments: str

    def write(self, group: Writer, owned: Any) -> None:
        """Fill a group, or say what the object's class needs first."""
        label, names = type(owned).__name__, self.names_of(type(owned))
        needs = [f"Give it {member}." for member in self._missing_members(type(owned))]
        if not names:
            needs.append(
                f"Set `{self.attribute} = {label}` on its {self.noun}, and name that in a plugin or with "
                f"gk.register({self.kind!r}, 'a-name', ...), here and wherever the model is loaded."
            )
        if needs:
            raise UnsavableError(" ".join([f"{label} cannot be saved yet.", *needs]))
        group.set(name=names[0], provider=REGISTRY.entries(self.kind)[names[0]].provider)
        try:
            _write_arrays(group.group("arrays"), owned.to_arrays())
        except ComponentError as error:
            raise UnsavableError(f"{label} cannot be saved: {str(error).rstrip('.')}.") from error

    def read(self, group: Reader, *context: Any) -> Any:
        """The object in a group. `context` follows the arrays in the call of `from_arrays`."""
        name, provider = group.text("name"), group.text("provider")
        cls = self._installed_class(name, provider)
        arrays = _read_arrays(group.group("arrays"))
        try:
            owned = cls.from_arrays(arrays, *context)
        except Exception as error:  # a plugin may raise anything
            cause = f"{type(error).__name__}: {error!s:.300}".rstrip(".")
            raise group.fault("arrays", f"is refused by the {self.noun} {name!r} ({cause})") from error
        if not isinstance(owned, cls):
            raise UnavailableComponentError(
                f"{cls.__name__}.from_arrays gave {type(owned).__name__}, not {cls.__name__}."
            )
        return owned

    def is_offered(self, component: Any, owned: Any) -> bool:
        """Whether a component means what it made to be saved. It need not."""
        return getattr(component, self.attribute) is not None or not self._missing_members(type(owned))

    def round_trip(self, component: Any, owned: Any, *context: Any) -> Any:
        """What loading would give back once the component has a name. Raises `ComponentError` with a clause."""
        cls = type(owned)
        if getattr(component, self.attribute) is not cls and not self.names_of(cls):
            raise ComponentError(f"it gave {cls.__name__}, which is not its `{self.attribute}`")
        if missing := self._missing_members(cls):
            raise ComponentError(f"{cls.__name__} lacks {' and '.join(missing)}")
        loaded = cls.from_arrays(_through_a_file(owned.to_arrays()), *context)
        if not isinstance(loaded, cls):
            raise ComponentError(f"`from_arrays` gave {type(loaded).__name__}, not {cls.__name__}")
        return loaded

    def names_of(self, cls: type) -> list[str]:
        """The registered components that name this very class: built-ins, then plugins', then those added by hand."""
        names = []
        for name in REGISTRY.entries(self.kind):
            with suppress(GlamkitError):  # another plugin's fault is no reason to fail here
                if self._class_of(name) is cls:
                    names.append(name)
        return names

    def _missing_members(self, cls: type) -> list[str]:
        """What a class must still define to be stored, in words."""
        members = {
            "to_arrays": "a method `to_arrays()`",
            "from_arrays": f"a classmethod `from_arrays({self.arguments})`",
        }
        definers = [ancestor for ancestor in cls.__mro__ if ancestor is not self.base]
        return [words for name, words in members.items() if not any(name in vars(own) for own in definers)]

    def _class_of(self, name: str) -> Any:
        factory = REGISTRY.entries(self.kind)[name].factory
        component = factory if isinstance(factory, type) else REGISTRY.resolve(self.kind, name)
        return getattr(component, self.attribute, None)

    def _installed_class(self, name: str, provider: str) -> Any:
        if name not in REGISTRY.entries(self.kind):
            remedy = how_to_get(self.kind, name, provider)
            raise UnavailableComponentError(f"its {self.noun} {name!r:.80} is not available. {remedy}")
        try:
            cls = self._class_of(name)
        except ComponentError as error:
            raise UnavailableComponentError(str(error)) from error
        if not isinstance(cls, type):
            raise UnavailableComponentError(
                f"the installed {self.noun} {name!r} is not the one that was saved: it has no `{self.attribute}`. "
                f"Use the version from {provider!r:.80} that the model was fitted with."
            )
        return cls


BASES = Owners("bases", "basis", "functions_class", Functions, "arrays")
METHODS = Owners("methods", "method", "model_class", Model, "arrays, inputs, output")
CURVE_METHODS = Owners("curve_methods", "curve method", "model_class", CurveModel, "arrays, series")
MEMBERS = Owners("members", "stack member", "member_class", MemberModel, "arrays")


def _write_arrays(group: Writer, given: Any) -> None:
    """Datasets are numbered, since a name may hold anything. Raises `ComponentError` for what would not come back."""
    arrays = _checked(given)
    types = {name: _EMULATOR if isinstance(given[name], Emulator) else own.dtype.name for name, own in arrays.items()}
    group.set_json(types=types)
    for index, array in enumerate(arrays.values()):
        group.arrays(**{str(index): array.astype(_STORED_AS[array.dtype.name], copy=False)})


def _read_arrays(group: Reader) -> dict[str, Array]:
    """The arrays that `_write_arrays` was given."""
    types = group.json("types", dict, of=str)
    if len(types) > MAX_ARRAYS:
        raise group.fault("types", f"names {len(types):,} arrays, and the limit is {MAX_ARRAYS:,}")
    return {name: _read_array(group, str(index), kind) for index, (name, kind) in enumerate(types.items())}


def _through_a_file(given: Any) -> dict[str, Array]:
    """The arrays as saving and loading would give them back."""
    buffer = io.BytesIO()
    with writing(buffer) as root:
        _write_arrays(root, given)
    with reading(buffer.getvalue()) as stored:
        return _read_arrays(stored)


def _read_array(group: Reader, name: str, kind: str) -> Any:
    if kind == _EMULATOR:
        return _read_emulator(group, name)
    stored = group.any_array(name)
    if stored.dtype.name != _STORED_AS.get(kind) or (kind == "bool" and (stored > 1).any()):
        raise group.fault(name, f"does not hold the type {kind!r:.40} that is listed for it")
    return stored.astype(kind, copy=False)


def _read_emulator(group: Reader, name: str) -> Emulator:
    if _depth.get() >= _MOST_NESTED:
        raise group.fault(name, f"holds emulators within each other, past the limit of {_MOST_NESTED}")
    token = _depth.set(_depth.get() + 1)
    try:
        model = from_bytes(_read_array(group, name, "uint8").tobytes())
    finally:
        _depth.reset(token)
    if not isinstance(model, Emulator):
        raise group.fault(name, "does not hold the emulator that is listed for it")
    return model


def _checked(given: Any) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise ComponentError(f"`to_arrays` gave a {type(given).__name__}, not a dict from names to arrays")
    if len(given) > MAX_ARRAYS:
        raise ComponentError(f"`to_arrays` gave {len(given):,} arrays, past the limit of {MAX_ARRAYS:,}; join some")
    return {name: _checked_array(name, value) for name, value in given.items()}


def _checked_array(name: Any, value: Any) -> Array:
    if not isinstance(name, str):
        raise ComponentError(f"`to_arrays` gave the name {name!r:.60}, which is not text")
    if isinstance(value, Emulator):
        return np.frombuffer(as_bytes(value), np.uint8)
    source = f"the array {name!r:.60} from `to_arrays`"
    if np.ma.isMaskedArray(value):
        raise ComponentError(f"{source} is masked; give its mask as an array of its own")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise ComponentError(f"{source} is not a rectangular array") from None
    if array.dtype.name not in _STORED_AS:
        raise ComponentError(f"{source} holds {array.dtype}, not floats or integers of up to 64 bits, or Booleans")
    if array.ndim > _MAX_DIMENSIONS:
        raise ComponentError(f"{source} has {array.ndim} dimensions, past the limit of {_MAX_DIMENSIONS}")
    return array
