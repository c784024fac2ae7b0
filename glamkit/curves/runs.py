"""Curves as a user gives them, and as the methods receive them."""

from functools import cached_property
from typing import Any, Literal, Self

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Log, Warp, latent_values
from glamkit.core.fitting.held_out_runs import held_out_units
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.runs import Output, Runs, select, validate_runs
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import TINY, Array, frozen, thinned
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.limits import MAX_TIMES, MAX_VALUES, check_limit
from glamkit.core.support.shown import Shown, View, quoted
from glamkit.core.support.table import MOST_PRINTED, Table
from glamkit.curves.containers import is_list_of_curves, timeline_in, values_and_labels
from glamkit.curves.timeline import Timeline
from glamkit.fitting.recipe import fit_by_kind
from glamkit.members.network import deal_folds
from glamkit.pickles import Portable
from glamkit.warps.sqrt import Sqrt

_MOST_POOLED = 20_000  # values, from which the bounds and the step are inferred
_MOST_COMPARED, _FEWEST_COMPARED = 50_000, 100  # values and curves, on which the scales are compared
_FEWEST_MOVING = 5  # curves at a time, for a regression
_MARGIN = 0.5  # of the runs' range on the warp's scale: how far beyond it a curve may go
_FAR_ORIGIN = 0.1  # of the median: an origin below 0, for curves that touch 0 or come near it
_IF_ENDED = "If runs end early, say what follows: gk.Curves takes after_end='hold' for the last value, or a number."

AfterEnd = Literal["hold"] | float


class Curves(Portable, Shown):
    """An output that is a curve: a value at each of some times, which are the same in every run.

    Args:
        values: An (n, T) array, a data frame with a column for each time, an `xarray.DataArray`, or a list of series.
        times: T rising numbers, dates or durations, at any distances. By default they are those in the columns' names,
            such as `day_7`, or the array's coordinate. Values without any labels are at the times 0, 1, …
        name: The output's name.
        after_end: What a curve is once its run has ended early: "hold" for its last value, or a number such as 0.
            Such a curve is shorter than the others, or ends in NaN. By default a fit refuses it.

    Attributes:
        times: The times as numbers. Dates are counted from the first. Dates and durations are in the greatest unit
            that makes all of them whole (days, hours, minutes or else seconds), unless their text names one.
        time_labels: The dates or durations as text. It is empty if the times were given as numbers.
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


@fit_by_kind.register
def _fit(curves: Curves, X: Any, **arguments: Any) -> Any:
    from glamkit.curves.fitting import fit_curves  # which imports this module

    return fit_curves(X, curves, **arguments)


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


def _only_count(labels: Timeline, timeline: Timeline) -> bool:
    """Whether labels just number one value for each of the timeline's times, as y0, y1, … or rows of a table do."""
    numbers = labels.numbers
    is_counting = not labels.labels and len(numbers) == len(timeline.numbers) and (np.diff(numbers) == 1).all()
    return bool(is_counting and (np.diff(timeline.numbers) != 1).any())  # on like steps, they may be shifted times


def crashed_runs(crashed: Any, curves: Curves) -> Any:
    """`crashed=` with a flag a run. It may have one a value, as `np.isnan(curves)` does; a gap is then no crash."""
    return np.asarray(crashed).all(axis=1) if np.shape(crashed) == curves.values.shape else crashed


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


