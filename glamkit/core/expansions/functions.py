"""One input's orthonormal functions, polynomials or contrasts, and their products over the inputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE, check_basis_size
from glamkit.core.support.settings import one_of
from glamkit.pickles import Portable

_WARPS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda s: s,
    "log": lambda s: np.log(np.maximum(s, 1e-300)),
    "asinh": np.arcsinh,
}


class Functions(Portable, ABC):
    """f₀ = 1, f₁, f₂, …: functions of one input, orthonormal under its marginal and ordered from smooth to rough.

    A function's place in that order is called its degree. To let emulators with your own kind of functions be saved,
    write `to_arrays` and `from_arrays`, and name the class in the basis's `functions_class`.
    """

    @property
    @abstractmethod
    def degree(self) -> int:
        """The highest degree available."""

    @abstractmethod
    def values(self, x: Array, degree: int) -> Array:
        """Return f₀(x) … f_degree(x) as the rows of a (degree + 1, n) array."""

    def to_arrays(self) -> Mapping[str, ArrayLike]:
        """Return all that `from_arrays` needs, as named arrays of floats, integers or Booleans."""
        raise ComponentError(f"{type(self).__name__} does not define `to_arrays`.")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Functions":
        """Return the functions that gave these arrays. A file may hold anything, so raise if they are inconsistent."""
        raise ComponentError(f"{cls.__name__} does not define `from_arrays`.")


class TensorBasis:
    """Products of the inputs' functions at fixed points. Each input's values are computed once."""

    def __init__(self, functions: Sequence[Functions], points: Array) -> None:
        self.functions = functions
        self.points = points
        self._values: dict[int, Array] = {}

    def matrix(self, terms: Array) -> Array:
        """The (n, P) values of P terms."""
        check_basis_size(len(self.points), len(terms))
        for column, degree in enumerate(terms.max(axis=0, initial=0).tolist()):
            if degree > self.functions[column].degree:
                raise ComponentError(
                    f"A term has degree {degree} in input {column}, whose basis ends at degree "
                    f"{self.functions[column].degree}."
                )
            if degree and len(self._values.get(column, ())) <= degree:
                self._values[column] = self.functions[column].values(self.points[:, column], degree)
        product = np.ones((len(terms), len(self.points)))
        rows, columns = np.nonzero(terms)
        for row, column, degree in zip(rows.tolist(), columns.tolist(), terms[rows, columns].tolist(), strict=True):
            product[row] *= self._values[column][degree]
        return product.T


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
        """Return the variable s of the polynomials for each x."""
        return _WARPS[self.warp]((x - self.shift) / self.scale)

    def values(self, x: Array, degree: int) -> Array:
        """Return p₀(x) … p_degree(x) as the rows of a (degree + 1, n) array."""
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


@attrs.frozen(eq=False)
class Contrasts(Functions):
    """L − 1 functions of L levels. None is smoother than another, so each counts as degree 1.

    They are orthonormal with equal weights on the levels, not under the marginal. Coefficients of like size then give
    every level an effect of like size, so that a prior shrinks most the levels with the fewest runs.

    Attributes:
        levels: The rising numbers that stand for the levels. Between them the functions are straight.
        table: The (L − 1, L) values of the functions at the levels.
    """

    levels: Array = attrs.field(converter=frozen)
    table: Array = attrs.field(converter=frozen)

    @classmethod
    def of(cls, levels: Array, probabilities: Array) -> "Contrasts":
        """One function for each level but the likeliest, which is as near to that level's indicator as it can be.

        A level that differs from all the others then takes one term. The functions are the other rows of the
        reflection that turns the likeliest level's indicator into the constant.
        """
        count, likeliest = len(levels), int(np.argmax(probabilities))
        normal = np.eye(count)[likeliest] + 1 / np.sqrt(count)
        reflection = np.eye(count) - 2 * np.outer(normal, normal) / (normal @ normal)
        return cls(levels, np.sqrt(count) * np.delete(reflection, likeliest, axis=0))

    @property
    def degree(self) -> int:
        return len(self.table)

    def values(self, x: Array, degree: int) -> Array:
        return np.array([np.ones(len(x)), *(np.interp(x, self.levels, row) for row in self.table[:degree])])
