"""Discrete laws: replications of a run, or a table of probabilities."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution, probability_between, spread
from glamkit.core.support.arrays import Array, as_floats

_CELLS_AT_ONCE = 2**18


class Empirical(Distribution):
    """n laws on k values each. Moments, quantiles and probabilities are exact.

    A discrete law has no density. `pdf` gives the probability within a window around y, over the window's width.

    Args:
        values: A finite (n, k) array, each row in increasing order.
        probabilities: Of the same shape, or None for equal ones.
        window: The width for `pdf`: 1 turns a law on whole numbers into its histogram. None suits a sample.
    """

    def __init__(self, values: Array, probabilities: Array | None = None, *, window: float | None = None) -> None:
        n, k = values.shape
        self._values, self._window, self._rows = values, window, np.arange(n)
        self.n_replications = k if probabilities is None else None
        # Column j of `_below` and `_above` is the probability of the first j values, and of the others.
        if probabilities is None:
            self._mass, self._below = np.full((1, k), 1 / k), np.arange(k + 1)[None] / k
            self._above = self._below[:, ::-1]
        else:
            self._mass = probabilities / probabilities.sum(axis=1, keepdims=True)
            self._below, self._above = _running_share(self._mass), _running_share(self._mass[:, ::-1])[:, ::-1]

    @classmethod
    def of_replications(cls, runs: Array) -> "Empirical":
        """The laws of the columns of an (R, n) array."""
        return cls(np.sort(np.ascontiguousarray(runs.T), axis=1))

    def _quoted_as(self) -> str:
        return f"<discrete distribution on {self._values.shape[1]} values, of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    def __getitem__(self, index: Any) -> "Empirical":
        part: Empirical = copy.copy(self)  # it shares the tables
        part._rows = np.asarray(self._rows[index])
        return part

    def ppf(self, q: ArrayLike) -> Array:
        q = as_floats(q, "q")
        return self._value_at(self._count(self._below[:, 1:], np.less, np.maximum(q, 5e-324)), q)

    def isf(self, q: ArrayLike) -> Array:
        q = as_floats(q, "q")
        return self._value_at(self._count(self._above[:, 1:], np.greater, np.minimum(q, 1 - 2.0**-53)), q)

    def cdf(self, y: ArrayLike) -> Array:
        return self._share(self._below, as_floats(y, "y"))

    def sf(self, y: ArrayLike) -> Array:
        return self._share(self._above, as_floats(y, "y"))

    def logpdf(self, y: ArrayLike) -> Array:
        # 3.7 σ k^(−1/5) is the box that estimates a normal density best.
        width = self._window or 3.7 * self._values.shape[1] ** -0.2 * np.maximum(spread(self), self.std() / 10)
        mass = probability_between(self, as_floats(y, "y") - width / 2, as_floats(y, "y") + width / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(mass / width)

    def pmf(self, y: ArrayLike) -> Array:
        return probability_between(self, np.nextafter(as_floats(y, "y"), -np.inf), y)[()]

    def mean(self) -> Array:
        return self._expectation(lambda values, _: values, 0.0)

    def var(self) -> Array:
        return self._expectation(lambda values, mean: (values - mean) ** 2, self.mean())

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._expectation(lambda values, at: np.maximum(values - at, 0), as_floats(threshold, "threshold"))

    def crps(self, y: Array) -> Array:
        """E|Y − y| − E|Y − Y′| / 2, as twice the pinball loss at the middle level of each value."""
        result = np.empty(len(y))
        for at, rows in self._blocks(self._rows):
            below, gap = _take(self._below, rows), self._values[rows] - y[at, None]
            middle = (below[:, 1:] + below[:, :-1]) / 2
            result[at] = 2 * np.sum(_take(self._mass, rows) * gap * ((gap > 0) - middle), axis=1)
        return result

    def _blocks(self, rows: Array) -> list[tuple[slice, Array]]:
        step = max(1, _CELLS_AT_ONCE // self._values.shape[1])
        return [(slice(start, start + step), rows[start : start + step]) for start in range(0, len(rows), step)]

    def _expectation(self, function: Callable[[Array, Array], Array], argument: ArrayLike) -> Array:
        all_rows, arguments = np.broadcast_arrays(self._rows, argument)
        result, arguments = np.empty(all_rows.size), arguments.ravel()
        for at, rows in self._blocks(all_rows.ravel()):
            result[at] = np.sum(_take(self._mass, rows) * function(self._values[rows], arguments[at, None]), axis=1)
        return result.reshape(all_rows.shape)[()]

    def _count(self, table: Array, holds: Callable[[Array, Array], Array], x: Array) -> Array:
        """How many leading entries of each law's row hold against x: a bisection of all rows at once."""
        rows, k = self._rows if len(table) > 1 else 0, table.shape[1]
        count = np.zeros(np.broadcast_shapes(np.shape(rows), np.shape(x)), int)
        for power in reversed(range(k.bit_length())):
            trial = np.minimum(count + 2**power, k)
            count = np.where(holds(table[rows, trial - 1], x), trial, count)
        return count

    def _value_at(self, column: Array, q: Array) -> Array:
        values = self._values[self._rows, np.minimum(column, self._values.shape[1] - 1)]
        return np.where((q >= 0) & (q <= 1), values, np.nan)[()]

    def _share(self, table: Array, y: Array) -> Array:
        shares = table[np.minimum(self._rows, len(table) - 1), self._count(self._values, np.less_equal, y)]
        return np.where(np.isnan(y), np.nan, shares)[()]


def _running_share(mass: Array) -> Array:
    total = np.cumsum(np.pad(mass, ((0, 0), (1, 0))), axis=1)
    return total / total[:, -1:]


def _take(table: Array, rows: Array) -> Array:
    """Rows of a table that has one for each law, or a single one for all."""
    return table[rows] if len(table) > 1 else table
