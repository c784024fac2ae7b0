"""The normal family."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from glamkit.core.distributions.scipy_law import ScipyLaw
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.support.arrays import Array, as_floats, blockwise
from glamkit.families.intervals import End, between_ends

_FAR = 40  # deviations, beyond which the density underflows


class _Normal(ScipyLaw):
    # scipy's own methods spend most of their time on checks.
    def ppf(self, q: ArrayLike) -> Array:
        return self._at(lambda q, mean, sd: mean + sd * special.ndtri(q), q)

    def isf(self, q: ArrayLike) -> Array:
        return self._at(lambda q, mean, sd: mean - sd * special.ndtri(q), q)

    def cdf(self, y: ArrayLike) -> Array:
        return self._at(lambda y, mean, sd: special.ndtr((y - mean) / sd), y)

    def sf(self, y: ArrayLike) -> Array:
        return self._at(lambda y, mean, sd: special.ndtr((mean - y) / sd), y)

    def _at(self, kernel: Callable[..., Array], values: ArrayLike) -> Array:
        return blockwise(kernel, as_floats(values, "The argument"), *self._args)

    def entropy(self) -> Array:
        return np.log(self._args[1]) + 0.5 * (np.log(2 * np.pi) + 1)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        mean, sd = self._args
        gap = mean - as_floats(threshold, "threshold")
        with np.errstate(over="ignore"):
            z = np.clip(gap / sd, -_FAR, _FAR)
        return np.where(z == _FAR, gap, sd * (z * special.ndtr(z) + stats.norm.pdf(z)))[()]


@attrs.frozen
class NormalFamily(Family):
    """Y ~ N(mean, sd²), with expansions for the mean and log sd."""

    parameters = (Parameter("mean", "location"), Parameter("sd", "scale"))

    def distribution(self, *parameters: Array) -> ScipyLaw:
        return _Normal(stats.norm, *parameters)

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        return mean, np.sqrt(variance)

    def derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        precision = np.exp(-predictors[1])
        z = (y - predictors[0]) * precision
        value = -0.5 * z**2 - predictors[1] - 0.5 * np.log(2 * np.pi)
        mixed = -2 * z * precision
        return (
            value,
            np.array([z * precision, z**2 - 1]),
            np.array([[-(precision**2), mixed], [mixed, -2 * z**2]]),
        )

    def interval_derivatives(self, lower: Array, upper: Array, predictors: Array) -> tuple[Array, Array, Array]:
        return between_ends(_end, lower, upper, predictors)

    def information(self, predictors: Array) -> Array:
        zero = np.zeros(predictors.shape[1])
        return np.array([[np.exp(-2 * predictors[1]), zero], [zero, zero + 2]])


def _end(y: Array, predictors: Array) -> End:
    """F = Φ(z), whose derivatives are φ(z) z′ and φ(z) (z″ − z z′ z′ᵀ)."""
    precision = np.exp(-predictors[1])
    z = (y - predictors[0]) * precision
    first = np.array([-precision, -z])
    second = np.array([[np.zeros(len(z)), precision], [precision, z]]) - z * first[:, None] * first
    return End(special.log_ndtr(z), special.log_ndtr(-z), -0.5 * (z**2 + np.log(2 * np.pi)), first, second)
