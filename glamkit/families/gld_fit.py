"""Maximum likelihood for one GLD.

The optimum often has a value on an end of the support, where Newton's method stalls. So the
ends, and the limits of the shapes, get a logarithmic barrier that is then faded out.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy import optimize

from glamkit.core.inputs.frames import check_finite
from glamkit.core.support.arrays import BLOCK, Array, as_floats
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.families.gld_derivatives import log_density_derivatives
from glamkit.families.gld_standard import standard_quantile

_MIN_VALUES = 5
_ATOM = 0.3  # a value that holds more than this share of the sample is a point mass
# Without limits the likelihood has no maximum: extreme shapes can put a spike on one value.
_LEAST_SHAPE, _GREATEST_SHAPE = -10.0, 50.0
_STARTS = ((0.13, 0.13), (-0.5, -0.5), (0.8, 0.8), (2.5, 2.5), (0.6, -0.1), (-0.1, 0.6), (8.0, -0.1), (-0.1, 8.0))
_BARRIERS = (0.3, 0.03, 1e-3, 1e-6)  # in units of one value's log-likelihood
_QUARTILES = np.array([0.25, 0.5, 0.75])
_SEARCH_SIZE = 500  # a larger sample is thinned to this many quantiles while the starts are tried


def fit_lambdas(sample: Any, weights: Any) -> tuple[float, float, float, float]:
    """λ1 … λ4 of greatest likelihood."""
    given = _read(sample, weights)
    low, centre, high = given.quantiles(_QUARTILES)
    scale = high - low or np.median(np.abs(given.values - centre))
    standard = _Sample((given.values - centre) / scale, given.weights)
    thinned = standard.thinned()
    with np.errstate(all="ignore"):
        found = [_start(thinned, a, b) for a, b in _STARTS]
        for barrier in _BARRIERS[:2]:
            found = [_newton(thinned, x, barrier) for x in found]
        # A true local maximum is preferred to a search that is still climbing a spike on tied values.
        best = min(found, key=lambda x: (not _is_optimum(thinned, x, _BARRIERS[1]), standard.cost(x, 0.0)[0]))
        converged = False
        for barrier in _BARRIERS[1:]:
            best = _newton(standard, best, barrier)
            # With a shape just above 1 the density has a cusp at its end, which the faintest barriers cannot resolve.
            converged = converged or _is_optimum(standard, best, barrier)
            if not converged:
                best = _newton(standard, best, barrier)  # a long way from its start, the first search's scales are off
                converged = _is_optimum(standard, best, barrier)
    if given.weights.max() > _ATOM * given.weights.sum():
        share, value = given.weights.max() / given.weights.sum(), given.values[given.weights.argmax()]
        finding = f"{share:.0%} of the sample is the one value {value:g}."
        warn(Diagnostic("point-mass", finding, "A GLD cannot hold a point mass, so the fit is a rough one."))
    if not converged:
        finding = "The fit of the GLD did not converge, and the best parameters found are returned."
        advice = "Many ties, very few values or several modes can leave the likelihood without a maximum."
        warn(Diagnostic("not-converged", finding, advice))
    l1, l2, a, b = centre + scale * best[0], np.exp(best[1]) / scale, best[2], best[3]
    # Rounding in the sample's own units must not push an extreme value out of the support.
    slack = 4 * np.spacing(np.abs(given.values[[0, -1]]) + abs(l1))
    for shape, reach in zip((a, b), np.array([l1 - given.values[0], given.values[-1] - l1]) + slack, strict=True):
        if shape > 0 and reach > 0:
            l2 = min(l2, (1 - 1e-15) / shape / reach)
    return l1, l2, a, b


@attrs.frozen(eq=False)
class _Sample:
    """Increasing values, and how many observations each counts for."""

    values: Array
    weights: Array

    def quantiles(self, levels: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.weights)[:-1], levels * self.weights.sum())]

    def thinned(self) -> "_Sample":
        """Evenly spaced quantiles, and the two extremes so that what is feasible stays the same."""
        if len(self.values) <= _SEARCH_SIZE:
            return self
        inner = self.quantiles((np.arange(_SEARCH_SIZE) + 0.5) / _SEARCH_SIZE)
        first, last = self.weights[[0, -1]] * _SEARCH_SIZE / self.weights.sum()
        return _Sample(np.r_[self.values[0], inner, self.values[-1]], np.r_[first, np.ones(_SEARCH_SIZE), last])

    def cost(self, x: Array, barrier: float) -> tuple[float, Array, Array]:
        """Minus the log-likelihood plus the barrier, with derivatives, at x = (λ1, log λ2, λ3, λ4)."""
        value, gradient, hessian = (barrier * part for part in _barrier(x, self.values[[0, -1]]))
        for start in range(0, len(self.values), BLOCK):
            y, weights = self.values[start : start + BLOCK], self.weights[start : start + BLOCK]
            parts = log_density_derivatives(y, np.repeat(x[:, None], len(y), axis=1))
            value, gradient, hessian = (
                total - part @ weights for total, part in zip((value, gradient, hessian), parts, strict=True)
            )
        if not np.isfinite(value + hessian.sum()):
            return np.inf, np.zeros(4), np.eye(4)
        return float(value), gradient, hessian


def _read(sample: Any, weights: Any) -> _Sample:
    y = as_floats(sample, "sample")
    if y.ndim == 0 or y.size != len(y):
        raise DataError(f"sample must be a vector of numbers, but has shape {y.shape}.")
    w = np.ones(len(y)) if weights is None else as_floats(weights, "weights")
    if w.shape not in ((len(y),), (len(y), 1)):
        raise DataError(f"sample has {len(y)} values, but weights has shape {w.shape}.")
    y, w = y.ravel(), w.ravel()
    check_finite(y, "sample")
    check_finite(w, "weights")
    if (w < 0).any():
        raise DataError(f"weights must not be negative, but row {w.argmin()} has {w.min():g}.")
    values, position = np.unique(y[w > 0], return_inverse=True)
    if len(values) < _MIN_VALUES:
        raise DataError(f"A GLD needs at least {_MIN_VALUES} distinct values of positive weight, not {len(values)}.")
    totals = np.bincount(position, w[w > 0] / w.max())
    return _Sample(values, totals / totals.mean())


def _barrier(x: Array, extremes: Array) -> tuple[Any, Array, Array]:
    """−Σ log(margin) with its derivatives; not finite where a margin is not positive."""
    value, gradient, hessian = 0.0, np.zeros(4), np.zeros((4, 4))
    l2 = np.exp(x[1])
    for at, sign, z in zip((2, 3), (1, -1), l2 * (extremes - x[0]), strict=True):
        shape, along = x[at], np.eye(4)[at]
        z_first, z_second = np.array([-l2, z, 0, 0]), np.zeros((4, 4))
        z_second[:2, :2] = [[0, -l2], [-l2, z]]
        mixed = np.outer(along, z_first)
        for margin, first, second in (
            (1 + sign * shape * z, sign * (shape * z_first + z * along), sign * (shape * z_second + mixed + mixed.T)),
            (shape - _LEAST_SHAPE, along, 0.0),
            (_GREATEST_SHAPE - shape, -along, 0.0),
        ):
            value -= np.log(margin)
            gradient -= first / margin
            hessian += np.outer(first / margin, first / margin) - second / margin
    return value, gradient, hessian


def _start(sample: _Sample, a: float, b: float) -> Array:
    """These shapes with the sample's median and quartiles, widened until every value is inside."""
    low, median, high = standard_quantile(np.log(_QUARTILES), np.log1p(-_QUARTILES), np.full(3, a), np.full(3, b))
    l2 = high - low
    if a > 0 and sample.values[0] < 0:
        l2 = min(l2, 0.9 * (median + 1 / a) / -sample.values[0])
    if b > 0 and sample.values[-1] > 0:
        l2 = min(l2, 0.9 * (1 / b - median) / sample.values[-1])
    return np.array([-median / l2, np.log(l2), a, b])


