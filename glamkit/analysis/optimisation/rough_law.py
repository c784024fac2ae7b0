"""Moments from a few quantiles, for comparing very many settings."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution, leading
from glamkit.core.support.arrays import Array, as_floats

_SCORES, _SCORE_WEIGHTS = special.roots_hermitenorm(7)  # exact for a quantile that is a polynomial in the score
_DEPTHS, _DEPTH_WEIGHTS = special.roots_laguerre(4)  # exact for an exponential tail
_LEAST_TAIL = 1e-12
_MOST_ERROR = 0.03  # of a standard deviation, in the mean; a gap between two modes gives several times more


class RoughLaw(Distribution):
    """A continuous law whose mean, variance and excess are good to about 1 % of its width, at a tenth of the cost."""

    def __init__(self, law: Distribution) -> None:
        self._law = law

    @property
    def shape(self) -> tuple[int, ...]:
        return self._law.shape

    def __getitem__(self, index: Any) -> "RoughLaw":
        return RoughLaw(self._law[index])

    def ppf(self, q: ArrayLike) -> Array:
        return self._law.ppf(q)

    def cdf(self, y: ArrayLike) -> Array:
        return self._law.cdf(y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._law.logpdf(y)

    def mean(self) -> Array:
        return np.average(self._nodes(), axis=0, weights=_SCORE_WEIGHTS)

    def var(self) -> Array:
        return np.average((self._nodes() - self.mean()) ** 2, axis=0, weights=_SCORE_WEIGHTS)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        threshold = as_floats(threshold, "threshold")
        tail = self._law.sf(threshold)
        beyond = self._law.isf(np.multiply.outer(np.exp(-_DEPTHS), np.maximum(tail, _LEAST_TAIL)))
        return tail * np.maximum(np.average(beyond, axis=0, weights=_DEPTH_WEIGHTS) - threshold, 0)

    def _nodes(self) -> Array:
        return self._law.ppf(leading(special.ndtr(_SCORES), self._law))


def is_smooth_enough(laws: Distribution) -> bool:
    """Whether a few quantiles give the means of all these laws."""
    return not np.any(np.abs(RoughLaw(laws).mean() - laws.mean()) > _MOST_ERROR * laws.std())
