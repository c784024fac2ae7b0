"""Settings as strict JSON, and back to the same Python types."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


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


def largest_whole_number(plain: Any) -> int:
    """The greatest size of an integer anywhere in a plain value."""
    if isinstance(plain, dict | list):
        return max(map(largest_whole_number, plain.values() if isinstance(plain, dict) else plain), default=0)
    return abs(plain) if isinstance(plain, int) else 0
