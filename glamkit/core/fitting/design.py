"""From a user's table of inputs, and what was declared of them, to points and their law."""

from typing import Any

import attrs
import numpy as np

from glamkit.core.inputs import frames
from glamkit.core.inputs.categorical import Categorical, observed_category
from glamkit.core.inputs.columns import Column, read_undeclared
from glamkit.core.inputs.determined import possible_output_notes
from glamkit.core.inputs.joint import Inputs, categories_of, default_names, part_of
from glamkit.core.inputs.marginal import Marginal, observed_marginal
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, is_muted, warned
from glamkit.core.support.limits import check_table_size


@attrs.frozen(eq=False)
class Design:
    """The inputs of some runs.

    Attributes:
        points: An (n, m) array, as `Inputs.read` gives it.
        names: Those of its columns, if the table had names.
        categories: The columns that are categories, by position.
        notes: On what was set aside or merged.
    """

    points: Array
    names: tuple[str, ...] | None
    categories: dict[int, Categorical]
    notes: tuple[Diagnostic, ...] = ()

    def sample_inputs(self, rows: Any, weights: Array) -> Inputs:
        """Independent inputs, each with the law of its values in these rows."""
        marginals = [self._marginal(column, x, weights) for column, x in enumerate(self.points[rows].T)]
        return Inputs(marginals if self.names is None else dict(zip(self.names, marginals, strict=True)))

    def _marginal(self, column: int, x: Array, weights: Array) -> Marginal:
        category = self.categories.get(column)
        if category is None:
            return observed_marginal(x, weights)
        totals = np.bincount(np.searchsorted(category.values, x), weights, len(category.levels))
        return observed_category(category.levels, totals / totals.sum())


def read_design(X: Any, declared: Inputs | None) -> Design:
    """Read the table of a fit. Its columns keep their order, whatever that of the declared inputs."""
    X = frames.as_table(X, declared.names if declared else ())
    shape: Any = getattr(X, "shape", ())
    if len(shape) in (1, 2):  # before a conversion can allocate
        check_table_size(shape[0], shape[1] if len(shape) == 2 else 1)
    names = frames.column_names(X)
    if names == ():
        raise DataError("X has no columns.")
    design = _inferred(X, names) if declared is None else _as_declared(X, names, declared)
    _checked_shape(design.points)
    frames.check_finite(design.points, "X", design.names or default_names(design.points.shape[1]))
    if declared is None and design.names is not None and not is_muted():
        columns = dict(zip(design.names, design.points.T, strict=True))
        warned(possible_output_notes(columns, declared=[design.names[column] for column in design.categories]))
    return design


def renamed(declared: Inputs, names: tuple[str, ...]) -> Inputs:
    """The declared inputs under a frame's names and in its order."""
    if declared.is_named and set(names) != set(declared.names):
        raise DataError(f"The declared inputs {list(declared.names)} are not the columns of X, {list(names)}.")
    order = [declared.names.index(name) for name in names] if declared.is_named else list(range(len(names)))
    return part_of(declared, order, names)


def _inferred(X: Any, names: tuple[str, ...] | None) -> Design:
    if names is not None:
        return _of_columns(dict(zip(names, map(read_undeclared, frames.named_columns(X, names), names), strict=True)))
    cells = _as_array(X)
    if cells.dtype.kind != "O":
        return Design(cells, None, {})
    names = default_names(cells.shape[1])
    columns = dict(zip(names, map(read_undeclared, cells.T, names), strict=True))
    for name, column in columns.items():
        if column.values is None:  # the other columns would lose their positions
            raise DataError(f"The column {name!r} {column.why_none}, so it is no input: leave it out.")
    return attrs.evolve(_of_columns(columns), names=None)


def _of_columns(columns: dict[str, Column]) -> Design:
    notes = tuple(note for column in columns.values() for note in column.notes)
    kept = {name: column.values for name, column in columns.items() if column.values is not None}
    if not kept:
        raise DataError(f"X has no column that can be an input. {' '.join(notes)}")
    categories = {at: category for at, name in enumerate(kept) if (category := columns[name].category) is not None}
    return Design(frames.side_by_side(list(kept.values()), list(kept)), tuple(kept), categories, notes)


def _as_declared(X: Any, names: tuple[str, ...] | None, declared: Inputs) -> Design:
    notes: list[Diagnostic] = []
    if names is None:
        X = _as_array(X, has_labels=bool(categories_of(declared)))
    elif declared.is_named:
        others = [name for name in names if name not in declared.names]
        for name, given in zip(others, frames.named_columns(X, others), strict=True):
            if (column := read_undeclared(given, name)).values is None:
                names = tuple(kept for kept in names if kept != name)
                notes += column.notes
    width = X.shape[1] if names is None else len(names)
    if width != len(declared):
        raise DataError(
            f"X has {width} columns, but {len(declared)} inputs are declared ({', '.join(declared.names)})."
        )
    inputs = declared if names is None else renamed(declared, names)
    return Design(inputs.read(X), names, categories_of(inputs), tuple(notes))


def _as_array(X: Any, has_labels: bool = False) -> Array:
    """A table without names, as floats if it can be read so, and else as objects."""
    if has_labels and not frames.is_float_array(X):
        return _checked_shape(np.asarray(X, object))
    try:
        cells = as_floats(X, "X")
    except DataError:
        cells = np.asarray(X, object)
        if not any(isinstance(cell, str) for cell in cells.flat):
            raise
    return _checked_shape(cells)


def _checked_shape(cells: Array) -> Array:
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim != 2 or cells.size == 0:
        raise DataError(f"X must be a table with one run a row, but has shape {cells.shape}.")
    check_table_size(*cells.shape)
    return cells
