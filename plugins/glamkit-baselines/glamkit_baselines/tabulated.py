"""Laws given by a table of their cdf."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core import Distribution
from glamkit_baselines.model import Array


class Tabulated(Distribution):
    """n laws whose cdf runs straight between k points. Both tables broadcast to (n, k), and levels go from 0 to 1."""

    def __init__(self, values: Array, levels: Array) -> None:
        self._values, self._levels = np.broadcast_arrays(values, levels)
        self._rows = np.arange(len(self._values))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    def __getitem__(self, index: Any) -> "Tabulated":
        laws = copy.copy(self)
        laws._rows = np.asarray(self._rows[index])  # noqa: SLF001 (a copy of self, which shares the tables)
        return laws

    def ppf(self, q: ArrayLike) -> Array:
        return self._row_by_row(q, lambda at, values, levels: np.interp(at, levels, values, np.nan, np.nan))

    def cdf(self, y: ArrayLike) -> Array:
        return self._row_by_row(y, np.interp)

    def logpdf(self, y: ArrayLike) -> Array:
        def log_slope(at: Array, values: Array, levels: Array) -> Array:
            slopes = np.concatenate([[0], np.diff(levels) / np.diff(values), [0]])
            return np.where(np.isnan(at), np.nan, np.log(slopes[np.searchsorted(values, at, side="right")]))

        with np.errstate(divide="ignore", invalid="ignore"):
            return self._row_by_row(y, log_slope)

    def mean(self) -> Array:
        def uniform_pieces(at: Array, values: Array, levels: Array) -> Array:
            return np.diff(levels) @ (values[1:] + values[:-1]) / 2

        return self._row_by_row(0.0, uniform_pieces)

    def var(self) -> Array:
        def uniform_pieces(mean: Array, values: Array, levels: Array) -> Array:
            return np.diff(levels) @ (((values[1:] + values[:-1]) / 2 - mean[0]) ** 2 + np.diff(values) ** 2 / 12)

        return self._row_by_row(self.mean(), uniform_pieces)

    def _row_by_row(self, at: ArrayLike, function: Any) -> Array:
        """`function(at, values, levels)` for each law, with all the arguments that broadcast to it."""
        rows, arguments = np.broadcast_arrays(self._rows, np.asarray(at, float))
        shape, rows, arguments = rows.shape, rows.ravel(), arguments.ravel()
        order, result = np.argsort(rows, kind="stable"), np.empty(rows.size)
        for group in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1) if rows.size else ():
            result[group] = function(arguments[group], self._values[rows[group[0]]], self._levels[rows[group[0]]])
        return result.reshape(shape)[()]
