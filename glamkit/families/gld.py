"""The generalized lambda family, for y or for log y."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.support.arrays import BLOCK, Array, blockwise
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between
from glamkit.families.gld_barrier import floor_barrier, support_barrier
from glamkit.families.gld_derivatives import cdf_derivatives, expected_information, log_density_derivatives
from glamkit.families.gld_distribution import GLD, log_density
from glamkit.families.intervals import between_ends

_NORMAL_LIKE = 0.13
_NORMAL_LIKE_SD = float(GLD(0, 1, _NORMAL_LIKE, _NORMAL_LIKE).std())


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
        return support_barrier(y, predictors), floor_barrier(predictors, self.shape_floor)


@attrs.frozen(kw_only=True)
class LogGLDFamily(GLDFamily):
    """log Y ~ GLD(λ1, λ2, λ3, λ4), for a positive output that spans orders of magnitude.

    It is the GLD under the warp `gk.warps.Log()`, whose far upper tail is straightened to keep the mean finite.
    """

    @property
    def log_output(self) -> bool:
        return True
