"""A free-form family that is fitted by its CRPS, and so needs no likelihood.

Its quantiles are location + scale · (base + Σ shapeₖ · bendₖ), at levels whose logits all move by a tilt. The base is
the residuals' own quantile function, with any jumps and flats that they show, so the tilt moves probability from one
mode to another. With a fixed `cushion` ε, a run's loss is

    (E|Y − y| + ε) / (E|Y − Y′| + ε) + ½ log(E|Y − Y′| + ε),

the scaled CRPS of Bolin and Wallin, for the distance |y − y′| + ε. It is proper, grows only linearly with a run's
distance, and is bounded below, so neither a point mass nor a far run can lead it astray. Its multiple `temper` stands
in for the negative log-likelihood, which lets the usual estimator fit it.
"""

from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.laws.curves import CURVE_EDGES, CURVE_LEVELS, CURVE_WEIGHTS, MOST_TILT, Curves
from glamkit.core.support.arrays import BLOCK, Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import as_tuple, between

_BENDS = 5  # enough for skew, the weight of either tail, and a flat or hollow middle
_SMOOTHING = 0.05  # of the pinball loss's corner, as a share of the central 80 %; it widens the law by under 1 %
_LEAST_SMOOTHING = 2e-3  # in scales, for a law that is nearly all one point mass
_BEND_SD = 0.15  # in scales, as for a GLD's shapes
_TILT_SD = 2.5  # a mode's chance may well go from a tenth to nine tenths
_ODDS_AGAINST = (1 - CURVE_EDGES[1:-1]) / CURVE_EDGES[1:-1]
_WIDTH = 2 * CURVE_WEIGHTS * (2 * CURVE_LEVELS - 1)  # E|Y − Y′| = this · Q


Derivatives = tuple[Array, Array, Array]  # a value for each run, with its gradient and Hessian


@attrs.frozen(kw_only=True)
class CurveFamily(Family):
    """A member of stored models. No new fit makes one, but the bootstrap refits it.

    Attributes:
        base: Rising quantiles at `CURVE_LEVELS`, of a law with E|Y − Y′| = 1.
        cushion: ε, in the units of the standardised output.
        temper: Log-likelihood for each unit of the loss.
    """

    base: tuple[float, ...] = attrs.field(converter=as_tuple, repr=False)
    cushion: float = attrs.field(validator=between(0, 1e300))
    temper: float = attrs.field(default=1.0, validator=between(0, 1e300))

    def __attrs_post_init__(self) -> None:
        if np.shape(self.base) != CURVE_LEVELS.shape or not np.isfinite(self.base).all():
            raise ComponentError(f"A curve needs {len(CURVE_LEVELS)} finite quantiles.")

    @property
    def parameters(self) -> Sequence[Parameter]:
        bends = (Parameter(f"bend{k + 1}", prior_sd=_BEND_SD) for k in range(_BENDS))
        return (
            Parameter("location", "location"),
            Parameter("scale", "scale"),
            Parameter("tilt", prior_sd=_TILT_SD),
            *bends,
        )

    def distribution(self, *parameters: Array) -> Curves:
        return Curves(_table(self.base), np.array(np.broadcast_arrays(*parameters), float))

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
            z, np.clip(predictors[2], -MOST_TILT, MOST_TILT), predictors[3:], _table(self.base)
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
    return max(_SMOOTHING * float(np.ptp(np.interp([0.1, 0.9], CURVE_LEVELS, base))), _LEAST_SMOOTHING)


@lru_cache(maxsize=16)
def _table(base: tuple[float, ...]) -> Array:
    """The base, and bends from smooth to rough that change neither the mean nor E|Y − Y′|, which others set."""
    root = np.sqrt(CURVE_WEIGHTS)
    angles = np.arccos(1 - 2 * CURVE_LEVELS)
    # The base itself is among them, so that a jump in it can grow or shrink apart from the bulk.
    rows = [np.ones(len(root)), 2 * CURVE_LEVELS - 1, *np.cos(np.arange(2, _BENDS + 1)[:, None] * angles), base]
    orthonormal, triangle = np.linalg.qr(np.array(rows).T * root[:, None])
    bends = (orthonormal * np.where(np.diag(triangle) < 0, -1, 1)).T[2:] / root
    return np.vstack([base, bends])


@lru_cache(maxsize=16)
def _standard_curvature(base: tuple[float, ...]) -> Array:
    """The mean Hessian of the CRPS under the base, 2 ∫ F′ F′ᵀ dy, in the location, the log scale, tilt and shapes."""
    table = _table(base)
    gaps, corner = table[0][:, None] - table[0], _corner(table[0])
    density = CURVE_WEIGHTS @ (corner**2 / (gaps**2 + corner**2) ** 1.5) / 2
    # How each knot moves. The tilt raises F by u (1 − u), which is like a move down by that over the density.
    moves = np.vstack([np.ones(len(density)), table[0], -CURVE_LEVELS * (1 - CURVE_LEVELS) / density, table[1:]])
    curvature = 2 * (moves * CURVE_WEIGHTS * density) @ moves.T
    # The knots miss the empty stretch under a jump, which is where the tilt acts most.
    between = CURVE_EDGES[1:-1] * (1 - CURVE_EDGES[1:-1])
    curvature[2, 2] = max(curvature[2, 2], 2 * between**2 @ np.diff(table[0]))
    return curvature
