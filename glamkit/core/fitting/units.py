"""The one place where a fit changes the output's units, and changes them back."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import blocks
from glamkit.core.fitting.family import Family, has_role, scale_powers
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.support.arrays import Array
from glamkit.pickles import Portable


@attrs.frozen(eq=False)
class Coefficients(Portable):
    """Stacked coefficients, with their covariance and prior, in one choice of units."""

    terms: Sequence[Array]
    values: Array
    covariance: Array | None
    penalty: Penalty | None


@attrs.frozen
class Units:
    """y = shift + scale · standardised y."""

    shift: float
    scale: float

    @classmethod
    def of(cls, y: Array, weights: Array, family: Family) -> "Units":
        """As much of a shift and a scale as the family's parameters can undo."""
        can_scale = has_role(family, "scale", "inverse-scale").any() and set(np.abs(family.output_range)) <= {0, np.inf}
        can_shift = has_role(family, "location").any() and family.output_range == (-np.inf, np.inf)
        size = np.abs(y).max()  # dividing first keeps squares in range
        mean = np.average(y / size, weights=weights)
        sd = np.sqrt(np.average((y / size - mean) ** 2, weights=weights))
        return cls(float(size * mean) if can_shift else 0.0, float(size * sd) if can_scale else 1.0)

    def inverse(self) -> "Units":
        """The change back."""
        return Units(-self.shift / self.scale, 1 / self.scale)

    def predictors(self, family: Family, standard: Array) -> Array:
        """The (k, n) predictors for y, given those for standardised y."""
        moved = standard + np.log(self.scale) * scale_powers(family)[:, None]
        return np.where(has_role(family, "location")[:, None], self.shift + self.scale * standard, moved)

    def convert(self, family: Family, given: Coefficients) -> Coefficients:
        """The coefficients for y, given those for standardised y."""
        factor, offset = np.ones(len(given.values)), np.zeros(len(given.values))
        roles = zip(blocks(given.terms), has_role(family, "location"), scale_powers(family), strict=True)
        for at, is_location, power in roles:
            factor[at] = self.scale if is_location else 1.0
            offset[at.start] = self.shift if is_location else power * np.log(self.scale)
        squared = np.outer(factor, factor)
        penalty = given.penalty and Penalty(offset + factor * given.penalty.centre, given.penalty.precision / squared)
        covariance = None if given.covariance is None else given.covariance * squared
        return Coefficients(given.terms, offset + factor * given.values, covariance, penalty)
