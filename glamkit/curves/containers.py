"""Finding the values of curves, and their times, in arrays, frames, series and labelled arrays."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from glamkit.core.inputs import frames
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.curves.column_names import times_in
from glamkit.curves.timeline import Timeline

_NAME_OF_TIMES = re.compile(r"t|time(stamp)?s?|date(time)?s?|(second|minute|hour|day|week|month|year)s?|age", re.I)
_NAME_OF_STEPS = re.compile(r"(time_?)?(step|tick)s?", re.I)
_NAME_OF_RUNS = re.compile(
    r"(run|sim(ulation)?|sample|draw|member|rep(licat(e|ion))?|seed|scenario)s?(_?id)?|id|case", re.I
)


def values_and_labels(given: Any, n_times: int | None = None) -> tuple[Array, Any]:
    """One curve or several, with the times along the last axis; and what labels the times, or None if nothing does.

    Curves that are shorter than others end in NaN. A frame with `n_times` columns has a row for each run.
    """
    if hasattr(given, "time_labels"):  # `Curves` themselves
        return given.values, Timeline.of(given).given
    if hasattr(given, "data_vars"):
        raise DataError("A Dataset may hold several outputs. Give the one that is the curve, as in dataset['cases'].")
    if hasattr(given, "dims") and hasattr(given, "coords"):
        return _from_xarray(given)
    if (names := frames.column_names(given)) is not None:
        return _from_frame(given.T if len(names) != n_times and _has_times_as_rows(given) else given)
    if is_list_of_curves(given):
        return _from_rows(given)
    labels = given.index if hasattr(given, "iloc") and not _is_default(given.index) else None  # a series of pandas
    return frames.read_vector(given, "The curves"), labels


def is_list_of_curves(given: Any) -> bool:
    """Whether it is a list, or a single column, whose entries are curves. Only those can differ in length."""
    if isinstance(given, list | tuple) or len(getattr(given, "shape", ())) == 1:
        first = next(iter(given), None)
        return hasattr(first, "__len__") and not isinstance(first, str | np.void)
    return False


def timeline_in(labels: Any) -> Timeline | None:
    """The times that such labels stand for; None if they are just words, such as "start" and "end"."""
    if labels is None:
        return None
    if not any(isinstance(label, str | tuple) for label in labels):
        return Timeline.read(labels)
    names = list(map(str, labels))
    if (timeline := times_in(names)) is None:
        for name in filter(_NAME_OF_TIMES.fullmatch, names):
            raise DataError(
                f"The column {name!r} seems to hold the times, but curves have a column for each time. "
                "Pivot the table, or give gk.Curves the values and the times apart."
            )
    return timeline


def is_named_for_times(name: Any) -> bool:
    """Whether a column or an axis of this name holds times."""
    return _likeness(name, None) > 0


def _likeness(name: Any, labels: Any) -> int:
    """How sure it is that an axis is that of the times: from −1 for that of the runs, to 3."""
    name = str(name).strip("[] ")
    if _NAME_OF_RUNS.fullmatch(name):
        return -1
    if _NAME_OF_TIMES.fullmatch(name):
        return 3 if name == "time" else 2
    first = np.ravel(labels)[:1]
    is_temporal = first.dtype.kind in "mM" or any(isinstance(label, date | timedelta) for label in first)
    return 2 if is_temporal else int(bool(_NAME_OF_STEPS.fullmatch(name)))


def _from_xarray(array: Any) -> tuple[Array, Any]:
    def likeness(name: Any) -> int:
        return _likeness(name, array.coords[name].values if name in array.coords else None)

    def along(dim: Any) -> list[Any]:
        return [name for name, coordinate in array.coords.items() if coordinate.dims == (dim,)]

    def rank(dim: Any) -> tuple[bool, int]:
        return likeness(dim) >= 0, max(map(likeness, [dim, *along(dim)]))

    if not array.dims:
        return as_floats(array.values, "The curves"), None
    dim = max(reversed(array.dims), key=rank)
    values = as_floats(array.transpose(..., dim).values, "The curves")
    for name, coordinate in array.coords.items():
        if coordinate.ndim > 1 and is_named_for_times(name):  # each run has its own times
            own = coordinate.transpose(..., dim).values.reshape(-1, array.sizes[dim])
            return values, _common_labels(list(own))
    best = max(along(dim), key=lambda name: (likeness(name), name == dim), default=None)
    return values, None if best is None else array.coords[best].values


def _is_default(index: Any) -> bool:
    """Whether an axis of pandas just counts, as it does if it was given no labels."""
    return type(index).__name__ == "RangeIndex" and (index.name, index.start, index.step) == (None, 0, 1)


def _has_times_as_rows(frame: Any) -> bool:
    if not hasattr(frame, "iloc") or _likeness(frame.index.name, frame.index) <= 0:
        return False
    stems = {str(label).rstrip("0123456789_ ") for label in frame.columns}
    if _likeness(frame.columns.name, frame.columns) > 0 or any(map(is_named_for_times, stems)):
        return False  # the runs may have dates of their own
    is_of_runs = any(_likeness(name, None) < 0 for name in (frame.columns.name, *stems))
    is_numbered = frame.columns.name is None and any(map(str.isdigit, "".join(map(str, frame.columns))))  # as y_0 is
    return is_of_runs or _is_default(frame.columns) or (is_named_for_times(frame.index.name) and not is_numbered)


def _from_frame(frame: Any) -> tuple[Array, Any]:
    names = frames.column_names(frame) or ()
    labels = list(frame) if isinstance(frame, Mapping) else getattr(frame, "columns", names)
    is_unlabelled = _is_default(labels) or list(names) == [f"column_{k}" for k in range(len(names))]  # as in polars
    columns = [frames.read_vector(column, "The curves") for column in frames.named_columns(frame, names)]
    return frames.side_by_side(columns, names), None if is_unlabelled else labels


def _from_rows(rows: Any) -> tuple[Array, Any]:
    curves, labels = zip(*map(values_and_labels, rows), strict=True)
    if any(curve.squeeze().ndim > 1 for curve in curves):
        raise DataError("Each curve must be one sequence of values, but some have more dimensions.")
    values = np.full((len(curves), max(curve.size for curve in curves)), np.nan)
    for row, curve in zip(values, curves, strict=True):
        row[: curve.size] = curve.ravel()
    return values, _common_labels([own for own in labels if own is not None])


def _common_labels(labels: list[Any]) -> Any:
    """Those of the longest curve, with which all the others must begin."""
    longest: Any = max(labels, key=len, default=None)
    if any(list(own) != list(longest)[: len(own)] for own in labels):
        raise DataError("The curves have different times, and all need the same ones. Interpolate them onto one grid.")
    return longest
