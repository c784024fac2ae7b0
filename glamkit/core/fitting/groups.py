"""Runs that share their noise, as the rows of one time series or runs with a common seed do."""

from typing import Any

import numpy as np

from glamkit.core.inputs import frames
from glamkit.core.inputs.columns import as_text
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError


def read_groups(X: Any, groups: Any, n_runs: int, rows: Array) -> Array | None:
    """Labels 0, 1, … for the kept `rows`, from a user's labels of any kind; None if no two share a group."""
    if groups is None:
        return None
    frames.check_same_order(X, groups, "groups")
    cells = np.asarray(groups, object)
    if cells.shape not in ((n_runs,), (n_runs, 1)):
        raise DataError(f"X has {n_runs} rows, but groups has shape {cells.shape}. Give each run its group's label.")
    labels = as_text(cells)
    if "" in labels:
        raise DataError(f"groups has no label at row {labels.index('')}, counting from 0.")
    numbers = np.unique(np.array(labels)[rows], return_inverse=True)[1]
    return None if count_groups(numbers) == len(rows) else numbers


def count_groups(groups: Array) -> int:
    """The number of distinct labels."""
    return int(groups.max()) + 1


def renumbered(groups: Array | None, rows: Array) -> Array | None:
    """The groups of some rows, again as 0, 1, …"""
    return None if groups is None else np.unique(groups[rows], return_inverse=True)[1]
