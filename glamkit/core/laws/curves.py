"""Laws given by their quantiles at fixed levels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.laws.distribution import Distribution
from glamkit.core.support.arrays import TINY, Array, as_floats, broadcast_shape

_COUNT = 64
# Closer together in the tails, where a rare jump begins. Each level stands for the stretch between its neighbours.
_EDGES = np.sin(np.linspace(0, np.pi / 2, _COUNT + 1)) ** 2
CURVE_LEVELS = (_EDGES[1:] + _EDGES[:-1]) / 2
CURVE_WEIGHTS = np.diff(_EDGES)
_LOGITS = special.logit(CURVE_LEVELS)
_OUTER = 3  # pieces whose mean slope a tail goes on with
_LEAST_SLOPE = 1e-6  # in scales for each unit of the logit; it keeps the density finite
_AT_ONCE = 2**14
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(3)
_TAIL_EDGES = _LOGITS[-1] + np.array([0.5, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30])  # of panels; beyond lies under 1e-16


class Curves(Distribution):
    """Q(u) = location + scale · sorted(base + Σ shapeₖ · bendₖ) at `CURVE_LEVELS`, and linear in logit u elsewhere.

    Args:
        table: The base and then the bends, one a row.
        parameters: The location, the scale and the shapes, one a row, with a column for each law.
    """

    def __init__(self, table: Array, parameters: Array, rows: Array | None = None) -> None:
        self._table, self._parameters = table, parameters.reshape(len(parameters), -1)
        self._rows = np.arange(self._parameters.shape[1]).reshape(parameters.shape[1:]) if rows is None else rows

    def __repr__(self) -> str:
        return f"<free-form distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    def __getitem__(self, index: Any) -> "Curves":
        return Curves(self._table, self._parameters, np.asarray(self._rows[index]))

    def ppf(self, q: ArrayLike) -> Array:
        return self._at(self._quantile, special.logit(as_floats(q, "q")))

    def isf(self, q: ArrayLike) -> Array:
        return self._at(self._quantile, -special.logit(as_floats(q, "q")))

    def cdf(self, y: ArrayLike) -> Array:
        return special.expit(self._at(lambda *at: self._logit(*at)[0], y))

    def sf(self, y: ArrayLike) -> Array:
        return special.expit(-self._at(lambda *at: self._logit(*at)[0], y))

    def logpdf(self, y: ArrayLike) -> Array:
        def log_density(*at: Array) -> Array:
            t, slope = self._logit(*at)
            return special.log_expit(t) + special.log_expit(-t) - np.log(slope)

        return self._at(log_density, y)

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        # Gauss's rule on each straight piece, since the curve may jump anywhere.
        start, end = np.broadcast_arrays(*(self._at(lambda *at: self._logit(*at)[0], y) for y in (lower, upper)))
        edges = np.concatenate([-_TAIL_EDGES[::-1], _LOGITS, _TAIL_EDGES]).reshape(-1, *[1] * start.ndim)
        edges = np.clip(edges, np.minimum(start, _TAIL_EDGES[-1]), np.maximum(end, -_TAIL_EDGES[-1]))
        widths, total = np.diff(edges, axis=0), np.zeros(start.shape)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            t = edges[:-1] + node * widths
            masses = weight * widths * special.expit(t) * special.expit(-t)
            with np.errstate(over="ignore", invalid="ignore"):
                total += np.sum(np.where(masses > 0, masses * function(self._at(self._quantile, t)), 0), axis=0)
        return total[()]

    def _at(self, kernel: Callable[[Array, Array, Array], Array], values: ArrayLike) -> Array:
        """`kernel(knots, rows, values)` for a block of laws at a time. All their knots would take too much memory."""
        values = as_floats(values, "The argument")
        shape = broadcast_shape(values, self._rows)
        # Transposed, so that the values of one law lie together.
        rows, flat = (np.broadcast_to(array, shape).T.ravel() for array in (self._rows, values))
        result = np.empty(len(flat))
        with np.errstate(all="ignore"):
            for start in range(0, len(flat), _AT_ONCE):
                at = slice(start, start + _AT_ONCE)
                is_new = np.append(True, np.diff(rows[at]) != 0)
                result[at] = kernel(self._knots(rows[at][is_new]), np.cumsum(is_new) - 1, flat[at])
        return result.reshape(shape[::-1]).T[()]

    def _knots(self, rows: Array) -> Array:
        location, scale, *_ = self._parameters[:2, rows, None]
        standard = self._parameters[2:, rows].T @ self._table[1:] + self._table[0]
        standard.sort(axis=1)
        return location + scale * (standard + _LEAST_SLOPE * _LOGITS)

    def _quantile(self, knots: Array, rows: Array, t: Array) -> Array:
        anchor, slope = _piece(knots, rows, np.searchsorted(_LOGITS, t))
        return knots[rows, anchor] + slope * (t - _LOGITS[anchor])

    def _logit(self, knots: Array, rows: Array, y: Array) -> tuple[Array, Array]:
        """The logit of the cdf, and the slope of Q in it."""
        count = np.zeros(len(y), int)  # of the knots below y, by bisection
        for power in reversed(range(_COUNT.bit_length())):
            trial = np.minimum(count + 2**power, _COUNT)
            count = np.where(knots[rows, trial - 1] < y, trial, count)
        anchor, slope = _piece(knots, rows, count)
        return _LOGITS[anchor] + (y - knots[rows, anchor]) / slope, slope


def _piece(knots: Array, rows: Array, count: Array) -> tuple[Array, Array]:
    """A knot on the piece that has `count` knots below it, and the piece's slope."""
    anchor = np.maximum(count - 1, 0)
    first = np.where(count == _COUNT, _COUNT - 1 - _OUTER, anchor)
    last = np.where(count == 0, _OUTER, np.minimum(count, _COUNT - 1))
    return anchor, np.maximum((knots[rows, last] - knots[rows, first]) / (_LOGITS[last] - _LOGITS[first]), TINY)
