"""The average price behind an Asian option."""

from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from glamkit.benchmarks.simulators.analytic import BlackScholes
from glamkit.benchmarks.simulators.base import BuiltIn
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.fitting.contracts import REPLICATIONS, remembered
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import one_blas_thread

_STEPS = 1000
_TIMES = np.arange(1, _STEPS + 1) / _STEPS
_PATHS_AT_ONCE = 100
_NODES = 8


@attrs.frozen
class Asian(BuiltIn):
    """The mean of a Black–Scholes price over 1,000 equal steps of one year. The paper's option has the strike 1.

    The reference is 10,000 replications on Brownian paths that all points share. They are stratified
    by their time average, which decides nearly all of the output.
    """

    marginals: ClassVar = BlackScholes.marginals

    def _run(self, points: Array, rng: np.random.Generator) -> Array:
        drift, volatility = self._parameters(points)
        y = np.empty(len(points))
        for start in range(0, len(points), _PATHS_AT_ONCE):
            at = slice(start, start + _PATHS_AT_ONCE)
            paths = _brownian_paths(len(y[at]), rng)
            y[at] = np.exp(drift[at, None] * _TIMES + volatility[at, None] * paths).mean(axis=1)
        return y

    def reference(self, X: Any) -> Distribution:
        return remembered(self._exact_law, self, X)

    def _exact_law(self, points: Array) -> Empirical:
        # On one path the log of the average is so smooth in both inputs that a small grid gives it everywhere.
        (drifts, by_drift), (volatilities, by_volatility) = map(_interpolation, self._parameters(points))
        growth = np.exp(np.outer(_TIMES, drifts)) / _STEPS
        grid = np.empty((REPLICATIONS, len(volatilities), len(drifts)))
        averages = special.ndtri((np.arange(REPLICATIONS) + 0.5) / REPLICATIONS)
        rng = np.random.default_rng(0)
        with one_blas_thread():
            for start in range(0, REPLICATIONS, _PATHS_AT_ONCE):
                at = slice(start, start + _PATHS_AT_ONCE)
                paths = _with_averages(_brownian_paths(len(averages[at]), rng), averages[at])
                for node, volatility in enumerate(volatilities):
                    grid[at, node] = np.log(np.exp(volatility * paths) @ growth)
            weights = (by_volatility[:, :, None] * by_drift[:, None, :]).reshape(len(points), grid[0].size)
            values = weights @ grid.reshape(REPLICATIONS, -1).T
        values.sort(axis=1)
        return Empirical(np.exp(values, out=values))

    def _parameters(self, points: Array) -> tuple[Array, Array]:
        rate, volatility = points.T
        self._require(volatility > 0, points, "a positive volatility")
        return rate - volatility**2 / 2, volatility


def _brownian_paths(count: int, rng: np.random.Generator) -> Array:
    return np.cumsum(rng.standard_normal((count, _STEPS)), axis=1) / np.sqrt(_STEPS)


def _with_averages(paths: Array, scores: Array) -> Array:
    """The paths conditioned on time averages of so many standard deviations."""
    covariance = np.cumsum(_TIMES[::-1]) / _STEPS  # of the path at each time with its average
    variance = covariance.mean()
    return paths + np.outer(scores * np.sqrt(variance) - paths.mean(axis=1), covariance / variance)


def _interpolation(x: Array) -> tuple[Array, Array]:
    """Nodes, and the matrix that takes a smooth function's values there to its values at x."""
    distinct = np.unique(x)
    count = _NODES + int(8 * np.ptp(x)) if len(x) else 0
    if len(distinct) <= count:
        return distinct, (x[:, None] == distinct).astype(float)
    chebyshev = np.polynomial.chebyshev
    centre, half, nodes = (x.max() + x.min()) / 2, np.ptp(x) / 2, chebyshev.chebpts1(count)
    at_x, at_nodes = (chebyshev.chebvander(z, count - 1) for z in ((x - centre) / half, nodes))
    return centre + half * nodes, at_x @ np.linalg.inv(at_nodes)
