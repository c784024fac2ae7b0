"""Curves as a user gives them, and their way to the runs that a method receives."""

import copy
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.fitting.readings import READINGS, Selected
from glamkit.core.fitting.runs import as_output, validate_runs
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.limits import MAX_SERIES, MAX_TIMES, MAX_VALUES, check_limit
from glamkit.core.support.shown import Shown, View, quoted
from glamkit.core.support.table import MOST_PRINTED, Table
from glamkit.curves.containers import is_list_of_curves, timeline_in, values_and_labels
from glamkit.curves.scale import with_scale
from glamkit.curves.timeline import Timeline
from glamkit.pickles import Portable

_IF_ENDED = "If runs end early, say what follows: gk.Curves takes after_end='hold' for the last value, or a number."

AfterEnd = Literal["hold"] | float


class Curves(Portable, Shown):
    """An output that is a curve: a value at each of some times, which are the same in every run.

    Args:
        values: An (n, T) array, a data frame with a column for each time, an `xarray.DataArray`, or a list of series.
        times: T rising numbers, dates or durations, at any distances. By default they are read from the columns' names,
            such as `day_7`, or from the array's coordinate. Values without any labels are at the times 0, 1, …
        name: The output's name.
        after_end: What a curve is once its run has ended early: "hold" for its last value, or a number such as 0.
            Such a curve is shorter than the others, or ends in NaN. By default a fit refuses it.

    Attributes:
        times: The times as numbers. Dates are counted from the first. Dates and durations are in the greatest unit
            that makes all of them whole (days, hours, minutes or else seconds), unless their text names one.
        time_labels: The dates or durations as text. It is empty if the times were given as numbers.

    Examples:
        >>> import glamkit as gk
        >>> gk.Curves([[3, 5, 9], [3, 4, 4]], times=[0, 7, 14], name="cases").values.shape
        (2, 3)
    """

    time_labels: tuple[str, ...] = ()  # for pickles that are older than this attribute

    def __init__(
        self, values: Any, times: Any = None, *, name: str | None = None, after_end: AfterEnd | None = None
    ) -> None:
        if name is None and hasattr(values, "dims") and isinstance(getattr(values, "name", None), str):
            name = values.name
        if name is not None and not (isinstance(name, str) and name):
            raise DataError(f"The curves' name must be text, but got {quoted(name)}.")
        timeline = None if times is None else Timeline.read(times)
        array, labels = values_and_labels(values, timeline.numbers.size if timeline else None)
        _check_shape(array)
        timeline = timeline or timeline_in(labels) or Timeline(frozen(np.arange(array.shape[1])))
        if after_end is not None:
            array = continued(array, timeline.numbers.size, after_end)
        elif is_list_of_curves(values):
            _check_lengths(values)
        _check_times(timeline.numbers, array.shape[1])
        self.index = getattr(values, "index", None) if hasattr(values, "loc") else None
        self.values, self.name = frozen(array), name or "y"
        self.times, self.time_labels = timeline

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Curves":
        """Some of the runs."""
        return Curves(np.atleast_2d(self.values[np.arange(len(self))[rows]]), Timeline.of(self).given, name=self.name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.values, dtype)

    def _quoted_as(self) -> str:
        return f"<{len(self):,} curves of {self.name} at {len(self.times):,} times>"

    def _shown_as(self) -> View:
        columns = {Timeline.of(self).text(position): values for position, values in enumerate(self.values.T)}
        table = Table(columns, {"run": range(len(self))})
        return View(self._quoted_as().strip("<>"), [attrs.evolve(table, most_printed=MOST_PRINTED)])


def _check_shape(array: Array) -> None:
    if array.ndim != 2 or not array.shape[1]:
        raise DataError(f"Curves need a row for each run and a column for each time, but got the shape {array.shape}.")
    check_limit(array.shape[1], MAX_TIMES, "times", "Keep every second one, or fewer.")
    check_limit(array.size, MAX_VALUES, "values (runs × times)", "Keep fewer times, or fewer runs.")


def _check_lengths(rows: Any) -> None:
    if len(lengths := {len(row) if isinstance(row, dict) else np.size(row) for row in rows}) > 1:
        raise DataError(
            f"The curves have from {min(lengths):,} to {max(lengths):,} values, and all need the same times. "
            + _IF_ENDED
        )


def _check_times(times: Array, count: int) -> None:
    if times.shape != (count,):
        raise DataError(f"The curves have {count:,} values each, but times has the shape {times.shape}.")
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise DataError("The times must be finite, and each must be later than the one before.")


def continued(values: Array, n_times: int, after_end: AfterEnd) -> Array:
    """The curves at so many times, filled in after their last value. One without any value stays as it is."""
    is_number = isinstance(after_end, int | float | np.number) and np.isfinite(after_end)
    if not (is_number or (isinstance(after_end, str) and after_end == "hold")):
        raise DataError(f"after_end must be 'hold' or a finite number, but got {quoted(after_end)}.")
    values = np.pad(values, [(0, 0), (0, max(n_times - values.shape[1], 0))], constant_values=np.nan)
    _check_shape(values)
    positions = np.arange(values.shape[1])
    last = np.where(np.isnan(values), -1, positions).max(axis=1, keepdims=True)
    filling = np.take_along_axis(values, last, axis=1) if after_end == "hold" else after_end
    return np.where((positions > last) & (last >= 0), filling, values)


