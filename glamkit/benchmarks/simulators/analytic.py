"""Simulators whose law has a closed form: the paper's, and skewed, bounded, heavy-tailed or oscillating ones."""

from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import stats

from glamkit.benchmarks.simulators.base import ClosedForm
from glamkit.core.distributions.mixture import Mixture
from glamkit.core.distributions.scipy_law import ScipyLaw
from glamkit.core.support.arrays import Array


@attrs.frozen
class BlackScholes(ClosedForm):
    """The price after one year of a stock that starts at 1: log Y ~ N(rate − volatility² / 2, volatility²)."""

    marginals: ClassVar = {"rate": (0, 0.1), "volatility": (0.1, 0.4)}

    def _law(self, points: Array) -> Any:
        rate, volatility = points.T
        self._require(volatility > 0, points, "a positive volatility")
        return ScipyLaw(stats.lognorm, volatility, scale=np.exp(rate - volatility**2 / 2))


@attrs.frozen
class FiveDimensional(ClosedForm):
    """The second example of Zhu and Sudret (2021): normal, with a nonlinear mean and a variance from 1 to 20."""

    marginals: ClassVar = {f"x{j}": (0, 1) for j in range(1, 6)}

    def _law(self, points: Array) -> Any:
        x, j = points[:, :5], np.arange(1, 6)
        self._require((x != 0).all(axis=1), points, "x1 to x5 other than 0, where its mean is infinite")
        x1, x2, x3, x4, x5 = x.T
        additive = (-x + x**3 / 5 + (2 * np.log(np.abs(x)) + np.log1p(x**2)) / 15) @ j
        return ScipyLaw(stats.norm, 3 + additive + x1 * x2**2 - x5 * x3 + x2 * x4, np.exp(x @ j / 10))


@attrs.frozen
class Sparse20D(FiveDimensional):
    """The five-dimensional example with 15 more inputs that have no effect."""

    marginals: ClassVar = {f"x{j}": (0, 1) for j in range(1, 21)}


@attrs.frozen
class Bimodal(ClosedForm):
    """Y ~ 0.4 N(s + 4x − 2, 0.8²) + 0.6 N(s − 4x + 2, 0.8²) with s = 4 sin²(πx), after Zhu and Sudret."""

    marginals: ClassVar = {"x": (0, 1)}

    def _law(self, points: Array) -> Any:
        centre, offset = 4 * np.sin(np.pi * points[:, 0]) ** 2, 4 * points[:, 0] - 2
        return Mixture([ScipyLaw(stats.norm, mean, 0.8) for mean in (centre + offset, centre - offset)], [0.4, 0.6])


@attrs.frozen
class EntropyExample(ClosedForm):
    """Y = sin x₁ + 7 sin² x₂ + exp(x₁/π + x₃Z) for a standard normal Z. Its entropy does not depend on x₂."""

    marginals: ClassVar = {"x1": (0, 2 * np.pi), "x2": (0, 2 * np.pi), "x3": (0.25, 0.75)}

    def _law(self, points: Array) -> Any:
        x1, x2, x3 = points.T
        self._require(x3 > 0, points, "a positive x3")
        return ScipyLaw(stats.lognorm, x3, loc=np.sin(x1) + 7 * np.sin(x2) ** 2, scale=np.exp(x1 / np.pi))


def _unit_cube(count: int) -> dict[str, Any]:
    return {f"x{column + 1}": (0, 1) for column in range(count)}


@attrs.frozen
class Skewed(ClosedForm):
    """Gamma, with a shape from 1.5 to 7.5 and the scale exp(x2 x3)."""

    marginals: ClassVar = _unit_cube(3)

    def _law(self, points: Array) -> Any:
        x1, x2, x3 = points.T
        return stats.gamma(1.5 + 6 * x1, scale=np.exp(x2 * x3))


@attrs.frozen
class Bounded(ClosedForm):
    """Beta(1.5 + 4 x1², 2 + 3 x2)."""

    marginals: ClassVar = _unit_cube(2)

    def _law(self, points: Array) -> Any:
        x1, x2 = points.T
        return stats.beta(1.5 + 4 * x1**2, 2 + 3 * x2)


@attrs.frozen
class HeavyTailed(ClosedForm):
    """x1 + x3 sin x2 + exp(0.3 x1) T, for standard normal inputs and Student's T with 4 degrees of freedom."""

    marginals: ClassVar = dict.fromkeys(_unit_cube(3), stats.norm())

    def _law(self, points: Array) -> Any:
        x1, x2, x3 = points.T
        return stats.t(4, x1 + np.sin(x2) * x3, np.exp(0.3 * x1))


@attrs.frozen
class Oscillating(ClosedForm):
    """Normal, with the mean (1 + x2) sin 12 x1 and the standard deviation 0.3 + 0.2 sin² 5 x2."""

    marginals: ClassVar = _unit_cube(2)

    def _law(self, points: Array) -> Any:
        x1, x2 = points.T
        return stats.norm(np.sin(12 * x1) * (1 + x2), 0.3 + 0.2 * np.sin(5 * x2) ** 2)


@attrs.frozen
class Peak(ClosedForm):
    """Normal, with the mean sin 3x + 2 exp(−((x − 0.6) / 0.04)²) and the standard deviation 0.15."""

    marginals: ClassVar = {"x": (0, 1)}

    def _law(self, points: Array) -> Any:
        (x,) = points.T
        return stats.norm(np.sin(3 * x) + 2 * np.exp(-(((x - 0.6) / 0.04) ** 2)), 0.15)


@attrs.frozen
class Front(ClosedForm):
    """Normal, with the mean tanh 25 (x1 + 0.3 x2 − 0.7) + x2² and the standard deviation 0.15."""

    marginals: ClassVar = _unit_cube(2)

    def _law(self, points: Array) -> Any:
        x1, x2 = points.T
        return stats.norm(np.tanh(25 * (x1 + 0.3 * x2 - 0.7)) + x2**2, 0.15)


@attrs.frozen
class Friedman20D(ClosedForm):
    """Friedman's function of five inputs among twenty, with normal noise of standard deviation 1 + x4."""

    marginals: ClassVar = _unit_cube(20)

    def _law(self, points: Array) -> Any:
        x1, x2, x3, x4, x5 = points.T[:5]
        return stats.norm(10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5, 1 + x4)
