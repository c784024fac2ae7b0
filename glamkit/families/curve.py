"""A free-form family that is fitted by its CRPS, and so needs no likelihood.

Q(u) = location + scale · (base(u) + Σ shapeₖ · bendₖ(u)). The base is the residuals' own quantile function, with any
jumps and flats that they show. With d = E|Y − Y′| and a fixed `cushion` ε, a run's loss is

    (CRPS + ε/2) / (d + ε) + ½ log(d + ε),

the scaled CRPS of Bolin and Wallin for the distance |y − y′| + ε. It is proper, grows only linearly with a run's
distance, and is bounded below, so neither a point mass nor a far run can lead it astray. Its multiple `temper`
stands in for the negative log-likelihood, which lets the usual estimator fit it.
"""

from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.laws.curves import CURVE_LEVELS, CURVE_WEIGHTS, Curves
from glamkit.core.support.arrays import BLOCK, Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import as_tuple, between

_BENDS = 5  # more gained nothing on random simulators
_SMOOTHING = 0.05  # of the pinball loss's corner, as a share of the central 80 %; it widens the law by under 1 %
_LEAST_SMOOTHING = 2e-3  # in scales, for a law that is nearly all one point mass
_BEND_SD = 0.15  # in scales, as for a GLD's shapes
_WIDTH = 2 * CURVE_WEIGHTS * (2 * CURVE_LEVELS - 1)  # E|Y − Y′| = this · Q


@attrs.frozen(kw_only=True)
class CurveFamily(Family):
    """The default's member for point masses that move, several modes and rare jumps.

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

    @classmethod
    def of_residuals(cls, residuals: Array, weights: Array, cushion: float) -> tuple["CurveFamily", float]:
        """The family whose base is the residuals' law, and the scale that gives them back."""
        order = np.argsort(residuals)
        levels = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        quantiles = np.interp(CURVE_LEVELS, levels, residuals[order])
        # No run shows the levels beyond the extremes, where the law goes on with tails of its mean width.
        logits = special.logit(CURVE_LEVELS)
        beyond = logits - np.clip(logits, *special.logit(levels[[0, -1]]))
        quantiles += beyond * (_WIDTH @ quantiles) / 2
        scale = max(float(_WIDTH @ quantiles), 1e-9)
        return cls(base=(quantiles / scale).tolist(), cushion=cushion), scale

    @property
    def parameters(self) -> Sequence[Parameter]:
        bends = (Parameter(f"bend{k + 1}", prior_sd=_BEND_SD) for k in range(_BENDS))
        return Parameter("location", "location"), Parameter("scale", "scale"), *bends

    def distribution(self, *parameters: Array) -> Curves:
        return Curves(_table(self.base), np.array(np.broadcast_arrays(*parameters), float))

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        return mean, np.sqrt(variance), *[0.0] * _BENDS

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

    def _derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        """Those of the loss. With z = (y − location) / scale, the CRPS is scale · c(z, shapes)."""
        table, scale = _table(self.base), np.exp(predictors[1])
        z = (y - predictors[0]) / scale
        c, c_first, c_second = _standard_crps(z, predictors[2:], table)

        # The CRPS in the predictors: z falls by 1/scale with the location, and by z with the log of the scale.
        k = len(predictors)
        source = np.r_[0, 0, 1 : k - 1]
        chain = np.vstack([-1 / scale, -z, np.ones((k - 2, len(z)))])
        first = scale * chain * c_first[source]
        second = scale * chain[:, None] * chain * c_second[np.ix_(source, source)]
        first[1] += scale * c
        second[1, 2:] += first[2:]
        second[2:, 1] += first[2:]
        second[1, 1] += first[1]

        width = scale + self.cushion
        share, ratio = scale / width, (scale * c + self.cushion / 2) / width
        gradient, hessian = first / width, second / width
        hessian[1] -= share * gradient
        hessian[:, 1] -= share * gradient
        hessian[1, 1] += share * (1 - share) / 2 - ratio * share * (1 - 2 * share)
        gradient[1] += share * (0.5 - ratio)
        return ratio + np.log(width) / 2, gradient, hessian


def _standard_crps(z: Array, shapes: Array, table: Array) -> tuple[Array, Array, Array]:
    """Twice the smoothed pinball loss, summed over the levels; with its derivatives in z and then the shapes."""
    gaps = z[:, None] - table[0] - shapes.T @ table[1:]
    corner = _corner(table[0])
    size = np.sqrt(gaps * gaps + corner**2)  # a smooth |gap|
    tilt = 2 * CURVE_LEVELS - 1
    directions = np.vstack([np.ones(len(tilt)), -table[1:]])
    products = directions[:, None] * directions * CURVE_WEIGHTS
    value = size @ CURVE_WEIGHTS + gaps @ (tilt * CURVE_WEIGHTS)
    first = (directions * CURVE_WEIGHTS) @ (gaps / size + tilt).T
    second = products @ (corner**2 / (size * size * size)).T
    return value, first, second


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
    """The mean Hessian of the CRPS under the base, for changes of Q by 1, the base and the bends."""
    table = _table(base)
    gaps = table[0][:, None] - table[0]
    corner = _corner(table[0])
    near = CURVE_WEIGHTS @ (corner**2 / (gaps**2 + corner**2) ** 1.5)
    directions = np.vstack([np.ones(len(near)), table])
    return (directions * CURVE_WEIGHTS * near) @ directions.T
