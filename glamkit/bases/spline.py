"""Natural cubic splines, in the order of Demmler and Reinsch, each kept as its heights at the knots."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import interpolate, linalg

from glamkit.bases.integration import bounds, has_density, rule_with_breaks
from glamkit.bases.stieltjes import Measure
from glamkit.core.expansions.functions import Functions, Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between

_TAIL = 1e-3  # the probability beyond an outer knot where the marginal has no end; few runs lie there
_LEAST_PROBABILITY = 1e-9  # a rarer value would get a function of its own, and a huge one
_LEAST_GAP = 1e-4  # between knots, as a share of their median gap; closer ones cost digits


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
        return np.vstack([np.ones(len(x)), _splines_at(self.knots, self.heights[:degree], x)])

    def to_arrays(self) -> dict[str, Array]:
        return {"knots": self.knots, "heights": self.heights}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "NaturalSplines":
        return cls(arrays["knots"], arrays["heights"])


def scaled(knots: Array, x: Array) -> Array:
    """x in spans of the knots, from the middle one, so that its cube neither overflows nor loses the bulk."""
    return (x - knots[len(knots) // 2]) / np.ptp(knots)


def _splines_at(knots: Array, heights: Array, x: Array) -> Array:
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


@attrs.frozen(kw_only=True)
class Spline(Basis):
    """Cubic splines with knots at the marginal's quantiles, for a response with a kink, a step or a local bump.

    The first function is linear, and each later one is the least curved that is orthogonal to those before it.
    All go on straight beyond the outer knots. A marginal without a finite variance is refused.

    Attributes:
        degree: The most functions beside the constant. There is one more knot.
    """

    functions_class = NaturalSplines

    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))

    def functions(self, marginal: Marginal) -> Functions:
        if not Measure.of(marginal).has_moments(1):
            raise ComponentError(
                f"{marginal!r} has no finite variance, which the spline basis needs. "
                "Use basis='auto', which maps such an input first."
            )
        knots = _apart(_knots(marginal, self.degree + 1))
        if len(knots) == 1:
            return Polynomials([], [])
        heights = _orthonormal_heights(knots, *rule_with_breaks(marginal, knots))
        return NaturalSplines(knots, np.vstack([heights[1], _by_roughness(knots, heights[2:])]))


def _knots(marginal: Marginal, count: int) -> Array:
    levels = np.linspace(0, 1, count)
    if has_density(marginal):
        lower, upper = bounds(marginal, _TAIL)
        return np.array([lower, *marginal.ppf(levels[1:-1]), upper])
    values, weights = marginal.quadrature()
    is_likely = weights > _LEAST_PROBABILITY
    values, weights = values[is_likely], weights[is_likely]
    if len(values) <= count:
        return values
    # Half by probability and half by rank, so that one heavy value cannot use up the knots.
    places = np.cumsum(weights) - weights / 2 + np.linspace(0, 1, len(values))
    positions = np.interp(places[0] + levels * np.ptp(places), places, np.arange(len(values)))
    return values[np.rint(positions).astype(int)]


def _apart(knots: Array) -> Array:
    knots = np.unique(knots)
    if len(knots) == 1:
        return knots
    gap = _LEAST_GAP * np.quantile(np.diff(knots), 0.5, method="lower")
    kept = [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] > gap:
            kept.append(knot)
    return np.array(kept)


def _orthonormal_heights(knots: Array, nodes: Array, weights: Array) -> Array:
    """Orthonormal splines, one a row: the constant, the rising linear one, and others that span the rest."""
    heights = np.vstack([np.ones(len(knots)), scaled(knots, knots), np.eye(len(knots))[1:-1]])
    for _ in range(2):  # the second pass mends the digits that unequal gaps cost the first
        weighted = _splines_at(knots, heights, nodes) * np.sqrt(weights)
        triangle = np.linalg.qr(weighted.T, mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None]
        heights = linalg.solve_triangular(triangle, heights, trans="T")
    return heights


def _by_roughness(knots: Array, heights: Array) -> Array:
    """Rotate orthonormal splines so that ∫ f″ g″ is diagonal and rising."""
    if not len(heights):
        return heights
    s = scaled(knots, knots)
    curvature = interpolate.CubicSpline(s, heights, axis=1, bc_type="natural")(s, 2)
    left, right, gaps = curvature[:, :-1], curvature[:, 1:], np.diff(s)
    # f″ is linear in a gap, so its mean and its rise give ∫ f″² as a sum of squares. The root keeps twice the digits.
    root = np.hstack([(left + right) / 2 * np.sqrt(gaps), (right - left) * np.sqrt(gaps / 12)])
    rotation = np.linalg.svd(root, full_matrices=False)[0]
    rotated = rotation.T[::-1] @ heights
    return rotated * np.where(rotated[:, -1:] < 0, -1, 1)  # an SVD's signs differ between machines
