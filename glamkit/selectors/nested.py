"""Least squares, with leave-one-out errors, on every leading subset of a list of terms at once."""

import numpy as np
from scipy import linalg

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.contracts import Selection
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.groups import folds_of
from glamkit.core.support.arrays import Array

_COLLINEAR = 1e-9  # a term is dropped if the earlier ones leave less than this share of its square
_FOLD_RIDGE = 1e-4  # for a term that one fold alone determines


class NestedRegressions:
    """One factorisation that serves the models made of the first `sizes[i]` terms, for any output.

    With `by_site`, all the runs at one input are left out together. So are those of a group, in any case.
    """

    def __init__(self, data: Data, terms: Array, sizes: Array, by_site: bool) -> None:
        self._weights = data.weights / data.weights.sum()
        self._folds = [] if data.groups is None else folds_of(data.groups)
        self._groups = data.sites if by_site else np.arange(len(data.y))
        self._group_weights = np.bincount(self._groups, self._weights)
        rows = data.matrix(terms).T * np.sqrt(self._weights)
        factor, kept = _independent_factor(rows @ rows.T)
        self._terms = terms[kept]
        self._sizes = np.searchsorted(kept, sizes)
        self._inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        rows = rows if len(kept) == len(terms) else rows[kept]
        self._orthonormal = linalg.blas.dtrmm(1.0, self._inverse, rows.T, side=1, lower=1, trans_a=1, overwrite_b=1).T

        leverages = self._by_group(self._partial_sums(self._orthonormal**2, np.ones(len(kept))))
        self._inflation = 1 / np.maximum(1 - leverages, 1e-8)
        # The small-sample correction of Chapelle, Vapnik and Bengio: N/(N − P) · (1 + tr (ΨᵀΨ)⁻¹).
        n_groups = len(self._group_weights)
        traces = np.cumsum((self._inverse**2).sum(axis=1))[self._sizes - 1] / n_groups
        self._correction = n_groups / np.maximum(n_groups - self._sizes, 1e-8) * (1 + traces)

    @property
    def cells(self) -> int:
        """How many numbers it holds."""
        return self._orthonormal.size

    def best(self, y: Array) -> Selection:
        """The model with the least corrected leave-one-out error."""
        root = np.sqrt(self._weights)
        projections = self._orthonormal @ (root * y)
        residuals = y - self._partial_sums(self._orthonormal, projections) / root
        between = self._by_group(self._weights * residuals) / self._group_weights
        held_out = (between * self._inflation) ** 2 @ self._group_weights
        # Scatter within a site is the same for every model, so the correction does not apply to it.
        within = self._weights @ (residuals[0] - between[0, self._groups]) ** 2
        variance = self._weights @ (y - self._weights @ y) ** 2
        errors = (within + held_out * self._correction) / (variance or 1.0)
        if self._folds:
            errors = sum(self._fold_errors(root * y, projections, fold) for fold in self._folds) / (variance or 1.0)
        size = self._sizes[errors.argmin()]
        return Selection(Expansion(self._terms[:size], projections[:size] @ self._inverse[:size, :size]), errors.min())

    def _fold_errors(self, weighted_y: Array, projections: Array, fold: Array) -> Array:
        """Each model's squared error on a fold, when fitted without it. A Cholesky factor keeps the models nested."""
        left_out = self._orthonormal[:, fold]
        factor = np.linalg.cholesky((1 + _FOLD_RIDGE) * np.eye(len(projections)) - left_out @ left_out.T)
        rows = linalg.solve_triangular(factor, left_out, lower=True)
        without = linalg.solve_triangular(factor, projections - left_out @ weighted_y[fold], lower=True)
        return np.sum((weighted_y[fold] - self._partial_sums(rows, without)) ** 2, axis=1)

    def _partial_sums(self, rows: Array, factors: Array) -> Array:
        return (factors * (np.arange(len(factors)) < self._sizes[:, None])) @ rows

    def _by_group(self, rows: Array) -> Array:
        return np.array([np.bincount(self._groups, row) for row in rows])


def _independent_factor(gram: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the terms that do not depend on earlier ones, and their positions."""
    threshold = _COLLINEAR * np.maximum(np.diag(gram), 1.0)
    factor, failed = linalg.lapack.dpotrf(gram, lower=True)
    if not failed and (np.diag(factor) ** 2 > threshold).all():
        return factor, np.arange(len(gram))
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > threshold[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    kept = np.flatnonzero(np.diag(factor))
    return factor[np.ix_(kept, kept)], kept


def regress_on(data: Data, terms: Array) -> Selection:
    """The regression on all of these terms that are not collinear, with its error."""
    return NestedRegressions(data, terms, np.array([len(terms)]), by_site=True).best(data.y)
