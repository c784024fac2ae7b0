"""The likelihood of one partial correlation, from scores that are known exactly or only within intervals."""

import attrs
import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.joint.boxes import LEAST_RECTANGLE, rectangle
from glamkit.joint.copula import partial_correlation
from glamkit.joint.normal import NARROW, log_mass

_STEP = 0.01  # of differences in Fisher's transform, in which the log-likelihood bends on a scale of 1


@attrs.frozen(eq=False)
class Pair:
    """Two standard normal scores of each run, whose correlation is offset + slope · the partial correlation.

    Attributes:
        first, second: The (2, n) ends of their intervals. Where only one is a point, it is the first.
    """

    first: Array
    second: Array
    offset: Array
    slope: Array

    @classmethod
    def of(cls, first: Array, second: Array, offset: Array, slope: Array) -> "Pair":
        first, second = narrowed(first), narrowed(second)
        is_swapped = second[0] == second[1]
        return cls(np.where(is_swapped, second, first), np.where(is_swapped, first, second), offset, slope)

    def log_likelihoods(self, predictor: Array) -> Array:
        """Each run's, up to a constant."""
        rho = self.offset + self.slope * partial_correlation(predictor)
        root = np.sqrt(1 - rho**2)
        is_first_exact, are_both_exact = self.first[0] == self.first[1], self.second[0] == self.second[1]
        given_first = (self.second - rho * np.where(is_first_exact, self.first[0], 0)) / root
        values = -np.log(root) - given_first[0] ** 2 / 2
        mixed, vague = is_first_exact & ~are_both_exact, ~is_first_exact
        values[mixed] = log_mass(*given_first[:, mixed])
        values[vague] = np.log(rectangle(self.first[:, vague], self.second[:, vague], rho[vague]) + LEAST_RECTANGLE)
        return values

    def derivatives(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Each run's log-likelihood, its slope in the predictor, and minus its curvature."""
        before, at, after = (self.log_likelihoods(predictor + step) for step in (-_STEP, 0, _STEP))
        return at, (after - before) / (2 * _STEP), (2 * at - before - after) / _STEP**2


def narrowed(ends: Array) -> Array:
    """The intervals, with narrow ones drawn into their middles."""
    with np.errstate(invalid="ignore"):
        return np.where(ends[1] - ends[0] < NARROW, ends.mean(axis=0), ends)
