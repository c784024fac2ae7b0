"""The law of exp(Z)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.laws.distribution import Distribution, leading, quantiles_at_logits
from glamkit.core.laws.quadrature import logit_rule
from glamkit.core.support.arrays import Array, as_floats


class Exponentiated(Distribution):
    """Y = exp(Z). A power-law upper tail of Z leaves Y without moments, and they are then infinite."""

    def __init__(self, log_law: Distribution) -> None:
        self._log_law = log_law

    def __repr__(self) -> str:
        return f"exp({self._log_law!r})"

    @property
    def latent(self) -> Distribution:
        """The law of Z."""
        return self._log_law

    @property
    def shape(self) -> tuple[int, ...]:
        return self._log_law.shape

    def __getitem__(self, index: Any) -> "Exponentiated":
        return Exponentiated(self._log_law[index])

    def ppf(self, q: ArrayLike) -> Array:
        return _exp(self._log_law.ppf(q))

    def isf(self, q: ArrayLike) -> Array:
        return _exp(self._log_law.isf(q))

    def cdf(self, y: ArrayLike) -> Array:
        return self._log_law.cdf(_log(y))

    def sf(self, y: ArrayLike) -> Array:
        return self._log_law.sf(_log(y))

    def logpdf(self, y: ArrayLike) -> Array:
        z = _log(y)
        return self._log_law.logpdf(z) - np.where(np.isinf(z), 0, z)

    def entropy(self) -> Array:
        return self._log_law.entropy() + self._log_law.mean()

    def mean(self) -> Array:
        z, log_weights = self._log_nodes()
        return _sum_of_exponentials(z + log_weights)

    def var(self) -> Array:
        z, log_weights = self._log_nodes()
        mean = self.mean()
        with np.errstate(all="ignore"):
            log_mean = np.log(mean)
            log_gap = np.maximum(z, log_mean) + np.log(-np.expm1(-np.abs(z - log_mean)))
        return np.where(np.isinf(mean), np.inf, _sum_of_exponentials(2 * log_gap + log_weights))[()]

    def expected_excess(self, threshold: ArrayLike) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isinf(self.mean()), np.inf, super().expected_excess(threshold))[()]

    def _log_nodes(self) -> tuple[Array, Array]:
        t, weights = logit_rule()
        return quantiles_at_logits(self._log_law, t), leading(np.log(weights), self)


def _sum_of_exponentials(log_terms: Array) -> Array:
    """The sum over the first axis; infinite where the terms are rising at the upper end."""
    with np.errstate(all="ignore"):
        total = np.exp(special.logsumexp(log_terms, axis=0))
    return np.where(log_terms[-1] >= log_terms[-2], np.inf, total)[()]


def _exp(z: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(z)


def _log(y: ArrayLike) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(as_floats(y, "y"), 0))
