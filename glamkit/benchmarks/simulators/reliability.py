"""Limit states with latent variables."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from glamkit.benchmarks.simulators.base import BuiltIn
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.inversion import solve_quantiles
from glamkit.core.fitting.contracts import remembered
from glamkit.core.support.arrays import Array, as_floats

_NODES, _WEIGHTS = special.roots_hermitenorm(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _log_moments(mean: float, sd: float) -> tuple[float, float]:
    """The mean and standard deviation of the log of a lognormal variable."""
    variance = np.log1p((sd / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def _lognormal(mean: float, sd: float) -> Any:
    mu, sigma = _log_moments(mean, sd)
    return stats.lognorm(sigma, scale=np.exp(mu))


@attrs.frozen
class Reliability(BuiltIn):
    """g = resistance / Z₁ − load · Z₂, all lognormal. Z₁ and Z₂ have the mean 1 and the deviations 0.028 and 0.096.

    Over the inputs and the latent variables together, P(g ≤ 0) = 3.15383 × 10⁻³.
    """

    marginals: ClassVar = {"resistance": _lognormal(5, 0.8), "load": _lognormal(2, 0.6)}

    def _run(self, points: Array, rng: np.random.Generator) -> Array:
        mu, sigma = self._terms(points)
        return np.subtract(*np.exp(mu + sigma * rng.standard_normal(mu.shape)))

    def reference(self, X: Any) -> Distribution:
        return remembered(self._exact_law, self, X)

    def _exact_law(self, points: Array) -> Distribution:
        return _LognormalDifference(*self._terms(points))

    def _terms(self, points: Array) -> tuple[Array, Array]:
        self._require((points > 0).all(axis=1), points, "a positive resistance and load")
        (mu1, sigma1), (mu2, sigma2) = _log_moments(1, 0.028), _log_moments(1, 0.096)
        return np.log(points.T) + np.array([[-mu1], [mu2]]), np.tile([[sigma1], [sigma2]], len(points))


@attrs.frozen
class Beam(Reliability):
    """A beam's margin in bending, in kNm: the resistance is strength · width · depth² / 6, the load force · span / 4.

    The five inputs are lognormal, and Z₁ and Z₂ are those of `Reliability`. P(g ≤ 0) = 1.11438 × 10⁻⁴.
    """

    marginals: ClassVar = {
        "strength": _lognormal(40_000, 4000),
        "width": _lognormal(0.1, 0.003),
        "depth": _lognormal(0.3, 0.009),
        "force": _lognormal(21, 5.25),
        "span": _lognormal(4, 0.08),
    }

    def _terms(self, points: Array) -> tuple[Array, Array]:
        self._require((points > 0).all(axis=1), points, "positive inputs")
        strength, width, depth, force, span = points.T
        return super()._terms(np.column_stack([strength * width * depth**2 / 6, force * span / 4]))


class _LognormalDifference(Distribution):
    """A − B for independent lognormal terms, whose parameters are stacked along the first axis.

    Gauss–Hermite quadrature runs over the narrower term, so that the wider one smooths the integrand.
    """

    def __init__(self, mu: Array, sigma: Array) -> None:
        self._mu, self._sigma = mu, sigma
        self._sign = np.where(np.greater(*(np.exp(mu) * sigma)), 1.0, -1.0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._mu.shape[1:]

    def __getitem__(self, index: Any) -> "_LognormalDifference":
        return _LognormalDifference(*(np.array([term[index] for term in both]) for both in (self._mu, self._sigma)))

    def _given_narrow(self, y: ArrayLike) -> Iterator[tuple[float, Array, Array]]:
        """At each node: its weight, the normal score of y, and the log of dy/dscore."""
        (mu, narrow_mu), (sigma, narrow_sigma) = (np.where(self._sign > 0, p, p[::-1]) for p in (self._mu, self._sigma))
        shift = self._sign * as_floats(y, "y")
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            log_wide = np.log(np.maximum(np.exp(narrow_mu + narrow_sigma * node) + shift, 1e-300))
            yield weight, self._sign * (log_wide - mu) / sigma, log_wide + np.log(sigma)

    def cdf(self, y: ArrayLike) -> Array:
        return np.minimum(sum(weight * special.ndtr(score) for weight, score, _ in self._given_narrow(y)), 1)

    def sf(self, y: ArrayLike) -> Array:
        return np.minimum(sum(weight * special.ndtr(-score) for weight, score, _ in self._given_narrow(y)), 1)

    def logpdf(self, y: ArrayLike) -> Array:
        terms = (np.log(weight) - score**2 / 2 - slope for weight, score, slope in self._given_narrow(y))
        return reduce(np.logaddexp, terms) - np.log(2 * np.pi) / 2

    def ppf(self, q: ArrayLike) -> Array:
        return self._invert(as_floats(q, "q"), from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._invert(as_floats(q, "q"), from_above=True)

    def _invert(self, q: Array, from_above: bool) -> Array:
        """Both terms pass their quantiles at half of a tail with less than the whole tail's probability."""
        z = special.ndtri(np.minimum(q, 1 - q) / 2)
        (mu_a, mu_b), (sigma_a, sigma_b) = self._mu, self._sigma
        lower, upper = (np.exp(mu_a + sigma_a * score) - np.exp(mu_b - sigma_b * score) for score in (z, -z))
        return solve_quantiles(self, q, from_above, (lower, upper), np.exp(mu_a) - np.exp(mu_b) + np.zeros(lower.shape))

    def mean(self) -> Array:
        return np.subtract(*np.exp(self._mu + self._sigma**2 / 2))

    def var(self) -> Array:
        return np.add(*(np.exp(2 * self._mu + self._sigma**2) * np.expm1(self._sigma**2)))
