"""The free-form member of format 2: distributions given by their quantiles at fixed levels, and their family.

Its quantiles are location + scale · (base + Σ shapeₖ · bendₖ), at levels whose logits all move by a tilt. The base is
the residuals' own quantile function, with any jumps and flats that they show, so the tilt moves probability from one
mode to another. With a fixed `cushion` ε, a run's loss is

    (E|Y − y| + ε) / (E|Y − Y′| + ε) + ½ log(E|Y − Y′| + ε),

the scaled CRPS of Bolin and Wallin, for the distance |y − y′| + ε. It is proper, grows only linearly with a run's
distance, and is bounded below, so neither a point mass nor a far run can lead it astray. Its multiple `temper` stands
in for the negative log-likelihood, which lets the usual estimator fit it.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.expectations import Effort, Rule, logit_of, rule_between
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.support.arrays import BLOCK, TINY, Array, as_floats, broadcast_shape
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import as_tuple, between

_COUNT = 64  # levels; model files depend on them
# Closer together in the tails, where a rare jump begins. Each level stands for the stretch between its neighbours.
_KNOT_EDGES = np.sin(np.linspace(0, np.pi / 2, _COUNT + 1)) ** 2
KNOT_LEVELS = (_KNOT_EDGES[1:] + _KNOT_EDGES[:-1]) / 2
_KNOT_WEIGHTS = np.diff(_KNOT_EDGES)
_LOGITS = special.logit(KNOT_LEVELS)
_MOST_TILT = 12.0  # it leaves the knots' levels well within the panels below
_OUTER = 3  # pieces whose mean slope a tail goes on with
_LEAST_SLOPE = 1e-6  # in scales for each unit of the logit; it keeps the density finite
_AT_ONCE = 2**14  # values, whose laws' knots take 8 MB at most
_MOST_KEPT = 2048  # laws whose knots are kept, in 1 MB, since a solver asks for them again and again
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(3)  # with two, the masses sum to 1 only within 1e-6
_TAIL_EDGES = _LOGITS[-1] + np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 13, 17, 22, 30])  # beyond lies under 1e-16
_PANELS = np.concatenate([-_TAIL_EDGES[::-1], _LOGITS, _TAIL_EDGES])
_KNOTS_BELOW = np.searchsorted(_LOGITS, _PANELS[:-1], side="right")  # each panel

_BENDS = 5  # enough for skew, the weight of either tail, and a flat or hollow middle
_SMOOTHING = 0.05  # of the pinball loss's corner, as a share of the central 80 %; it widens the law by under 1 %
_LEAST_SMOOTHING = 2e-3  # in scales, for a law that is nearly all one point mass
_BEND_SD = 0.15  # in scales, as for a GLD's shapes
_TILT_SD = 2.5  # a mode's chance may well go from a tenth to nine tenths
_ODDS_AGAINST = (1 - _KNOT_EDGES[1:-1]) / _KNOT_EDGES[1:-1]
_WIDTH = 2 * _KNOT_WEIGHTS * (2 * KNOT_LEVELS - 1)  # E|Y − Y′| = this · Q


Derivatives = tuple[Array, Array, Array]  # a value for each run, with its gradient and Hessian


class FreeForm(Distribution):
    """Q(u) = location + scale · sorted(base + Σ shapeₖ · bendₖ) at the knots, and linear in logit u elsewhere.

    The knots lie at logit u = logit `KNOT_LEVELS` + tilt.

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

    def __getitem__(self, index: Any) -> "FreeForm":
        rows = np.asarray(self._rows[index])
        if self._kept is None:
            return FreeForm(self._table, self._parameters[:, rows])
        return FreeForm(self._table, self._parameters, rows, self._kept)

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
        return np.clip(self._parameters[2, self._rows], -_MOST_TILT, _MOST_TILT)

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


rule_between.register(FreeForm, FreeForm.rule)


def _piece(knots: Array, rows: Array | slice, count: Array) -> tuple[Array, Array]:
    """A knot on the piece that has `count` knots below it, and the piece's slope."""
    anchor = np.maximum(count - 1, 0)
    first = np.where(count == _COUNT, _COUNT - 1 - _OUTER, anchor)
    last = np.where(count == 0, _OUTER, np.minimum(count, _COUNT - 1))
    return anchor, np.maximum((knots[rows, last] - knots[rows, first]) / (_LOGITS[last] - _LOGITS[first]), TINY)


