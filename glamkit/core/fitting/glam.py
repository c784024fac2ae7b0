"""One generalized lambda model: a family whose predictors are expansions."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, blocks, unstacked
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.predictive import plug_in_law, predictive_law
from glamkit.core.fitting.units import Coefficients
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.exponentiated import Exponentiated
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, UnknownUncertaintyError
from glamkit.core.support.linalg import one_blas_thread, square_root
from glamkit.pickles import Portable

_POINTS_AT_ONCE = 4096  # bounds the memory of the basis matrices
_MOST_REMEMBERED = 2**23  # values of terms, 64 MB

Matrices = Iterable[tuple[slice, list[Array]]]


class _Memory(Portable):
    """The last points' basis matrices. A model's draws share one, since each is asked about the same points."""

    def __init__(self) -> None:
        self.last: tuple[Array, Matrices] = (np.empty(0), [])

    def __getstate__(self) -> dict[str, Any]:
        return vars(_Memory())


@attrs.frozen(eq=False)
class Glam(Portable):
    """The numbers of a fit, in the user's units. Its methods take an array of points, and check nothing."""

    family: Family
    functions: tuple[Functions, ...]
    coefficients: Coefficients
    _memory: _Memory | None = None

    @property
    def expansions(self) -> tuple[Expansion, ...]:
        """One for each of the family's parameters."""
        return unstacked(self.coefficients.terms, self.coefficients.values)

    def law(self, points: Array) -> Distribution:
        """The law of the output at the fitted coefficients."""
        return self.law_at(self.predictors(points))

    def law_at(self, predictors: Array) -> Distribution:
        """The law of the output for given predictors."""
        return self._of_output(plug_in_law(self.family, predictors))

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """The law of the output, averaged over the coefficients' uncertainty."""
        return self._of_output(predictive_law(self.family, self.predictors(points), self.roots(points), n_runs))

    def draws(self, n: int, rng: np.random.Generator) -> list["Glam"]:
        """n models whose coefficients are drawn from their uncertainty."""
        values, memory = self.coefficients.values, _Memory()
        moves = rng.standard_normal((n, len(values))) @ square_root(self._covariance()).T
        return [attrs.evolve(self.with_values(values + move), memory=memory) for move in moves]

    def with_values(self, values: Array) -> "Glam":
        """The model with other coefficients, and no uncertainty about them."""
        return attrs.evolve(self, coefficients=Coefficients(self.coefficients.terms, values, None, None))

    def predictors(self, points: Array) -> Array:
        """The (k, n) predictors."""
        values = [self.coefficients.values[at] for at in blocks(self.coefficients.terms)]
        predictors = np.empty((len(values), len(points)))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for rows, matrices in self._matrices(points):
                predictors[:, rows] = [matrix @ block for matrix, block in zip(matrices, values, strict=True)]
        return _finite(predictors.T).T

    def roots(self, points: Array) -> Array:
        """A square root of the (k, k) covariance of the predictors at each point."""
        covariance, at = self._covariance(), blocks(self.coefficients.terms)
        local = np.empty((len(points), len(at), len(at)))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for rows, matrices in self._matrices(points):
                for i, j in zip(*np.triu_indices(len(at)), strict=True):
                    entry = np.sum(matrices[i] @ covariance[at[i], at[j]] * matrices[j], axis=1)
                    local[rows, i, j] = local[rows, j, i] = entry
        return square_root(_finite(local))

    def _of_output(self, law: Distribution) -> Distribution:
        return Exponentiated(law) if self.family.log_output else law

    def _covariance(self) -> Array:
        if self.coefficients.covariance is None:
            raise UnknownUncertaintyError(
                "This emulator was not fitted to runs, so it does not know its own uncertainty."
            )
        return self.coefficients.covariance

    def _matrices(self, points: Array) -> Matrices:
        """Each parameter's basis matrix, for a block of points at a time."""
        if self._memory is None or len(points) * len(self.coefficients.values) > _MOST_REMEMBERED:
            return self._new_matrices(points)
        known, matrices = self._memory.last
        if not np.array_equal(known, points):
            matrices = list(self._new_matrices(points))
            self._memory.last = points.copy(), matrices
        return matrices

    def _new_matrices(self, points: Array) -> Matrices:
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            basis = TensorBasis(self.functions, points[rows])
            yield rows, [basis.matrix(terms) for terms in self.coefficients.terms]


def _finite(by_point: Array) -> Array:
    overflowed = np.nonzero(~np.isfinite(by_point))[0]
    if overflowed.size:
        raise DataError(f"Row {overflowed[0]} of X is so far outside the inputs' range that the expansions overflow.")
    return by_point
