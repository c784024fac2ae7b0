"""Natural cubic splines by their heights at the knots: the functions of the spline basis."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import interpolate

from glamkit.core.expansions.functions import Functions
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE


@attrs.frozen(eq=False)
class NaturalSplines(Functions):
    """The constant, and for each row of `heights` the natural cubic spline with those values at the `knots`."""

    knots: Array = attrs.field(converter=frozen)
    heights: Array = attrs.field(converter=frozen)

    def __attrs_post_init__(self) -> None:
        if self.knots.ndim != 1 or not 2 <= len(self.knots) <= MAX_DEGREE + 1:
            raise ComponentError(f"Splines need a vector of 2 to {MAX_DEGREE + 1} knots.")
        if self.heights.shape != (self.degree, len(self.knots)):
            raise ComponentError("Splines need a height at each knot, in one row fewer than there are knots.")
        if not (np.isfinite(self.heights).all() and (np.diff(scaled(self.knots, self.knots)) > 0).all()):
            raise ComponentError("Splines need finite heights and rising knots.")

    @property
    def degree(self) -> int:
        return len(self.knots) - 1

    def values(self, x: Array, degree: int) -> Array:
        return np.vstack([np.ones(len(x)), splines_at(self.knots, self.heights[:degree], x)])

    def to_arrays(self) -> dict[str, Array]:
        return {"knots": self.knots, "heights": self.heights}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "NaturalSplines":
        return cls(arrays["knots"], arrays["heights"])


def scaled(knots: Array, x: Array) -> Array:
    """x in spans of the knots, from the middle one, so that its cube neither overflows nor loses the bulk."""
    return (x - knots[len(knots) // 2]) / np.ptp(knots)


def splines_at(knots: Array, heights: Array, x: Array) -> Array:
    """Each row's natural spline at x."""
    if not len(heights):
        return np.empty((0, len(x)))
    at_knots, s = scaled(knots, knots), scaled(knots, x)
    spline = interpolate.CubicSpline(at_knots, heights, axis=1, bc_type="natural")
    values = spline(np.clip(s, at_knots[0], at_knots[-1]))
    for end, is_beyond in ((0, s <= at_knots[0]), (-1, s >= at_knots[-1])):
        slopes = spline(at_knots[end], 1)
        values[:, is_beyond] = heights[:, [end]] + np.outer(slopes, s[is_beyond] - at_knots[end])
    return values
