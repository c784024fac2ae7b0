"""Problems unlike the paper's four: skewed, bounded, heavy-tailed, oscillating, local, and with many inputs."""

from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import stats

from glamkit.benchmarks.simulators.base import ClosedForm
from glamkit.core.support.arrays import Array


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
