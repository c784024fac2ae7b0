"""A Gaussian copula whose correlation may vary with the inputs.

It is held as partial correlations: that of outputs i < j, given the outputs before i. Any values between −1 and 1
make a positive definite matrix, so each can be an expansion of its own.
"""

from itertools import combinations

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.linalg import square_root
from glamkit.pickles import Portable

NUGGET = 1e-8  # the share of each score's variance that is its own, so that copies of an output still have a density
_STRONGEST = 1 - 1e-7


def partial_correlation(predictor: Array) -> Array:
    """The inverse of Fisher's transform, kept off ±1."""
    return _STRONGEST * np.tanh(predictor)


@attrs.frozen(eq=False)
class Partial(Portable):
    """One partial correlation.

    Attributes:
        expansion: Its Fisher transform.
        covariance: That of the coefficients.
        reach: The ends within which the terms after the constant are held, lest far inputs drive it to ±1.
    """

    expansion: Expansion
    covariance: Array = attrs.field(converter=frozen)
    reach: tuple[float, float]

    def values(self, basis: TensorBasis) -> Array:
        """At each of the basis's points."""
        terms, coefficients = self.expansion.terms, self.expansion.coefficients
        variation = basis.matrix(terms[1:]) @ coefficients[1:]
        return partial_correlation(coefficients[0] + np.clip(variation, *self.reach))

    def draws(self, n: int, rng: np.random.Generator) -> list["Partial"]:
        """n of them, with coefficients drawn from their uncertainty."""
        terms, coefficients = self.expansion.terms, self.expansion.coefficients
        errors = rng.standard_normal((n, len(terms))) @ square_root(self.covariance).T
        return [attrs.evolve(self, expansion=Expansion(terms, coefficients + error)) for error in errors]


@attrs.frozen(eq=False)
class Copula(Portable):
    """The correlation of the outputs' normal scores at any input.

    Attributes:
        order: The outputs' positions, in the order in which they are given.
        functions: Each input's.
        partials: One for each pair of places in `order`: (0, 1), (0, 2), …, (1, 2), …
    """

    order: tuple[int, ...]
    functions: tuple[Functions, ...]
    partials: tuple[Partial, ...]

    @property
    def varies_with(self) -> Array:
        """For each input, whether any correlation depends on it."""
        return np.concatenate([partial.expansion.terms for partial in self.partials]).max(axis=0) > 0

    def correlation(self, points: Array) -> Array:
        """The (n, k, k) matrices, read-only."""
        n, k = len(points), len(self.order)
        basis = TensorBasis(self.functions, points if self.varies_with.any() else points[:1])
        root = np.tile(np.eye(k), (len(basis.points), 1, 1))  # its diagonal holds what is not yet explained
        for (i, j), partial in zip(combinations(range(k), 2), self.partials, strict=True):
            values = partial.values(basis)
            root[:, j, i] = root[:, j, j] * values
            root[:, j, j] *= np.sqrt(1 - values**2)
        root = root[:, np.argsort(self.order)]
        matrices = np.where(np.eye(k, dtype=bool), 1.0, (1 - NUGGET) * root @ root.transpose(0, 2, 1))
        return np.broadcast_to(matrices, (n, k, k))

    def draws(self, n: int, rng: np.random.Generator) -> list["Copula"]:
        """n copulas with drawn coefficients."""
        drawn = [partial.draws(n, rng) for partial in self.partials]
        return [attrs.evolve(self, partials=partials) for partials in zip(*drawn, strict=True)]
