"""The generalized lambda family, for y or for log y, with barriers where its likelihood misleads.

Each gives the runs that it touches, and a term for their log-density with its gradient and Hessian.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.support.arrays import BLOCK, Array, blockwise
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between
from glamkit.families.gld_derivatives import cdf_derivatives, expected_information, log_density_derivatives
from glamkit.families.gld_distribution import GLD, log_density
from glamkit.families.intervals import between_ends

_NORMAL_LIKE = 0.13
_NORMAL_LIKE_SD = float(GLD(0, 1, _NORMAL_LIKE, _NORMAL_LIKE).std())

_WALL = 200.0


@attrs.frozen(kw_only=True)
class GLDFamily(Family):
    """Y ~ GLD(λ1, λ2, λ3, λ4), with expansions for λ1, log λ2, λ3 and λ4.

    Attributes:
        shape_floor: The least λ3 and λ4 in predictions. At −0.3 three moments stay finite;
            −inf turns the floor off.
        shape_degree: The degree of the expansions of λ3 and λ4.
    """

    shape_floor: float = attrs.field(default=-0.3, validator=between(-np.inf, 0))
    shape_degree: int = attrs.field(default=1, validator=between(0, MAX_DEGREE, whole=True))

    @property
    def parameters(self) -> Sequence[Parameter]:
        return (
            Parameter("l1", "location"),
            Parameter("l2", "inverse-scale"),
            Parameter("l3", degree=self.shape_degree, floor=self.shape_floor, prior_sd=0.15),
            Parameter("l4", degree=self.shape_degree, floor=self.shape_floor, prior_sd=0.15),
        )

    def distribution(self, *parameters: Array) -> GLD:
        return GLD(*parameters)

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        return mean, _NORMAL_LIKE_SD / np.sqrt(variance), _NORMAL_LIKE, _NORMAL_LIKE

    def log_density(self, y: Array, predictors: Array) -> Array:
        l1, log_l2, l3, l4 = predictors
        return blockwise(log_density, y, l1, np.exp(log_l2), l3, l4)

    def derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        starts = range(0, len(y), BLOCK)
        blocks = [log_density_derivatives(y[i : i + BLOCK], predictors[:, i : i + BLOCK]) for i in starts]
        value, gradient, hessian = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))
        return value, gradient, hessian

    def interval_derivatives(self, lower: Array, upper: Array, predictors: Array) -> tuple[Array, Array, Array]:
        return between_ends(cdf_derivatives, lower, upper, predictors)

    def information(self, predictors: Array) -> Array:
        return expected_information(predictors)

    def barriers(self, y: Array, predictors: Array) -> Sequence[tuple[Array, Array, Array, Array]]:
        return _support_barrier(y, predictors), _floor_barrier(predictors, self.shape_floor)


@attrs.frozen(kw_only=True)
class LogGLDFamily(GLDFamily):
    """log Y ~ GLD(λ1, λ2, λ3, λ4), for a positive output that spans orders of magnitude.

    It is the GLD under the warp `gk.warps.Log()`, whose far upper tail is straightened to keep the mean finite.
    """

    @property
    def log_output(self) -> bool:
        return True


def _support_barrier(y: Array, predictors: Array) -> tuple[Array, Array, Array, Array]:
    """A barrier at the bounded ends of the support.

    From a shape of about 1 the density no longer falls to 0 at its end, and the likelihood is greatest
    with runs exactly on it. The posterior's bulk lies a little inside.

    A run's margin m = 1 − shape · |λ2 (y − λ1)| is 1 at λ1 and 0 at the end. With s = m / reach,
    the term is half of log s − (s − 1) + (s − 1)²/2, which fades out smoothly at s = 1.
    """
    l1, log_l2, a, b = predictors
    l2, reach = np.exp(log_l2), min(0.3, 3 / np.sqrt(len(y)))
    z = l2 * (y - l1)
    signed_shape = np.where(z < 0, a, -b)
    near = np.flatnonzero(1 + signed_shape * z < reach)
    l2, z, c = l2[near], z[near], signed_shape[near]
    s = np.maximum((1 + c * z) / reach, 1e-100)
    first, second = (1 / s + s - 2) / (2 * reach), (1 - 1 / s**2) / (2 * reach**2)

    sides = np.array([z < 0, z >= 0]) * np.array([[1.0], [-1.0]])  # ∂c/∂a and ∂c/∂b
    m_first = np.array([-c * l2, c * z, *(sides * z)])
    m_second = np.zeros((4, 4, len(near)))
    m_second[1] = m_second[:, 1] = m_first
    m_second[0, 2:] = m_second[2:, 0] = -sides * l2
    value = (np.log(s) - (s - 1) + (s - 1) ** 2 / 2) / 2
    return near, value, first * m_first, second * m_first[:, None] * m_first + first * m_second


def _floor_barrier(predictors: Array, floor: float) -> tuple[Array, Array, Array, Array]:
    """A soft wall, cubic in the depth, below the shapes' floor.

    With heavy enough tails the likelihood grows without bound as the location interpolates some runs
    and the scale shrinks onto them. And a scale fitted for heavier tails than predictions use is too small.
    """
    below = np.flatnonzero(predictors[2:].min(axis=0) < floor)
    depth = np.maximum(floor - predictors[2:, below], 0)
    gradient, hessian = np.zeros((4, len(below))), np.zeros((4, 4, len(below)))
    gradient[2:], hessian[[2, 3], [2, 3]] = 3 * _WALL * depth**2, -6 * _WALL * depth
    return below, -_WALL * np.sum(depth**3, axis=0), gradient, hessian
