"""The linear map from the stacked coefficients to every run's predictors."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.expansions.expansion import blocks
from glamkit.core.fitting.data import Data, at_runs, count_sites
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import check_basis_size

_SITES_AT_ONCE = 1024  # so that a few hundred terms at these sites fit the cache


class Regressors:
    """η = Ψ x: the predictors at the runs, for the coefficients x of all the expansions in one vector.

    Its other methods carry what is known run by run over to x, and back. Sums over the runs are weighted.
    With a `stride`, they are estimated from every stride-th site.

    Attributes:
        terms: One (P, m) table for each predictor.
        blocks: Where each predictor's coefficients stand in x, as slices.
    """

    terms: tuple[Array, ...]
    blocks: list[slice]

    def __init__(self, data: Data, terms: Sequence[Array]) -> None:
        self.terms, self.blocks = tuple(terms), blocks(terms)
        self._data, self._n_sites = data, count_sites(data)
        check_basis_size(self._n_sites, self.blocks[-1].stop)
        sites = data.by_site()
        self._rows = [sites.matrix(block).T for block in terms]

    def predictors(self, x: Array) -> Array:
        """The (k, n) predictors."""
        return at_runs(self._data, np.array([x[at] @ rows for at, rows in zip(self.blocks, self._rows, strict=True)]))

    def gradient(self, scores: Array) -> Array:
        """Σ Ψᵀ s: the gradient in x, for each run's gradient s in its predictors, of shape (k, n)."""
        return np.concatenate([rows @ s for rows, s in zip(self._rows, self._data.totals(scores), strict=True)])

    def hessian(self, curvature: Array, stride: int = 1) -> Array:
        """Σ Ψᵀ C Ψ: the Hessian in x, for each run's Hessian C in its predictors, of shape (k, k, n)."""
        matrix = np.zeros((self.blocks[-1].stop,) * 2)
        by_site = stride * self._data.totals(curvature)
        for sites in self._slices(stride):
            rows = [np.ascontiguousarray(block[:, sites]) for block in self._rows]
            for i, at in enumerate(self.blocks):
                later = np.concatenate([rows[j] * by_site[i, j, sites] for j in range(i, len(rows))])
                matrix[at, at.start :] += rows[i] @ later.T
        return np.triu(matrix) + np.triu(matrix, 1).T

    def covariance(self, of_x: Array, first: int, second: int, stride: int = 1) -> Array:
        """The covariance of two predictors at each run, given that of x.

        With a stride it is 0 at the sites that are passed over and `stride` times too large at the others.
        """
        by_site = np.zeros(self._n_sites)
        block = of_x[self.blocks[first], self.blocks[second]]
        for sites in self._slices(stride):
            left, right = (np.ascontiguousarray(self._rows[i][:, sites]) for i in (first, second))
            by_site[sites] = stride * np.einsum("ij,ij->j", block @ right, left)
        return at_runs(self._data, by_site)

    def _slices(self, stride: int) -> list[slice]:
        length = stride * _SITES_AT_ONCE
        return [slice(start, start + length, stride) for start in range(0, self._n_sites, length)]
