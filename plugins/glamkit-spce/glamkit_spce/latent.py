"""The latent variable Z: a quadrature rule for its law, and its orthonormal polynomials."""

from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

import glamkit as gk

Array: TypeAlias = NDArray[Any]

NAMES = ("normal", "uniform")
MAX_DEGREE = 10  # the rules below resolve no more
_NODES = 64
_REACH = 5.0  # standard deviations; less than 1e-6 of a normal Z lies beyond


@attrs.frozen(eq=False)
class Latent:
    """Z takes K values, which stand for a continuous law.

    Attributes:
        name: That law.
        weights: The K probabilities.
        polynomials: The (degree + 1, K) values of the law's orthonormal polynomials, the constant first.
    """

    name: str
    weights: Array
    polynomials: Array

    @classmethod
    def named(cls, name: str) -> "Latent":
        if name == "normal":
            # Gauss's nodes would be 2.5 times as far apart in the bulk, and a small noise could not bridge them.
            law, nodes = stats.norm(), np.linspace(-_REACH, _REACH, _NODES)
            weights = law.pdf(nodes)
        else:
            law, (nodes, weights) = stats.uniform(-1, 2), special.roots_legendre(_NODES)
        functions = gk.bases.Askey().functions(gk.Inputs([law]).marginals[0])
        return cls(name, weights / weights.sum(), functions.values(nodes, MAX_DEGREE))

    def up_to(self, degree: int) -> "Latent":
        """The same, without the polynomials of a higher degree."""
        return attrs.evolve(self, polynomials=self.polynomials[: degree + 1])

    def products(self, count: int) -> Array:
        """The (count², K) products of every two of the first polynomials."""
        return (self.polynomials[:count, None] * self.polynomials[:count]).reshape(count**2, -1)
