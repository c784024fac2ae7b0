"""Runs that share their noise, as the rows of one time series or runs with a common seed do."""

from typing import Any

import numpy as np
from scipy import sparse, stats

from glamkit.core.inputs import frames
from glamkit.core.inputs.columns import as_text
from glamkit.core.support.arrays import TINY, Array, for_numpy
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row

_FOLDS = 10  # a fit on nine tenths of the groups is nearly the fit on all


def read_groups(X: Any, groups: Any, n_runs: int, rows: Array) -> Array | None:
    """Labels 0, 1, … for the kept `rows`, from a user's labels of any kind; None if no two share a group."""
    if groups is None:
        return None
    frames.check_same_order(X, groups, "groups")
    cells = np.asarray(for_numpy(groups), object)
    if cells.shape not in ((n_runs,), (n_runs, 1)):
        raise DataError(f"X has {n_runs} rows, but groups has shape {cells.shape}. Give each run its group's label.")
    labels = as_text(cells)
    if "" in labels:
        raise bad_row(f"groups has no label at {ROW}, counting from 0.", labels.index(""))
    numbers = np.unique(np.array(labels)[rows], return_inverse=True)[1]
    return None if count_groups(numbers) == len(rows) else numbers


def count_groups(groups: Array) -> int:
    """The number of distinct labels."""
    return int(groups.max()) + 1


def renumbered(groups: Array | None, rows: Array) -> Array | None:
    """The groups of some rows, numbered as they first appear, so that the user's labels do not matter."""
    if groups is None:
        return None
    _, first, labels = np.unique(groups[rows], return_index=True, return_inverse=True)
    return first.argsort().argsort()[labels]


def group_sums(groups: Array, factors: Array, columns: Array) -> Array:
    """Σ factor · column over each group's rows: a (G, P) array for an (n, P) one."""
    return sparse.csr_array((factors, (groups, np.arange(len(groups))))) @ columns


def independent_rows(groups: Array | None, points: Array, levels: Array) -> Array:
    """Rows for a test that takes its runs to be independent: of each group, as many as its residuals are worth.

    `levels` are the runs' PIT values. The groups may share the residuals' level, or their slope along an input.
    """
    if groups is None:
        return np.arange(len(levels))
    residuals = levels - levels.mean()
    columns = np.column_stack([np.ones(len(levels)), stats.rankdata(points, axis=0) / (len(levels) + 1) - 0.5])
    together, apart = np.sum(group_sums(groups, residuals, columns) ** 2, axis=0), residuals**2 @ columns**2
    runs_as_one = max(np.max(together / (apart + TINY)), 1.0)
    order = np.lexsort((np.random.default_rng(0).random(len(groups)), groups))
    sizes = np.bincount(groups)
    place_in_group = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.sort(order[place_in_group < np.maximum(np.round(sizes / runs_as_one), 1)[groups[order]]])


def folds_of(groups: Array) -> list[Array]:
    """Masks that each leave some whole groups out."""
    count = min(count_groups(groups), _FOLDS)
    return [groups % count == fold for fold in range(count)]
