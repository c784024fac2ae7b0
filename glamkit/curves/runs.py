"""Curves as a user gives them, and as the methods receive them."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Log, Warp, latent_values
from glamkit.core.fitting.held_out_runs import held_out_units
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.runs import Output, Runs, select, validate_runs
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import TINY, Array, as_floats, frozen, thinned
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.limits import MAX_TIMES, MAX_VALUES, check_limit
from glamkit.core.support.shown import Shown, View, quoted
from glamkit.core.support.table import MOST_PRINTED, Table
from glamkit.fitting.recipe import fit_by_kind
from glamkit.members.network import deal_folds
from glamkit.pickles import Portable
from glamkit.warps.sqrt import Sqrt

# What stands before a time, the time, and what follows. A hyphen after a letter or a digit is no sign.
NUMBERED = re.compile(r"(.*?)((?:(?<![^\W_])-|(?<![\d.]))\d++(?:\.\d*+)?(?:[eE][+-]?\d++)?)(\D*+)")
_MOST_POOLED = 20_000  # values, from which the bounds and the step are inferred
_MOST_COMPARED, _FEWEST_COMPARED = 50_000, 100  # values and curves, on which the scales are compared
_FEWEST_MOVING = 5  # curves at a time, for a regression
_MARGIN = 0.5  # of the runs' range on the warp's scale: how far beyond it a curve may go
_FAR_ORIGIN = 0.1  # of the median: an origin below 0, for curves that touch 0 or come near it


class Curves(Portable, Shown):
    """An output that is a curve: a value at each of some times, which are the same in every run.

    Args:
        values: An (n, T) array, a data frame with a column for each time, or an `xarray.DataArray`.
        times: T rising numbers, at any distances. By default they are the numbers in the columns' names, such as
            `day_7`, or the array's coordinate, or else 0, 1, …
        name: The output's name.
    """

    def __init__(self, values: Any, times: Any = None, *, name: str | None = None) -> None:
        if name is None and hasattr(values, "dims") and isinstance(values.name, str):
            name = values.name
        if name is not None and not (isinstance(name, str) and name):
            raise DataError(f"The curves' name must be text, but got {quoted(name)}.")
        self.index = getattr(values, "index", None) if hasattr(values, "loc") else None
        array, labels = _array_and_labels(values)
        self.values, self.name = frozen(array), name or "y"
        self.times = frozen(_checked_times(labels if times is None else times, array.shape[1]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Curves":
        """Some of the runs."""
        return Curves(np.atleast_2d(self.values[np.arange(len(self))[rows]]), self.times, name=self.name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.values, dtype)

    def _quoted_as(self) -> str:
        return f"<{len(self):,} curves of {self.name} at {len(self.times):,} times>"

    def _shown_as(self) -> View:
        columns = dict(zip(self.times.tolist(), self.values.T, strict=True))
        table = Table({f"{time:.10g}": values for time, values in columns.items()}, {"run": range(len(self))})
        return View(self._quoted_as().strip("<>"), [attrs.evolve(table, most_printed=MOST_PRINTED)])


@fit_by_kind.register
def _fit(curves: Curves, X: Any, **arguments: Any) -> Any:
    from glamkit.curves.fitting import fit_curves  # which imports this module

    return fit_curves(X, curves, **arguments)


def _array_and_labels(values: Any) -> tuple[Array, Any]:
    labels: Any = None
    if hasattr(values, "dims") and hasattr(values, "coords"):
        values = values.transpose(..., "time") if "time" in values.dims else values
        labels = values.coords[values.dims[-1]].values if values.dims and values.dims[-1] in values.coords else None
    elif (names := frames.column_names(values)) is not None:
        columns = [frames.read_vector(column, "The curves") for column in frames.named_columns(values, names)]
        values = frames.side_by_side(columns, names)
        labels = times_in(names)
    elif isinstance(values, list | tuple) and len(lengths := {np.size(row) for row in values}) > 1:
        raise DataError(
            f"The curves have from {min(lengths):,} to {max(lengths):,} values, and all need the same times. "
            "If a curve stays where it was once its run has ended, repeat its last value."
        )
    array = as_floats(values, "The curves")
    if array.ndim != 2 or array.shape[1] < 2:
        raise DataError(f"Curves need a row for each run and a column for each time, but got the shape {array.shape}.")
    check_limit(array.shape[1], MAX_TIMES, "times", "Keep every second one, or fewer.")
    check_limit(array.size, MAX_VALUES, "values (runs × times)", "Keep fewer times, or fewer runs.")
    return array, labels


def times_in(names: Sequence[str]) -> list[float] | None:
    """The times in columns' names such as "0.5" or "day_7", if all differ in just such a number."""
    found = [NUMBERED.fullmatch(name) for name in names]
    if not all(found) or len({(parts[1], parts[3]) for parts in found if parts}) > 1:
        return None
    return [float(parts[2]) for parts in found if parts]


def _checked_times(given: Any, count: int) -> Array:
    if given is None:
        return np.arange(count)
    if np.asarray(given).dtype.kind in "mM":
        raise DataError("The times must be numbers, not dates. Give times= as the days or hours since the start.")
    times = as_floats(given, "times")
    if times.shape != (count,):
        raise DataError(f"The curves have {count:,} values each, but times has the shape {times.shape}.")
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise DataError("The times must be finite, and each must be later than the one before.")
    return times


def crashed_runs(crashed: Any, curves: Curves) -> Any:
    """`crashed=` with a flag a run. It may have one a value, as `np.isnan(curves)` does; a gap is then no crash."""
    return np.asarray(crashed).all(axis=1) if np.shape(crashed) == curves.values.shape else crashed


def check_whole(values: Array, times: Array, name: str, rows: Array) -> None:
    """Refuse a curve with a gap. `rows` are those of the user's table."""
    if (is_bad := ~np.isfinite(values)).any():
        run, time = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise bad_row(
            f"{is_bad.any(axis=1).sum():,} curves of {name} have gaps or end early: {ROW} has "
            f"{values[run, time]:g} at the time {times[time]:g}.",
            rows[run],
            "If a curve stays where it was once its run has ended, fill it so. If the run failed, mark it as crashed.",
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
        check_whole(curves.values[runs.rows], curves.times, runs.output, runs.rows)
        return cls(runs, curves.values[runs.rows], curves.times)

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
