"""The predicted law: a polynomial in Z plus normal noise, which is one normal law for each value of Z."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import glamkit as gk
from glamkit.core import Distribution
from glamkit_spce.latent import Array, Latent
from glamkit_spce.normals import Normals
from glamkit_spce.quantiles import quantiles

_AT_ONCE = 2048  # values; times the nodes, they stay in the cache


@attrs.frozen(eq=False, repr=False)
class ChaosLaw(Distribution):
    """The laws of Σ Aₖ φₖ(Z), for normal coefficients A. The noise is part of the variance of A₀.

    Attributes:
        latent: Z and its d polynomials φ.
        series: The (..., d) means of the coefficients.
        covariance: The (..., e, e) covariance of the first e coefficients. The others are exact.
    """

    latent: Latent
    series: Array
    covariance: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.series.shape[:-1]

    def __getitem__(self, index: Any) -> "ChaosLaw":
        index = index if isinstance(index, tuple) else (index,)
        whole = slice(None)
        return ChaosLaw(self.latent, self.series[(*index, whole)], self.covariance[(*index, whole, whole)])

    def cdf(self, y: ArrayLike) -> Array:
        return self._each(Normals.cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        return self._each(Normals.sf, y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._each(Normals.logpdf, y)

    def ppf(self, q: ArrayLike) -> Array:
        return self._each(partial(quantiles, from_above=False), q)

    def isf(self, q: ArrayLike) -> Array:
        return self._each(partial(quantiles, from_above=True), q)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._each(Normals.expected_excess, threshold)

    def mean(self) -> Array:
        return self.series @ (self.latent.polynomials @ self.latent.weights)

    def var(self) -> Array:
        polynomials, weights, count = self.latent.polynomials, self.latent.weights, self.covariance.shape[-1]
        centred = polynomials[1:] - (polynomials[1:] @ weights)[:, None]
        between = np.sum(self.series[..., 1:] @ (centred * weights @ centred.T) * self.series[..., 1:], axis=-1)
        return between + self.covariance.reshape(*self.shape, count**2) @ (self.latent.products(count) @ weights)

    def sample(self, size: int = 1, *, rng: Any = None) -> Array:
        if not isinstance(size, int | np.integer) or size < 0:
            raise gk.DataError(f"size must be a whole number of at least 0, but got {size!r}.")
        generator, weights = np.random.default_rng(rng), self.latent.weights
        polynomials = self.latent.polynomials.T[generator.choice(len(weights), (size, *self.shape), p=weights)]
        first = polynomials[..., : self.covariance.shape[-1]]
        variances = np.einsum("...i,...ij,...j->...", first, self.covariance, first)
        return generator.normal(np.einsum("...i,...i->...", polynomials, self.series), np.sqrt(variances))

    def _each(self, function: Callable[[Normals, Array], Array], given: ArrayLike) -> Array:
        """Broadcast, and give the function a block at a time: r laws, and (r, v) values."""
        try:
            values = np.asarray(given, float)
            shape = np.broadcast_shapes(values.shape, self.shape)
        except (TypeError, ValueError) as error:
            raise gk.DataError(f"Laws of shape {self.shape} need numbers that broadcast with them: {error}") from None
        if 0 in shape:
            return np.empty(shape)
        own = shape[len(shape) - len(self.shape) :]
        laws = np.broadcast_to(np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape), own).ravel()
        table = np.broadcast_to(values, shape).reshape(-1, len(laws)).T
        series = self.series.reshape(-1, self.series.shape[-1])
        covariance = self.covariance.reshape(len(series), -1)
        products = self.latent.products(self.covariance.shape[-1])

        result, step = np.empty(table.shape), max(_AT_ONCE // table.shape[1], 1)
        for first in range(0, len(laws), step):
            rows = slice(first, first + step)
            centres, variances = series[laws[rows]] @ self.latent.polynomials, covariance[laws[rows]] @ products
            normals = Normals(centres, np.sqrt(variances), self.latent.weights)
            for start in range(0, table.shape[1], _AT_ONCE):
                block = rows, slice(start, start + _AT_ONCE)
                with np.errstate(all="ignore"):  # infinite values, and probabilities that round to 0
                    result[block] = function(normals, table[block])
        return result.T.reshape(shape)[()]
