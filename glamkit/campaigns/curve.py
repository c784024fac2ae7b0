"""The curve of one run: how it is told in what a simulator returns, and how a store keeps it."""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_OUTPUTS, MAX_TIMES
from glamkit.curves.containers import timeline_in, values_and_labels
from glamkit.curves.runs import Curves
from glamkit.curves.timeline import Timeline

_REAL_KINDS = "biuf"
_TIME_DIGITS = 12  # so that times which differ by rounding alone, as 0.1 + 0.2 and 0.3 do, are the same

Times = tuple[Any, ...]  # numbers, or dates or durations as text


class Layout(NamedTuple):
    """What an output has in common in all runs: how many numbers it has, and their times if those are known."""

    size: int = 1
    times: Times = ()

    def unlike(self, usual: "Layout") -> str:
        """How it departs from that of most runs."""
        if self.size != usual.size:
            return f"{self.size:,} value{'s' * (self.size > 1)}, where most runs give {usual.size:,}"
        for own, other in zip(self.times, usual.times, strict=False):
            if own != other:
                return f"a value at the time {_text(own)}, where most runs give one at {_text(other)}"
        return f"a curve {'with' if self.times else 'without'} times, unlike most runs"


@attrs.frozen(repr=False)
class Curve:
    """Two or more values, and their times unless those are unknown."""

    values: Array = attrs.field(eq=attrs.cmp_using(np.array_equal))
    times: Times = ()

    @classmethod
    def of(cls, values: Any, times: Any = ()) -> Self:
        """Its error says what was given, in words that follow "returned"."""
        values, (times, labels) = np.array(values, float), Timeline.read(times)
        if values.size > MAX_TIMES:
            raise DataError(f"a curve of {values.size:,} values, which is past the limit of {MAX_TIMES:,}")
        if values.ndim != 1 or values.size < 2 or times.size not in (0, values.size):
            raise DataError("a curve without a value at each of two or more times")
        rounded = _rounded(times.tobytes())
        if not (np.isfinite(rounded).all() and (np.diff(rounded) > 0).all()):
            raise DataError("a curve whose times do not rise")
        return cls(values, labels or rounded)

    def __repr__(self) -> str:
        span = f" at the times {_text(self.times[0])} to {_text(self.times[-1])}" if self.times else ""
        shown = np.array2string(self.values, separator=", ", threshold=6, formatter={"all": "{:.10g}".format})
        return f"a curve of {len(self.values):,} values{span}, {' '.join(shown.split())}"

    @property
    def gap(self) -> str:
        """Where it first lacks a finite value, in words; empty if it is whole."""
        for index in np.flatnonzero(~np.isfinite(self.values))[:1]:
            where = f"the time {_text(self.times[index])}" if self.times else f"position {index}"
            return f"a curve with {self.values[index]} at {where}"
        return ""

    def record(self) -> dict[str, Any]:
        """The arguments of `of`, as JSON can hold them."""
        values = np.where(np.isfinite(self.values), self.values, np.array(None)).tolist()
        return {"values": values, "times": self.times} if self.times else {"values": values}

    def for_user(self) -> Array | Curves:
        """As a simulator might have returned it."""
        return Curves([self.values], self.times) if self.times else self.values


def _text(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:.{_TIME_DIGITS}g}"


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
    except Exception:  # any object may come back, with any error from its conversion
        return None
    if numbers.ndim != 1 or numbers.size < 2 or numbers.dtype.kind not in _REAL_KINDS:
        return None
    return Curve.of(np.ma.filled(numbers.astype(float), np.nan), _times_in(_labels_of(value), "a sequence"))


def _labels_of(value: Any) -> Any:
    if hasattr(value, "iloc"):  # even pandas' default labels are times, which is what stores hold
        return value.index if len(value) > 1 else value.columns
    if hasattr(value, "_fields"):
        return value._fields
    if hasattr(value, "columns") and len(value) > 1:  # one column, whose name is no time
        return None
    return values_and_labels(value.squeeze() if hasattr(value, "coords") else value)[1]


def _times_in(labels: Any, what: str) -> Times:
    if labels is None:
        return ()
    with suppress(DataError):
        if (timeline := timeline_in(labels)) is not None:
            return timeline.given
    raise DataError(f"{what} whose labels are no times. Several outputs go in a dict")


def rows_with_times(values: Any) -> list[Curve] | None:
    """The rows of a vectorised call's result, if that is a table or a labelled array with a column for each time."""
    if not any(hasattr(values, name) for name in ("times", "columns", "coords")) or np.ndim(values) != 2:
        return None
    rows, labels = values_and_labels(values)
    if rows.shape[1] < 2:
        return None
    times = _times_in(getattr(values, "columns", None) if labels is None else labels, "a frame")
    return [Curve.of(row, times) for row in rows]
