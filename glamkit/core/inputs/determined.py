"""Columns that follow from other columns, as the outputs in a table of runs do and its inputs seldom do."""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.linalg import one_blas_thread

_NEARLY_ALL = 0.9  # of the variance of a column's ranks; inputs with a correlation of 0.9 share 0.81
_MOST_ROWS = 500  # enough to know that share to about 0.01
_FEWEST_VALUES = 20  # a column with fewer distinct values is more likely a setting of a sweep
_VALUES_A_TERM = 3  # distinct ones; with fewer, a regression could explain anything
_MOST_TERMS = 100  # which keeps a regression within milliseconds
_BEYOND_CHANCE = 4.0  # standard errors of a correlation


def possible_output_notes(columns: Mapping[str, Array], declared: Collection[str] = ()) -> list[Diagnostic]:
    """A note on the columns that are nearly determined by the others, but for those that are `declared` as inputs.

    An input can often be worked out from an output too. Outputs usually stand last, so the later column is blamed.
    """
    n_rows = len(next(iter(columns.values())))
    rows = np.random.default_rng(0).choice(n_rows, min(n_rows, _MOST_ROWS), replace=False)
    ranks = {name: _standard_ranks(column[rows]) for name, column in columns.items()}
    inputs, found = [name for name in columns if name in declared], []
    with one_blas_thread():
        for name in (name for name in columns if name not in declared):
            if inputs and _is_determined(ranks[name], np.column_stack([ranks[other] for other in inputs])):
                found.append(name)
            else:
                inputs.append(name)
    if not found:
        return []
    names = ", ".join(map(repr, found))
    if len(found) == 1:
        finding = f"The column {names} is nearly determined by the other inputs, so it looks like an output."
    else:
        finding = f"The columns {names} are nearly determined by the other inputs, so they look like outputs."
    advice = "Leave every output out of X. If these are all inputs, declare them with inputs=."
    return [Diagnostic("possible-output", finding, advice)]


def _standard_ranks(column: Array) -> Array:
    """Ranks from −1 to 1, which are equal for equal values or labels."""
    _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    return (2 * np.cumsum(counts) - counts)[places] / len(column) - 1


def _is_determined(y: Array, X: Array) -> bool:
    """Whether the richest polynomial that the values can bear explains nearly all of y."""
    n_values = len(np.unique(y))
    room = min(n_values // _VALUES_A_TERM, _MOST_TERMS)
    if n_values < _FEWEST_VALUES or X.shape[1] > room:
        return False
    terms = list(X.T)
    products = [first * second for first, second in combinations(terms, 2)] if len(terms) ** 2 < 2 * room else []
    for further in (list(X.T**2), products, list(X.T**3)):
        if len(terms) + len(further) <= room:
            terms += further
    regressors, y = np.column_stack(terms) - np.mean(terms, axis=1), y - y.mean()
    # Independent inputs end here, and so cost a fit next to nothing.
    if (np.abs(y @ regressors) <= _BEYOND_CHANCE * y.std() * np.linalg.norm(regressors, axis=0)).all():
        return False
    residuals = y - regressors @ np.linalg.lstsq(regressors, y, rcond=None)[0]
    unexplained = residuals @ residuals / (len(y) - len(terms) - 1) / y.var()
    return bool(1 - unexplained > _NEARLY_ALL)
