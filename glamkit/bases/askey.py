"""The classical polynomials, whose recurrences are known in closed form."""

import attrs
import numpy as np

from glamkit.core.expansions.functions import Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import Marginal, ScipyMarginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between


@attrs.frozen(kw_only=True)
class Askey(Basis):
    """Legendre for uniform inputs, Hermite for normal, Laguerre for exponential and gamma, Jacobi for beta.

    A lognormal input has no complete polynomial basis of its own, and gets Hermite polynomials in log x.

    Attributes:
        degree: The highest degree that a selector can use.
    """

    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))

    def polynomials(self, marginal: Marginal) -> Polynomials:
        polynomials = classical_polynomials(marginal, self.degree)
        if polynomials is None:
            raise ComponentError(
                f"The askey basis serves uniform, normal, lognormal, exponential, gamma and beta inputs, "
                f"not {marginal!r}. Use basis='auto'."
            )
        return polynomials


def classical_polynomials(marginal: Marginal, degree: int) -> Polynomials | None:
    """The marginal's classical polynomials, if it has any."""
    if not isinstance(marginal, ScipyMarginal):
        return None
    given = {"loc": 0.0, "scale": 1.0, **marginal.arguments}
    loc, scale, k = given["loc"], given["scale"], np.arange(1.0, degree + 1)
    match marginal.name:
        case "norm":
            return Polynomials(0 * k, np.sqrt(k), shift=loc, scale=scale)
        case "lognorm":
            return Polynomials(0 * k, given["s"] * np.sqrt(k), shift=loc, scale=scale, warp="log")
        case "expon" | "gamma":
            shape = given.get("a", 1.0)
            return Polynomials(2 * (k - 1) + shape, np.sqrt(k * (k - 1 + shape)), shift=loc, scale=scale)
        case "uniform" | "beta":
            alpha, beta = _jacobi(given.get("a", 1.0), given.get("b", 1.0), k)
            return Polynomials(alpha, beta, shift=loc + scale / 2, scale=scale / 2)
    return None


def _jacobi(p: float, q: float, k: Array) -> tuple[Array, Array]:
    """The recurrence for Beta(p, q) on [−1, 1]. The first entries are its mean and variance."""
    total = 2 * k + p + q - 2
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = (p - q) * (p + q - 2) / ((total - 2) * total)
        squared = 4 * k * (k + p - 1) * (k + q - 1) * (k + p + q - 2) / (total**2 * (total**2 - 1))
    alpha[0], squared[0] = (p - q) / (p + q), 4 * p * q / ((p + q) ** 2 * (p + q + 1))
    return alpha, np.sqrt(squared)