def _newton(sample: _Sample, start: Array, barrier: float) -> Array:
    """scipy's trust region, in coordinates scaled by the curvature at the start."""
    value, _, hessian = sample.cost(start, barrier)
    if value == np.inf:
        return start
    curvatures, directions = np.linalg.eigh(hessian)
    scales = directions / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
    visited = [(value, start)]

    @lru_cache(maxsize=4)  # scipy asks for the value and the derivatives apart
    def scaled(*w: float) -> tuple[float, Array, Array]:
        x = start + scales @ w
        value, gradient, hessian = sample.cost(x, barrier)
        visited.append((value, x))
        return value, gradient @ scales, scales.T @ hessian @ scales

    with suppress(ValueError, UnboundLocalError):  # scipy's subproblem can break down on extreme curvature
        optimize.minimize(
            lambda w: scaled(*w)[0],
            np.zeros(4),
            method="trust-exact",
            jac=lambda w: scaled(*w)[1],
            hess=lambda w: scaled(*w)[2],
            options={"gtol": max(barrier / 3, 1e-5), "maxiter": 50, "max_trust_radius": 1e8},
        )
    return min(visited, key=lambda entry: entry[0])[1]


def _is_optimum(sample: _Sample, x: Array, barrier: float) -> bool:
    """Whether one more Newton step would gain next to nothing, away from the spikes at the least shapes."""
    value, gradient, hessian = sample.cost(x, barrier)
    curvatures, directions = np.linalg.eigh(hessian)
    gain = np.sum((gradient @ directions) ** 2 / np.abs(curvatures)) / 2
    return bool(value < np.inf and gain < 0.01 and x[2:].min() > _LEAST_SHAPE + 0.1)