def at_own_times(given: Any, timeline: Timeline, what: str) -> Curves:
    """One curve or several that are to be compared with an emulator, which has this timeline.

    They keep their own times. Only values without any are taken to be at all of the emulator's.
    """
    if isinstance(given, Curves):
        return given
    values, labels = values_and_labels(given)
    if is_list_of_curves(given):
        _check_lengths(given)
    values, own = np.atleast_2d(values), timeline_in(labels)
    if own is not None and _only_count(own, timeline):
        own = None
    if own is None and values.shape[1:] != timeline.numbers.shape:
        raise DataError(
            f"{what} needs a value at each of the {len(timeline.numbers):,} times, with NaN where there is none, but "
            f"has the shape {values.shape}. For other times, give gk.Curves(values, times)."
        )
    return Curves(values, (own or timeline).given)


def on_timeline(curves: Curves, timeline: Timeline) -> Curves:
    """Curves at some of an emulator's times, with those counted as it counts them. Other times are refused."""
    places = timeline.positions_of(Timeline.of(curves))
    timed = copy.copy(curves)
    timed.times = timeline.numbers[places]
    timed.time_labels = tuple(timeline.labels[place] for place in places) if timeline.labels else ()
    return timed


def _only_count(labels: Timeline, timeline: Timeline) -> bool:
    """Whether labels just number one value for each of the timeline's times, as y0, y1, … or rows of a table do."""
    numbers = labels.numbers
    is_counting = not labels.labels and len(numbers) == len(timeline.numbers) and (np.diff(numbers) == 1).all()
    return bool(is_counting and (np.diff(timeline.numbers) != 1).any())  # on like steps, they may be shifted times


def crashed_runs(crashed: Any, *series: Curves) -> Any:
    """`crashed=` with a flag a run. It may have one a value, as `np.isnan(curves)` does; a gap is then no crash."""
    has_one_a_value = any(np.shape(crashed) == curves.values.shape for curves in series)
    return np.asarray(crashed).all(axis=1) if has_one_a_value else crashed


def check_whole(curves: Curves, name: str, rows: Array) -> None:
    """Refuse a gap in the curves of some rows, and curves of one time. Only observations may be so."""
    values = curves.values[rows]
    if len(curves.times) < 2:
        raise DataError(f"The curves of {name} have one time, and need two or more.")
    if (is_bad := ~np.isfinite(values)).any():
        run, time = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise bad_row(
            f"{is_bad.any(axis=1).sum():,} curves of {name} have gaps or end early: {ROW} has "
            f"{values[run, time]:g} at the time {Timeline.of(curves).text(time)}.",
            rows[run],
            f"{_IF_ENDED} If the run failed, mark it with crashed=.",
        )


def read_series(X: Any, given: Mapping[str, Curves], declared: Mapping[str, Any], **arguments: Any) -> list[CurveRuns]:
    """The runs of each series. `declared` has the `output=` of some, and `arguments` are those of `validate_runs`."""
    check_limit(len(given), MAX_SERIES, "outputs that are curves", "Fit those that you need together.")
    total = sum(curves.values.size for curves in given.values())
    check_limit(total, MAX_VALUES, "values (runs × times of all the curves)", "Keep fewer times, or fewer runs.")
    if len(counts := {name: len(curves) for name, curves in given.items()}) > 1 and len(set(counts.values())) > 1:
        raise DataError(f"Each run needs a curve of every output, but their numbers of curves are {counts}.")
    known = [np.nan_to_num(curves.values, posinf=0, neginf=0) for curves in given.values()]
    if not any(np.ptp(values, axis=0).any() for values in known):
        raise DataError(f"Every run has the same curve of {', '.join(given)}, so there is no distribution to fit.")
    for curves in given.values():
        frames.check_same_order(X, curves, "the curves")
    crashed = crashed_runs(arguments.pop("crashed"), *given.values())
    runs, series = validate_runs(X, digest(np.hstack(known)), crashed=crashed, **arguments), []
    for name, curves in given.items():
        output = as_output(declared.get(name))
        named = attrs.evolve(runs, output=(output.name if output else declared.get(name)) or name, declared=output)
        check_whole(curves, named.output, runs.rows)
        series.append(with_scale(CurveRuns(named, curves.values[runs.rows], curves.times, curves.time_labels)))
    return series


def number_in(curves: Curves | CurveRuns, wanted: Selected) -> Array:
    """What is selected of each curve. A curve with a gap has no reading."""
    if wanted.time:
        return curves.values[:, Timeline.of(curves).position_of(wanted.time)]
    return np.where(np.isnan(curves.values).any(axis=1), np.nan, READINGS[wanted.reading](curves.values, curves.times))


def digest(values: Array) -> Array:
    """A number for each curve, which differs between any two but by a freak."""
    return values @ np.sqrt(np.arange(2, values.shape[1] + 2)) / values.shape[1]
