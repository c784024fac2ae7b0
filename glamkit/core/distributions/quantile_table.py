"""Any distribution as a table of its quantiles, which can be stored and moved whatever class it came from."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution, leading
from glamkit.core.support.arrays import Array, as_floats, frozen

# The normal scores of the quantiles. They lie 3 % of probability apart in the middle, and reach one run in 200,000.
# Model files depend on them.
SCORES = 1.22 * np.sinh(np.linspace(-2, 2, 65))
_LOG_ROOT_OF_TWO_PI = np.log(2 * np.pi) / 2


def tabulated(law: Distribution) -> Array:
    """The quantiles at `SCORES`, along a new first axis."""
    quantiles = law.ppf(leading(special.ndtr(SCORES), law))
    return np.maximum.accumulate(quantiles)  # a search for quantiles may leave two in the wrong order


class QuantileTable(Distribution):
    """Distributions that are given by their quantiles at 65 fixed levels, which lie along the first axis.

    The quantile runs straight in the normal score between those, and on beyond the outermost. So a normal distribution
    is held exactly. Equal quantiles make a point mass.

    Attributes:
        scores: The standard normal quantiles at those levels.
    """

    scores = frozen(SCORES)

    def __init__(self, quantiles: Array) -> None:
        self.table = quantiles

    def _quoted_as(self) -> str:
        return f"<tabulated distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape[1:]

    def __getitem__(self, index: Any) -> "QuantileTable":
        return QuantileTable(self.table.reshape(len(SCORES), -1)[:, self._columns()[index]])

    def ppf(self, q: ArrayLike) -> Array:
        return self._at_score(special.ndtri(as_floats(q, "q")))

    def isf(self, q: ArrayLike) -> Array:
        return self._at_score(-special.ndtri(as_floats(q, "q")))

    def cdf(self, y: ArrayLike) -> Array:
        return special.ndtr(self._score_of(y)[0])

    def sf(self, y: ArrayLike) -> Array:
        return special.ndtr(-self._score_of(y)[0])

    def pmf(self, y: ArrayLike) -> Array:
        up_to, below = (self._score_of(y, is_below)[0] for is_below in (np.less_equal, np.less))
        is_tie = np.not_equal(*(self._count(as_floats(y, "y"), is_below) for is_below in (np.less_equal, np.less)))
        return np.where(is_tie | np.isnan(up_to), special.ndtr(up_to) - special.ndtr(below), 0.0)[()]

    def logpdf(self, y: ArrayLike) -> Array:
        (score, slope), mass = self._score_of(y), self.pmf(y)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_density = np.where(np.isinf(score), -np.inf, -(score**2) / 2 - _LOG_ROOT_OF_TWO_PI - np.log(slope))
            return np.where(mass > 0, np.log(mass), log_density)[()]

    def _columns(self) -> Array:
        return np.arange(self.table[0].size).reshape(self.shape)

    def _piece(self, count: Array) -> tuple[Array, Array, Array]:
        """The first score, the first quantile and the slope of the straight piece that follows so many quantiles."""
        first, table, columns = (
            np.clip(count - 1, 0, len(SCORES) - 2),
            self.table.reshape(len(SCORES), -1),
            self._columns(),
        )
        lower, upper = table[first, columns], table[first + 1, columns]
        return SCORES[first], lower, (upper - lower) / np.diff(SCORES)[first]

    def _count(self, y: Array, is_below: np.ufunc) -> Array:
        return np.asarray(sum(is_below(quantiles, y).astype(np.int8) for quantiles in self.table))

    def _at_score(self, score: Array) -> Array:
        first_score, quantile, slope = self._piece(np.searchsorted(SCORES, score))
        with np.errstate(invalid="ignore"):
            rise = slope * (score - first_score)
        return (quantile + np.where((slope == 0) & np.isinf(score), 0.0, rise))[()]

    def _score_of(self, given: ArrayLike, is_below: np.ufunc = np.less_equal) -> tuple[Array, Array]:
        """The normal score of y, and the slope of the quantile there. `is_below` chooses the side of a point mass."""
        y = as_floats(given, "y")
        count = self._count(y, is_below)
        first_score, quantile, slope = self._piece(count)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            score = first_score + (y - quantile) / slope
        beyond_a_flat_end = np.where(count == 0, -np.inf, np.inf)
        return np.where((slope > 0) | np.isnan(y), score, beyond_a_flat_end), slope
