"""The curve of one run: how it is told in what a simulator returns, and how a store keeps it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_OUTPUTS, MAX_TIMES
from glamkit.curves.runs import Curves, times_in

_REAL_KINDS = "biuf"
_TIME_DIGITS = 12  # so that times which differ by rounding alone, as 0.1 + 0.2 and 0.3 do, are the same


class Layout(NamedTuple):
    """What an output has in common in all runs: how many numbers it has, and their times if those are known."""

    size: int = 1
    times: tuple[float, ...] = ()

    def unlike(self, usual: "Layout") -> str:
        """How it departs from that of most runs."""
        if self.size != usual.size:
            return f"{self.size:,} value{'s' * (self.size > 1)}, where most runs give {usual.size:,}"
        for own, other in zip(self.times, usual.times, strict=False):
            if own != other:
                return f"a value at the time {own:.12g}, where most runs give one at {other:.12g}"
        return f"a curve {'with' if self.times else 'without'} times, unlike most runs"


@attrs.frozen(repr=False)
class Curve:
    """Two or more values, and their times unless those are unknown."""

    values: Array = attrs.field(eq=attrs.cmp_using(np.array_equal))
    times: tuple[float, ...] = ()

    @classmethod
    def of(cls, values: Any, times: Sequence[float] | Array = ()) -> Self:
        """Its error says what was given, in words that follow "returned"."""
        values, times = np.array(values, float), np.array(times, float)
        if values.size > MAX_TIMES:
            raise DataError(f"a curve of {values.size:,} values, which is past the limit of {MAX_TIMES:,}")
        if values.ndim != 1 or values.size < 2 or times.size not in (0, values.size):
            raise DataError("a curve without a value at each of two or more times")
        rounded = _rounded(times.tobytes())
        if not (np.isfinite(rounded).all() and (np.diff(rounded) > 0).all()):
            raise DataError("a curve whose times do not rise")
        return cls(values, rounded)

    def __repr__(self) -> str:
        span = f" at the times {self.times[0]:g} to {self.times[-1]:g}" if self.times else ""
        shown = np.array2string(self.values, separator=", ", threshold=6, formatter={"all": "{:.10g}".format})
        return f"a curve of {len(self.values):,} values{span}, {' '.join(shown.split())}"

    @property
    def gap(self) -> str:
        """Where it first lacks a finite value, in words; empty if it is whole."""
        for index in np.flatnonzero(~np.isfinite(self.values))[:1]:
            where = f"the time {self.times[index]:g}" if self.times else f"position {index}"
            return f"a curve with {self.values[index]} at {where}"
        return ""

    def record(self) -> dict[str, Any]:
        """The arguments of `of`, as JSON can hold them."""
        values = np.where(np.isfinite(self.values), self.values, np.array(None)).tolist()
        return {"values": values, "times": self.times} if self.times else {"values": values}

    def for_user(self) -> Array | Curves:
        """As a simulator might have returned it."""
        return Curves([self.values], self.times) if self.times else self.values


@lru_cache(MAX_OUTPUTS)
def _rounded(times: bytes) -> tuple[float, ...]:
    """Runs with the same times share one tuple."""
    return tuple(float(f"{time:.{_TIME_DIGITS}g}") for time in np.frombuffer(times))


def layout_of(output: float | Curve) -> Layout:
    """That of a number or a curve."""
    return Layout(len(output.values), output.times) if isinstance(output, Curve) else Layout()


def curve_in(value: Any) -> Curve | None:
    """The curve that a simulator has returned; None unless that is a sequence of two or more real numbers."""
    if isinstance(value, Curve):
        return value
    try:
        numbers = np.ma.asarray(value).squeeze()
        index = _index_of(value)
    except Exception:  # any object may come back, with any error from its conversion
        return None
    if numbers.ndim != 1 or numbers.size < 2 or numbers.dtype.kind not in _REAL_KINDS:
        return None
    if index.dtype.kind not in _REAL_KINDS:
        raise DataError("a sequence whose labels are no times in numbers. Several outputs go in a dict")
    return Curve.of(np.ma.filled(numbers.astype(float), np.nan), index)


def _index_of(value: Any) -> Array:
    if isinstance(value, Curves):
        return value.times
    if hasattr(value, "coords"):  # xarray's
        return np.asarray(next((value.coords[name] for name in value.squeeze().dims if name in value.coords), ()))
    if hasattr(value, "loc"):  # pandas'
        return np.asarray(value.index if len(value) > 1 else value.columns)
    return np.asarray(getattr(value, "_fields", ()))


def rows_with_times(values: Any) -> list[Curve] | None:
    """The rows of a vectorised call's result, if that is `Curves` or a frame with a column for each time."""
    if isinstance(values, Curves):
        return [Curve.of(row, values.times) for row in values.values]
    if len(names := getattr(values, "columns", ())) < 2:
        return None
    if (times := times_in(list(map(str, names)))) is None:
        raise DataError("a frame whose columns are no times. Several outputs go in a dict")
    return [Curve.of(row, times) for row in np.asarray(values)]