@attrs.frozen(eq=False)
class CurveRuns(Portable):
    """Validated runs with their curves.

    Attributes:
        runs: All else about them. Their `y` is a mix of each curve's values, by which a record knows the run.
        values: An (n, T) array.
    """

    runs: Runs
    values: Array = attrs.field(converter=frozen)
    times: Array = attrs.field(converter=frozen)
    time_labels: tuple[str, ...] = ()

    @classmethod
    def read(cls, X: Any, curves: Curves, inputs: Any, weights: Any, output: Any, groups: Any, crashed: Any) -> Self:
        """From the arguments of `fit`."""
        frames.check_same_order(X, curves, "the curves")
        known = np.nan_to_num(curves.values, posinf=0, neginf=0)
        if not np.ptp(known, axis=0).any():
            raise DataError(f"Every run has the same curve of {curves.name}, so there is no distribution to fit.")
        runs = validate_runs(X, digest(known), inputs, weights, output, None, groups, crashed_runs(crashed, curves))
        is_named = isinstance(output, str) or getattr(output, "name", None)
        runs = runs if is_named else attrs.evolve(runs, output=curves.name)
        check_whole(curves, runs.output, runs.rows)
        return cls(runs, curves.values[runs.rows], curves.times, curves.time_labels)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def folds(self) -> Array:
        """Each run's. Replications and groups stay together."""
        return deal_folds(held_out_units(self.runs), np.argsort(self.runs.y, kind="stable"))

    @cached_property
    def is_varying(self) -> Array:
        """At each time, whether the runs differ."""
        return np.ptp(self.values, axis=0) > 0

    @property
    def fixed(self) -> Array:
        """The value at each time at which all the runs agree, and else NaN."""
        return np.where(self.is_varying, np.nan, self.values[0])

    @cached_property
    def direction(self) -> int:
        """1 if the curves never fall, −1 if they never rise, and else 0."""
        moves = np.diff(self.values)
        return int(moves.min() >= 0) - int(moves.max() <= 0)

    @cached_property
    def observation(self) -> Observation:
        """The bounds and the step, which are those of all the times at which the runs differ."""
        values = self.values[:, self.is_varying]
        some = np.random.default_rng(0).choice(values.size, min(values.size, _MOST_POOLED), replace=False)
        cells = np.union1d(some, [values.argmin(), values.argmax()])
        runs = select(attrs.evolve(self.runs, groups=None), cells // values.shape[1])
        pooled = attrs.evolve(runs, X=cells[:, None], y=values.flat[cells], weights=np.ones(len(cells)))
        return observation_of(pooled, self.runs.declared or Output())

    @cached_property
    def warp(self) -> Warp | None:
        """The scale on which the changes are most nearly normal, given the last value. None is the curves' own."""
        values = self.values[thinned(len(self), max(_MOST_COMPARED // len(self.times), _FEWEST_COMPARED))]
        declared = self.runs.declared or Output()
        if min(self.values.min(), declared.lower or 0) < 0:
            return None
        step, typical = self.observation.step, float(np.median(self.values[self.values > 0]))
        warps: list[Warp | None] = [None, Sqrt(origin=0 - step), Log(origin=-max(_FAR_ORIGIN * typical, step))]
        warps += [Log()] if self.values.min() > 0 and self.observation.lower <= 0 and not step else []
        return max(warps, key=lambda warp: _evidence(values, warp))

    @property
    def reach(self) -> tuple[float, float]:
        """The levels, on that scale, beyond which no sampled curve goes."""
        least, greatest = warped(self.warp, np.array([self.values.min(), self.values.max()])).tolist()
        margin = _MARGIN * (greatest - least)
        # Runs that call for a warp are never negative. Where 0 is a bound, the levels below it stand for that.
        is_open = self.warp is not None and self.observation.lower == -np.inf
        return max(least - margin, float(warped(self.warp, np.zeros(()))) if is_open else -np.inf), greatest + margin


def of_reading(runs: Runs, y: Array, output: Output) -> Runs:
    """The runs with one number each in place of their curves."""
    return attrs.evolve(runs, y=y, output=output.name or "y", declared=output)


def digest(values: Array) -> Array:
    """A number for each curve, which differs between any two but by a freak."""
    return values @ np.sqrt(np.arange(2, values.shape[1] + 2)) / values.shape[1]


def warped(warp: Warp | None, y: Array) -> Array:
    """Values on the warp's scale, with −inf below its domain."""
    return y if warp is None else latent_values(warp, y)


def unwarped(warp: Warp | None, z: Array) -> Array:
    """The inverse."""
    return z if warp is None else warp.inverse(z)


def warped_interval(warp: Warp | None, observation: Observation, y: Array, sd: Array | float) -> tuple[Array, Array]:
    """The centre and the half width, on the warp's scale, of y ± its error. Near a bound that width is infinite."""
    error = np.hypot(sd, observation.step / 2)
    lower, upper = warped(warp, y - error), warped(warp, y + error)
    is_clear = (y - 2 * error > observation.lower) & (y + 2 * error < observation.upper) & np.isfinite(lower)
    with np.errstate(invalid="ignore"):
        return np.where(is_clear, (lower + upper) / 2, warped(warp, y)), np.where(is_clear, (upper - lower) / 2, np.inf)


def _evidence(values: Array, warp: Warp | None) -> float:
    """The log-likelihood of a regression of each time on the one before, among the curves that move there."""
    z, is_moving = warped(warp, values), np.diff(values) != 0
    counts = np.maximum(is_moving.sum(axis=0), 1)
    before, after = (is_moving * (own - (is_moving * own).sum(axis=0) / counts) for own in (z[:, :-1], z[:, 1:]))
    slopes = (before * after).sum(axis=0) / ((before**2).sum(axis=0) + TINY)
    variances = ((after - slopes * before) ** 2).sum(axis=0) / counts
    is_counted = counts > _FEWEST_MOVING
    log_slopes = 0 if warp is None else warp.log_slope(values[:, 1:][is_moving & is_counted]).sum()
    return float(log_slopes - (counts * np.log(variances + TINY))[is_counted].sum() / 2)
