"""A Gaussian copula whose correlation may vary with the inputs, and its density for exact scores and intervals.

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
from glamkit.joint.normal import NARROW, log_box, log_mass
from glamkit.pickles import Portable

NUGGET = 1e-8  # the share of each score's variance that is its own, so that copies of an output still have a density
_STRONGEST = 1 - 1e-7

_POINTS = 128  # of an integral over three or more intervals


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


def log_copula(ends: Array, correlation: Array) -> Array:
    """log(joint density / product of the outputs' own), for the (2, n, k) ends of scores and (n, k, k) correlations."""
    widths = ends[1] - ends[0]
    is_vague = widths > 0
    if is_vague.any():
        given_the_others = np.einsum("nii->ni", np.linalg.inv(correlation)) ** -0.5
        is_vague = widths > NARROW * given_the_others
    patterns = is_vague @ 2 ** np.arange(is_vague.shape[1], dtype=np.int64)
    values = np.empty(len(patterns))
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        order = np.argsort(is_vague[rows[0]], kind="stable")
        root = np.linalg.cholesky(correlation[np.ix_(rows, order, order)])
        values[rows] = _exact_ones_first(ends[:, rows][:, :, order], root, int(np.sum(~is_vague[rows[0]])))
    return values


def _exact_ones_first(ends: Array, root: Array, n_exact: int) -> Array:
    """The density of the exact scores times the probability of the intervals given them, over the same without ρ."""
    values, mean = np.zeros(len(root)), np.zeros(root.shape[:2])
    for j in range(n_exact):
        score = ends[:, :, j].mean(axis=0)
        innovation = (score - mean[:, j]) / root[:, j, j]
        values += (score**2 - innovation**2) / 2 - np.log(root[:, j, j])
        mean += root[:, :, j] * innovation[:, None]
    if n_exact == root.shape[1]:
        return values
    intervals, rest = ends[:, :, n_exact:], root[:, n_exact:, n_exact:]
    lower, upper = intervals - mean[:, n_exact:]
    return values + log_box(lower, upper, rest @ rest.transpose(0, 2, 1), _POINTS) - log_mass(*intervals).sum(axis=1)
