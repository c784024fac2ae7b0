"""Polynomials for any marginal, by the discretised Stieltjes procedure."""

import attrs
import numpy as np

from glamkit.bases.askey import Askey
from glamkit.core.expansions.functions import Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, ScipyMarginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between

_NEEDED_DEGREE = 10
_TOLERANCE = 1e-9


@attrs.frozen(kw_only=True)
class Stieltjes(Basis):
    """Polynomials in x for any continuous or discrete marginal, or a bare sample; in log x if it is lognormal.

    The basis ends before the degree at which values or moments run out, or at which the recurrence
    would lose its orthonormality. A marginal whose moments end before degree 10 is refused.

    Attributes:
        degree: The highest degree that a selector can use.
    """

    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))

    def polynomials(self, marginal: Marginal) -> Polynomials:
        if getattr(marginal, "name", None) == "lognorm":
            return Askey(degree=self.degree).polynomials(marginal)
        measure = Measure.of(marginal)
        if not measure.has_moments(min(self.degree, _NEEDED_DEGREE)):
            raise ComponentError(
                f"{marginal!r} has too few finite moments for polynomials of degree "
                f"{min(self.degree, _NEEDED_DEGREE)}. Use basis='auto', which maps such an input first."
            )
        return measure.polynomials(self.degree)


@attrs.frozen(eq=False)
class Measure:
    """A marginal as weighted nodes s, with x = shift + scale · s, its median at 0 and its bulk of width 1."""

    nodes: Array
    weights: Array
    shift: float
    scale: float
    open_ends: tuple[bool, bool]
    span: tuple[float, float]

    @classmethod
    def of(cls, marginal: Marginal) -> "Measure":
        shift, scale = 0.0, 1.0
        if isinstance(marginal, ScipyMarginal) and marginal.name and not marginal.is_discrete:
            # Integrating the standard form keeps the digits that a far location would round away.
            shapes = dict(marginal.arguments)
            shift, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
            marginal = ScipyMarginal.named(marginal.name, shapes)
        nodes, weights = marginal.quadrature()
        # The offset keeps the choice of node the same when rounding moves a sum across a level.
        low, median, high = nodes[np.searchsorted(np.cumsum(weights)[:-1], np.array([0.1, 0.5, 0.9]) + 1e-9)]
        width = (high - low) / 2 or np.ptp(nodes) or 1.0
        lower, upper = marginal.support()
        # Beyond a sample nothing is known, so its polynomials are held back there.
        span = (lower, upper) if isinstance(marginal, DiscreteMarginal) else (-np.inf, np.inf)
        integrated = isinstance(marginal, ScipyMarginal)
        open_ends = (integrated and lower == -np.inf, integrated and upper == np.inf)
        return cls((nodes - median) / width, weights, shift + scale * median, scale * width, open_ends, span)

    def has_moments(self, degree: int) -> bool:
        """Whether the moment of order 2 · degree has died out before the nodes of an unbounded tail end."""
        log_terms = np.log(self.weights) + 2 * degree * np.log1p(np.abs(self.nodes))
        return bool((log_terms[[0, -1]][list(self.open_ends)] < log_terms.max() - 30).all())

    def polynomials(self, degree: int, *, centre: float = 0.0, width: float | None = None) -> Polynomials:
        """Orthonormal polynomials in s, or, given a width, in asinh((s − centre) / width)."""
        if width is None:
            degree = next(d for d in range(degree, -1, -1) if d == 0 or self.has_moments(d))
            return Polynomials(
                *recurrence(self.nodes, self.weights, degree),
                shift=self.shift,
                scale=self.scale,
                span=self.span,
            )
        return Polynomials(
            *recurrence(np.arcsinh((self.nodes - centre) / width), self.weights, degree),
            shift=self.shift + self.scale * centre,
            scale=self.scale * width,
            warp="asinh",
            span=self.span,
        )


def recurrence(nodes: Array, weights: Array, degree: int) -> tuple[Array, Array]:
    """The recurrence of a discrete measure, for as long as running it gives orthonormal values."""
    degree = min(degree, len(nodes) - 1)
    alpha, beta = np.zeros(degree), np.zeros(degree)
    vectors = np.zeros((degree + 1, len(nodes)))  # √w · pₖ, which cannot overflow
    vectors[0] = np.sqrt(weights)
    for k in range(degree):
        alpha[k] = vectors[k] @ (nodes * vectors[k])
        following = (nodes - alpha[k]) * vectors[k] - beta[k - 1] * vectors[k - 1]
        beta[k] = np.linalg.norm(following)
        if beta[k] == 0 or np.abs(vectors[: k + 1] @ following).max() > _TOLERANCE * beta[k]:
            return alpha[:k], beta[:k]
        vectors[k + 1] = following / beta[k]
    return alpha, beta
