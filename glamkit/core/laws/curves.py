"""Laws given by their quantiles at fixed levels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.rules import Effort, Rule, logit_of, rule_between
from glamkit.core.support.arrays import TINY, Array, as_floats, broadcast_shape

_COUNT = 64  # levels; model files depend on them
# Closer together in the tails, where a rare jump begins. Each level stands for the stretch between its neighbours.
CURVE_EDGES = np.sin(np.linspace(0, np.pi / 2, _COUNT + 1)) ** 2
CURVE_LEVELS = (CURVE_EDGES[1:] + CURVE_EDGES[:-1]) / 2
CURVE_WEIGHTS = np.diff(CURVE_EDGES)
_LOGITS = special.logit(CURVE_LEVELS)
MOST_TILT = 12.0  # it leaves the knots' levels well within the panels below
_OUTER = 3  # pieces whose mean slope a tail goes on with
_LEAST_SLOPE = 1e-6  # in scales for each unit of the logit; it keeps the density finite
_AT_ONCE = 2**14  # values, whose laws' knots take 8 MB at most
_MOST_KEPT = 2048  # laws whose knots are kept, in 1 MB, since a solver asks for them again and again
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(3)  # with two, the masses sum to 1 only within 1e-6
_TAIL_EDGES = _LOGITS[-1] + np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 13, 17, 22, 30])  # beyond lies under 1e-16
_PANELS = np.concatenate([-_TAIL_EDGES[::-1], _LOGITS, _TAIL_EDGES])
_KNOTS_BELOW = np.searchsorted(_LOGITS, _PANELS[:-1], side="right")  # each panel


class Curves(Distribution):
    """Q(u) = location + scale · sorted(base + Σ shapeₖ · bendₖ) at the knots, and linear in logit u elsewhere.

    The knots lie at logit u = logit `CURVE_LEVELS` + tilt.

    Args:
        table: The base and then the bends, one a row.
        parameters: The location, the scale, the tilt and the shapes, one a row, with a column for each law.
    """

    def __init__(self, table: Array, parameters: Array, rows: Array | None = None, knots: Array | None = None) -> None:
        self._table, self._parameters = table, parameters.reshape(len(parameters), -1)
        self._rows = np.arange(self._parameters.shape[1]).reshape(parameters.shape[1:]) if rows is None else rows
        self._kept = knots

    def _quoted_as(self) -> str:
        return f"<free-form distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    def __getitem__(self, index: Any) -> "Curves":
        rows = np.asarray(self._rows[index])
        if self._kept is None:
            return Curves(self._table, self._parameters[:, rows])
        return Curves(self._table, self._parameters, rows, self._kept)

    def ppf(self, q: ArrayLike) -> Array:
        return self._quantile_at(special.logit(as_floats(q, "q")))

    def isf(self, q: ArrayLike) -> Array:
        return self._quantile_at(-special.logit(as_floats(q, "q")))

    def cdf(self, y: ArrayLike) -> Array:
        return special.expit(self._logit_at(y))

    def sf(self, y: ArrayLike) -> Array:
        return special.expit(-self._logit_at(y))

    def logpdf(self, y: ArrayLike) -> Array:
        t, slope = self._logit_at(y), self._at(lambda *at: self._logit(*at)[1], y)
        return special.log_expit(t) + special.log_expit(-t) - np.log(slope)

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        start, end = np.broadcast_arrays(*(logit_of(self, as_floats(y, "An end")) for y in (lower, upper)))
        values, weights, _ = self.rule(start, end)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sum(np.where(weights > 0, weights * function(values), 0), axis=0)[()]

    def rule(self, start: Array, end: Array, effort: Effort | None = None) -> Rule:
        """As `rule_between`: Gauss's rule on each straight piece, since the curve may jump anywhere."""
        start, end = start - self._tilts, end - self._tilts
        is_met = (_PANELS[1:] > start.min(initial=np.inf)) & (_PANELS[:-1] < end.max(initial=-np.inf))
        panels, along = np.flatnonzero(is_met), (-1, *[1] * start.ndim)
        first = np.maximum(_PANELS[panels].reshape(along), np.minimum(start, _PANELS[-1]))
        widths = np.maximum(np.minimum(_PANELS[panels + 1].reshape(along), end) - first, 0)
        knots = self._knots(np.broadcast_to(self._rows, start.shape).ravel())
        anchor, slope = _piece(knots, slice(None), _KNOTS_BELOW[panels])
        height, slope = (columns.T.reshape(first.shape) for columns in (knots[:, anchor], slope))
        rules = []
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            t = first + node * widths
            odds = np.exp(t + self._tilts)
            values = height + slope * (t - _LOGITS[anchor].reshape(along))
            rules.append(Rule.of(values, weight * widths * odds / (1 + odds) ** 2))
        return Rule.joined(rules)

    @property
    def _tilts(self) -> Array:
        return np.clip(self._parameters[2, self._rows], -MOST_TILT, MOST_TILT)

    def _quantile_at(self, t: Array) -> Array:
        broadcast_shape(t, self._rows)
        return self._at(self._quantile, t - self._tilts)

    def _logit_at(self, y: ArrayLike) -> Array:
        return self._at(lambda *at: self._logit(*at)[0], y) + self._tilts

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
                if self._parameters.shape[1] <= _MOST_KEPT:
                    result[at] = kernel(self._all_knots(), rows[at], flat[at])
                    continue
                is_new = np.append(True, np.diff(rows[at]) != 0)
                result[at] = kernel(self._knots(rows[at][is_new]), np.cumsum(is_new) - 1, flat[at])
        return result.reshape(shape[::-1]).T[()]

    def _all_knots(self) -> Array:
        if self._kept is None:
            self._kept = self._knots(np.arange(self._parameters.shape[1]))
        return self._kept

    def _knots(self, rows: Array) -> Array:
        if self._kept is not None:
            return self._kept[rows]
        location, scale, *_ = self._parameters[:2, rows, None]
        standard = self._parameters[3:, rows].T @ self._table[1:] + self._table[0]
        standard.sort(axis=1)
        standard += _LEAST_SLOPE * _LOGITS
        standard *= scale
        standard += location
        return standard

    def _quantile(self, knots: Array, rows: Array, t: Array) -> Array:
        anchor, slope = _piece(knots, rows, np.searchsorted(_LOGITS, t))
        return knots[rows, anchor] + slope * (t - _LOGITS[anchor])

    def _logit(self, knots: Array, rows: Array, y: Array) -> tuple[Array, Array]:
        """The logit of the cdf before the tilt, and the slope of Q in it."""
        count = np.zeros(len(y), int)  # of the knots below y, by bisection
        flat, before = knots.ravel(), rows * _COUNT - 1
        for power in reversed(range(_COUNT.bit_length())):
            trial = np.minimum(count + 2**power, _COUNT)
            count = np.where(flat.take(before + trial) < y, trial, count)
        anchor, slope = _piece(knots, rows, count)
        return _LOGITS[anchor] + (y - knots[rows, anchor]) / slope, slope


rule_between.register(Curves, Curves.rule)


def _piece(knots: Array, rows: Array | slice, count: Array) -> tuple[Array, Array]:
    """A knot on the piece that has `count` knots below it, and the piece's slope."""
    anchor = np.maximum(count - 1, 0)
    first = np.where(count == _COUNT, _COUNT - 1 - _OUTER, anchor)
    last = np.where(count == 0, _OUTER, np.minimum(count, _COUNT - 1))
    return anchor, np.maximum((knots[rows, last] - knots[rows, first]) / (_LOGITS[last] - _LOGITS[first]), TINY)
