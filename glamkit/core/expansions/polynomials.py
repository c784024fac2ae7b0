"""Orthonormal polynomials of one input."""

from collections.abc import Callable

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import one_of

_WARPS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda s: s,
    "log": lambda s: np.log(np.maximum(s, 1e-300)),
    "asinh": np.arcsinh,
}


@attrs.frozen(eq=False)
class Polynomials(Functions):
    """Orthonormal polynomials p₀ = 1, p₁, … in s = warp((x − shift) / scale), by their recurrence

    beta[k] · pₖ₊₁(s) = (s − alpha[k]) · pₖ(s) − beta[k − 1] · pₖ₋₁(s).

    `warp` is "identity", "log" or "asinh". Outside `span`, each polynomial leaves along its
    tangent in s, and from degree 2 on levels off within (half the span in s) / (degree − 1)².
    """

    alpha: Array = attrs.field(converter=frozen)
    beta: Array = attrs.field(converter=frozen)
    shift: float = attrs.field(default=0.0, converter=float, kw_only=True)
    scale: float = attrs.field(default=1.0, converter=float, kw_only=True)
    warp: str = attrs.field(default="identity", validator=one_of(*_WARPS), kw_only=True)
    span: tuple[float, float] = attrs.field(default=(-np.inf, np.inf), kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.alpha.ndim != 1 or self.alpha.shape != self.beta.shape or self.degree > MAX_DEGREE:
            raise ComponentError(f"alpha and beta must be vectors of one length, at most {MAX_DEGREE}.")
        numbers = np.concatenate([self.alpha, self.beta, [self.shift, self.scale]])
        if not (np.isfinite(numbers).all() and (self.beta > 0).all() and self.scale and self.span[0] <= self.span[1]):
            raise ComponentError("Polynomials need finite numbers, a positive beta, a scale and an ordered span.")

    @property
    def degree(self) -> int:
        """The highest degree available."""
        return len(self.alpha)

    def variable(self, x: Array) -> Array:
        """s for each x."""
        return _WARPS[self.warp]((x - self.shift) / self.scale)

    def values(self, x: Array, degree: int) -> Array:
        """p₀(x) … p_degree(x) as the rows of a (degree + 1, n) array."""
        inside = np.clip(x, *self.span)
        s = self.variable(inside)
        values = np.ones((degree + 1, len(x)))
        for k in range(degree):
            values[k + 1] = ((s - self.alpha[k]) * values[k] - (k and self.beta[k - 1]) * values[k - 1]) / self.beta[k]
        beyond = np.flatnonzero(inside != x)
        if beyond.size:
            slopes = np.zeros((degree + 1, beyond.size))
            for k in range(degree):
                rise = values[k, beyond] + (s[beyond] - self.alpha[k]) * slopes[k]
                slopes[k + 1] = (rise - self.beta[k - 1] * slopes[k - 1]) / self.beta[k]
            distance = np.tile(self.variable(x[beyond]) - s[beyond], (degree + 1, 1))
            half_span = min(np.ptp(self.variable(np.array(self.span))), 1e100) / 2 or 1.0
            reach = half_span / np.arange(1, degree)[:, None] ** 2
            distance[2:] = reach * np.tanh(distance[2:] / reach)
            values[:, beyond] += slopes * distance
        return values
