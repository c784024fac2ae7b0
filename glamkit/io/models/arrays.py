"""Named arrays in a group, given back with the same names, order, shapes and types."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.io.models.nodes import Reader, Writer, reading, writing

MAX_ARRAYS = 10_000  # each takes a fraction of a millisecond to check, however small it is
MAX_DIMENSIONS = 32  # HDF5's own limit

# Each numpy type, and the one that holds it in a file. Wider floats differ between machines; HDF5 has no Booleans.
_STORED_AS = {
    **{f"float{bits}": f"float{bits}" for bits in (16, 32, 64)},
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "bool": "uint8",
}


def write_arrays(group: Writer, given: Any) -> None:
    """Datasets are numbered, since a name may hold anything. Raises `ComponentError` for what would not come back."""
    arrays = _checked(given)
    group.set_json(types={name: array.dtype.name for name, array in arrays.items()})
    for index, array in enumerate(arrays.values()):
        group.arrays(**{str(index): array.astype(_STORED_AS[array.dtype.name], copy=False)})


def read_arrays(group: Reader) -> dict[str, Array]:
    """The arrays that `write_arrays` was given."""
    types = group.json("types", dict, of=str)
    if len(types) > MAX_ARRAYS:
        raise group.fault("types", f"names {len(types):,} arrays, and the limit is {MAX_ARRAYS:,}")
    return {name: _read_array(group, str(index), kind) for index, (name, kind) in enumerate(types.items())}


def through_a_file(given: Any) -> dict[str, Array]:
    """The arrays as saving and loading would give them back."""
    buffer = io.BytesIO()
    with writing(buffer) as root:
        write_arrays(root, given)
    with reading(buffer.getvalue()) as stored:
        return read_arrays(stored)


def _read_array(group: Reader, name: str, kind: str) -> Array:
    stored = group.any_array(name)
    if stored.dtype.name != _STORED_AS.get(kind) or (kind == "bool" and (stored > 1).any()):
        raise group.fault(name, f"does not hold the type {kind!r:.40} that is listed for it")
    return stored.astype(kind, copy=False)


def _checked(given: Any) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise ComponentError(f"`to_arrays` gave a {type(given).__name__}, not a dict from names to arrays")
    if len(given) > MAX_ARRAYS:
        raise ComponentError(f"`to_arrays` gave {len(given):,} arrays, past the limit of {MAX_ARRAYS:,}; join some")
    return {name: _checked_array(name, value) for name, value in given.items()}


def _checked_array(name: Any, value: Any) -> Array:
    if not isinstance(name, str):
        raise ComponentError(f"`to_arrays` gave the name {name!r:.60}, which is not text")
    source = f"the array {name!r:.60} from `to_arrays`"
    if np.ma.isMaskedArray(value):
        raise ComponentError(f"{source} is masked; give its mask as an array of its own")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise ComponentError(f"{source} is not a rectangular array") from None
    if array.dtype.name not in _STORED_AS:
        raise ComponentError(f"{source} holds {array.dtype}, not floats or integers of up to 64 bits, or Booleans")
    if array.ndim > MAX_DIMENSIONS:
        raise ComponentError(f"{source} has {array.ndim} dimensions, past the limit of {MAX_DIMENSIONS}")
    return array