@attrs.frozen(kw_only=True)
class FreeFormFamily(Family):
    """A member of stored models. No new fit makes one, but the bootstrap refits it.

    Attributes:
        base: Rising quantiles at `KNOT_LEVELS`, of a law with E|Y − Y′| = 1.
        cushion: ε, in the units of the standardised output.
        temper: Log-likelihood for each unit of the loss.
    """

    base: tuple[float, ...] = attrs.field(converter=as_tuple, repr=False)
    cushion: float = attrs.field(validator=between(0, 1e300))
    temper: float = attrs.field(default=1.0, validator=between(0, 1e300))

    in_words = "a free-form distribution"
    needs_exact_runs = True  # its loss has no form for a run that is known only within an interval

    def __attrs_post_init__(self) -> None:
        if np.shape(self.base) != KNOT_LEVELS.shape or not np.isfinite(self.base).all():
            raise ComponentError(f"A curve needs {len(KNOT_LEVELS)} finite quantiles.")

    @property
    def parameters(self) -> Sequence[Parameter]:
        bends = (Parameter(f"bend{k + 1}", prior_sd=_BEND_SD) for k in range(_BENDS))
        return (
            Parameter("location", "location"),
            Parameter("scale", "scale"),
            Parameter("tilt", prior_sd=_TILT_SD),
            *bends,
        )

    def distribution(self, *parameters: Array) -> FreeForm:
        return FreeForm(_table(self.base), np.array(np.broadcast_arrays(*parameters), float))

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        return mean, np.sqrt(variance), *[0.0] * (1 + _BENDS)

    def log_density(self, y: Array, predictors: Array) -> Array:
        return self.derivatives(y, predictors)[0]

    def derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        starts = range(0, len(y), BLOCK // 8)
        blocks = [self._derivatives(y[i : i + BLOCK // 8], predictors[:, i : i + BLOCK // 8]) for i in starts]
        value, gradient, hessian = (
            -self.temper * np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)
        )
        return value, gradient, hessian

    def information(self, predictors: Array) -> Array:
        scale = np.exp(np.clip(predictors[1], -300, 300))
        units = np.ones(predictors.shape)
        units[0] = 1 / scale
        share = scale / (scale + self.cushion)
        information = _standard_curvature(self.base)[:, :, None] * (share * units[:, None] * units)
        return self.temper * information

    def _derivatives(self, y: Array, predictors: Array) -> Derivatives:
        """Those of the loss, distance / width + ½ log width."""
        scale = np.exp(predictors[1])
        z = (y - predictors[0]) / scale
        standard = _standard_distances(
            z, np.clip(predictors[2], -_MOST_TILT, _MOST_TILT), predictors[3:], _table(self.base)
        )
        (distance, d_first, d_second), (width, w_first, w_second) = (
            _in_predictors(each, z, scale) for each in standard
        )
        distance, width = distance + self.cushion, width + self.cushion
        ratio, d_first, w_first = distance / width, d_first / width, w_first / width
        mixed = d_first[:, None] * w_first
        hessian = (d_second + (0.5 - ratio) * w_second) / width - mixed - mixed.swapaxes(0, 1)
        hessian += (2 * ratio - 0.5) * w_first[:, None] * w_first
        value = np.where(width > 0, ratio + np.log(np.abs(width)) / 2, np.inf)
        return value, d_first + (0.5 - ratio) * w_first, hessian


def _standard_distances(z: Array, tilts: Array, shapes: Array, table: Array) -> tuple[Derivatives, Derivatives]:
    """E|Y − z|, smoothed, and E|Y − Y′| for laws of location 0 and scale 1; with derivatives in z, tilt and shapes.

    Each law is taken as point masses on its knots, with the levels e between them.
    """
    gaps = z[:, None] - table[0] - shapes.T @ table[1:]
    corner = _corner(table[0])
    size = np.sqrt(gaps * gaps + corner**2)  # a smooth |gap|
    levels = 1 / (1 + np.exp(-tilts)[:, None] * _ODDS_AGAINST)
    first = levels * (1 - levels)  # de/d tilt, and then the next two derivatives
    second = first * (1 - 2 * levels)
    third = first * (1 - 6 * first)
    masses = np.diff(levels, prepend=0, append=1)
    # How each gap moves with z, the tilt and the shapes.
    moves = np.vstack([np.ones(table.shape[1]), np.zeros(table.shape[1]), -table[1:]])
    steps, size_steps, signs = np.diff(moves), np.diff(size), gaps / size

    distance_first = moves @ (masses * signs).T
    distance_second = (moves[:, None] * moves) @ (masses * corner**2 / (size * size * size)).T
    distance_first[1] = -np.einsum("nl,nl->n", first, size_steps)
    distance_second[1] = distance_second[:, 1] = moves @ (np.diff(first, prepend=0, append=0) * signs).T
    distance_second[1, 1] = -np.einsum("nl,nl->n", second, size_steps)

    # E|Y − Y′| = 2 Σ e (1 − e) · (the rise between the knots on either side of e).
    rises = -np.diff(gaps)
    width_first, width_second = -2 * steps @ first.T, np.zeros(distance_second.shape)
    width_first[1] = 2 * np.einsum("nl,nl->n", second, rises)
    width_second[1] = width_second[:, 1] = -2 * steps @ second.T
    width_second[1, 1] = 2 * np.einsum("nl,nl->n", third, rises)
    return (
        (np.einsum("nl,nl->n", masses, size), distance_first, distance_second),
        (2 * np.einsum("nl,nl->n", first, rises), width_first, width_second),
    )


def _in_predictors(standard: Derivatives, z: Array, scale: Array) -> Derivatives:
    """scale · c(z, …) with its derivatives in the predictors, for z = (y − location) / scale."""
    c, c_first, c_second = standard
    source = np.r_[0, : len(c_first)]
    chain = np.vstack([-1 / scale, -z, np.ones((len(c_first) - 1, len(z)))])
    first = scale * chain * c_first[source]
    second = scale * chain[:, None] * chain * c_second[np.ix_(source, source)]
    first[1] += scale * c
    second[1, 2:] += first[2:]
    second[2:, 1] += first[2:]
    second[1, 1] += first[1]
    return scale * c, first, second


def _corner(base: Array) -> float:
    return max(_SMOOTHING * float(np.ptp(np.interp([0.1, 0.9], KNOT_LEVELS, base))), _LEAST_SMOOTHING)


@lru_cache(maxsize=16)
def _table(base: tuple[float, ...]) -> Array:
    """The base, and bends from smooth to rough that change neither the mean nor E|Y − Y′|, which others set."""
    root = np.sqrt(_KNOT_WEIGHTS)
    angles = np.arccos(1 - 2 * KNOT_LEVELS)
    # The base itself is among them, so that a jump in it can grow or shrink apart from the bulk.
    rows = [np.ones(len(root)), 2 * KNOT_LEVELS - 1, *np.cos(np.arange(2, _BENDS + 1)[:, None] * angles), base]
    orthonormal, triangle = np.linalg.qr(np.array(rows).T * root[:, None])
    bends = (orthonormal * np.where(np.diag(triangle) < 0, -1, 1)).T[2:] / root
    return np.vstack([base, bends])


@lru_cache(maxsize=16)
def _standard_curvature(base: tuple[float, ...]) -> Array:
    """The mean Hessian of the CRPS under the base, 2 ∫ F′ F′ᵀ dy, in the location, the log scale, tilt and shapes."""
    table = _table(base)
    gaps, corner = table[0][:, None] - table[0], _corner(table[0])
    density = _KNOT_WEIGHTS @ (corner**2 / (gaps**2 + corner**2) ** 1.5) / 2
    # How each knot moves. The tilt raises F by u (1 − u), which is like a move down by that over the density.
    moves = np.vstack([np.ones(len(density)), table[0], -KNOT_LEVELS * (1 - KNOT_LEVELS) / density, table[1:]])
    curvature = 2 * (moves * _KNOT_WEIGHTS * density) @ moves.T
    # The knots miss the empty stretch under a jump, which is where the tilt acts most.
    between = _KNOT_EDGES[1:-1] * (1 - _KNOT_EDGES[1:-1])
    curvature[2, 2] = max(curvature[2, 2], 2 * between**2 @ np.diff(table[0]))
    return curvature
