"""A fit that predicts one level of a column, such as the fine mesh, and only learns from the runs at the others."""

from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.design import Design
from glamkit.core.fitting.groups import count_groups
from glamkit.core.fitting.runs import Level, Runs, is_constant, select
from glamkit.core.inputs import frames
from glamkit.core.inputs.categorical import Categorical, decode, encode, folded
from glamkit.core.inputs.joint import categories_of, part_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.limits import MIN_GROUPS, MIN_RUNS

_MOST_LEVELS = 10  # each takes a fit, and a column with more values is probably an ordinary input


def split_by_level(runs: Runs, level: Level | None, *, is_declared: bool, may_be_constant: bool) -> Runs:
    """The runs at the level, without its column. The rest become their `other_levels`.

    Unless the inputs' law `is_declared`, each level takes it from its own runs, as a fit to those alone would.
    """
    if level is None:
        return runs
    column = _column_of(level, runs)
    category = _category_of(runs, column)
    value = _value_of(level, category)
    level = Level(level.input, decode(category, [value])[0])
    _check_enough(select(runs, runs.X[:, column] == value), level, may_be_constant)
    others = {
        decode(category, [other])[0]: attrs.evolve(_part(runs, column, other, is_declared), declared=None, notes=())
        for other in np.unique(runs.X[:, column])
        if other != value
    }
    return attrs.evolve(_part(runs, column, value, is_declared), level=level, other_levels=others)


def rows_at_other_levels(level: Level | None, X: Any) -> Array:
    """The positions of the rows that a user's table puts at another level. There are none if it lacks the column."""
    if level is None:
        return np.empty(0, int)
    table = frames.as_table(X, [level.input])
    if level.input not in (frames.column_names(table) or ()):
        return np.empty(0, int)
    (cells,) = frames.named_columns(table, [level.input])
    return np.flatnonzero([not _is_label(cell, level.label) for cell in np.ravel(np.asarray(cells, object))])


def warn_of_other_levels(level: Level | None, X: Any) -> None:
    """Warn if a user's points ask for a level that the model does not predict."""
    if len(rows := rows_at_other_levels(level, X)):
        finding = f"The model predicts {level} at every point, but {len(rows):,} of the points name another level."
        warn(Diagnostic("other-levels", finding, "Leave that column out, or fit the level that you want.", rows))


def left_out_note(level: Level, rows: Array) -> Diagnostic:
    """On the rows of a table that a model of this level is not compared with."""
    finding = f"The model predicts {level}, so the {len(rows):,} runs at other levels are left out."
    return Diagnostic("other-levels", finding)


def check_some_are_left(level: Level, is_left: Array) -> None:
    """Refuse a table that has no run to compare with a model of this level."""
    if not is_left.any():
        raise DataError(f"The model predicts {level}, but none of these runs is at that level.")


def _is_label(cell: Any, label: Any) -> bool:
    if isinstance(label, str) or isinstance(cell, str):
        return folded(str(cell)) == folded(str(label))
    return bool(cell == label)


def _column_of(level: Level, runs: Runs) -> int:
    names = runs.inputs.names
    if level.input not in names:
        raise DataError(f"The method needs the column {level.input!r}, but the inputs are {', '.join(names)}.")
    if len(names) == 1:
        raise DataError(f"The column {level.input!r} tells the levels apart, so the fit needs another input beside it.")
    return names.index(level.input)


def _category_of(runs: Runs, column: int) -> Categorical:
    """The column's levels. Those of a column of numbers are its values."""
    values = np.unique((runs.crashed or runs).X[:, column])
    if len(values) > _MOST_LEVELS:
        raise DataError(
            f"The column {runs.inputs.names[column]!r} should tell a few levels apart, but has {len(values):,} "
            f"different values. The limit is {_MOST_LEVELS}."
        )
    return categories_of(runs.inputs).get(column) or Categorical(values.tolist())


def _value_of(level: Level, category: Categorical) -> float:
    try:
        return float(encode(category, [level.label], level.input)[0])
    except DataError:
        known = ", ".join(map(repr, category.levels))
        raise DataError(f"No run has {level}. The levels of that column are {known}.") from None


def _check_enough(runs: Runs, level: Level, may_be_constant: bool) -> None:
    """What a fit asks of a whole table, it asks of the level that it predicts."""
    count = len(runs.y) if runs.censored is None else int(np.sum(runs.censored == 0))
    if count < MIN_RUNS:
        raise DataError(f"Too few runs have {level}: got {count}, and a fit needs at least {MIN_RUNS}.")
    if runs.groups is not None and count_groups(runs.groups) < MIN_GROUPS:
        raise DataError(f"The runs with {level} form {count_groups(runs.groups)} groups, and a fit needs {MIN_GROUPS}.")
    if is_constant(runs.y) and not may_be_constant:
        raise DataError(f"y is {runs.y[0]:g} in every run with {level}, so there is no distribution to fit.")


def _part(runs: Runs, column: int, value: float, is_declared: bool) -> Runs:
    """The runs that have this value in the column, without the column."""
    kept = [other for other in range(len(runs.inputs)) if other != column]

    def at_value(every: Runs) -> Runs:
        own = select(every, every.X[:, column] == value)
        return attrs.evolve(own, X=own.X[:, kept])

    finished, tried = at_value(runs), at_value(runs.crashed or runs)
    inputs = part_of(runs.inputs, kept)
    if not is_declared:
        inputs = Design(tried.X, inputs.names, categories_of(inputs)).sample_inputs(slice(None), tried.weights)
    crashed = attrs.evolve(tried, inputs=inputs) if len(tried.y) > len(finished.y) else None
    return attrs.evolve(finished, inputs=inputs, crashed=crashed)
