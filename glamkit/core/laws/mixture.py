"""Finite mixtures of distributions."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.laws.distribution import Distribution, broadcast_parameters
from glamkit.core.laws.inversion import solve_quantiles
from glamkit.core.laws.observed import Observed
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, Seed, as_floats, as_generator
from glamkit.core.support.errors import DataError


class Mixture(Distribution):
    """f(y) = Σ wⱼ fⱼ(y), for components of one shape.

    `weights` has one entry for each component, a number or an array of that shape. They are
    scaled to sum to 1.
    """

    def __init__(self, components: Sequence[Any], weights: Sequence[ArrayLike] | Array) -> None:
        self.components = tuple(as_distribution(component) for component in components)
        if len(weights) != len(self.components) or len({law.shape for law in self.components}) != 1:
            raise DataError("A mixture needs components of one shape, and one weight for each.")
        named = {f"weights[{j}]": weight for j, weight in enumerate(weights)}
        stacked = np.stack(broadcast_parameters(components=np.zeros(self.shape), **named)[1:])
        if stacked.shape[1:] != self.shape or (stacked < 0).any() or (stacked.sum(axis=0) == 0).any():
            raise DataError("A mixture's weights must be positive and broadcast to its components' shape.")
        self.weights = stacked / stacked.sum(axis=0)

    def __repr__(self) -> str:
        return f"<mixture of {len(self.components)} distributions of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.components[0].shape

    def __getitem__(self, index: Any) -> "Mixture":
        return Mixture([law[index] for law in self.components], [w[index] for w in self.weights])

    def _average(self, quantity: Callable[[Distribution], Array]) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            parts = zip(self.components, self.weights, strict=True)
            terms = (w * quantity(law) if w.all() else np.where(w > 0, w * quantity(law), 0) for law, w in parts)
            return np.asarray(reduce(np.add, terms))[()]

    def cdf(self, y: ArrayLike) -> Array:
        return np.minimum(self._average(lambda law: law.cdf(y)), 1)

    def sf(self, y: ArrayLike) -> Array:
        return np.minimum(self._average(lambda law: law.sf(y)), 1)

    def logpdf(self, y: ArrayLike) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = zip(self.components, self.weights, strict=True)
            return reduce(np.logaddexp, (np.where(w > 0, np.log(w) + law.logpdf(y), -np.inf) for law, w in parts))[()]

    def mean(self) -> Array:
        return self._average(lambda law: law.mean())

    def var(self) -> Array:
        mean = self.mean()
        variance = self._average(lambda law: law.var() + (law.mean() - mean) ** 2)
        return np.where(np.isinf(mean), np.inf, variance)[()]

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._average(lambda law: law.expected_excess(threshold))

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        # Integrating over each component in turn needs no root finding and resolves every mode.
        return self._average(lambda law: law.expect(function, lower, upper))

    def pmf(self, y: ArrayLike) -> Array:
        return self._average(lambda law: law.pmf(y))

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        generator = as_generator(rng)
        draws = self.components[0].sample(size, rng=generator)
        choice = generator.random(draws.shape)
        for law, below in zip(self.components[1:], np.cumsum(self.weights, axis=0), strict=False):
            draws = np.where(choice >= below, law.sample(size, rng=generator), draws)
        return draws

    def ppf(self, q: ArrayLike) -> Array:
        return self._invert(as_floats(q, "q"), from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._invert(as_floats(q, "q"), from_above=True)

    def _invert(self, q: Array, from_above: bool) -> Array:
        """The quantile lies between the least and the greatest of the components' quantiles."""
        lower, upper, guess = np.array(np.inf), np.array(-np.inf), np.array(0.0)
        for law, weight in zip(self.components, self.weights, strict=True):
            quantile = law.isf(q) if from_above else law.ppf(q)
            if not weight.all():
                quantile = np.where(weight > 0, quantile, np.nan)
            lower, upper = np.fmin(lower, quantile), np.fmax(upper, quantile)
            with np.errstate(invalid="ignore"):
                guess = guess + weight * quantile
        return solve_quantiles(self, q, from_above, (lower, upper), guess)


def mixture_of(components: Sequence[Distribution], weights: Sequence[float]) -> Distribution:
    """Their mixture, with a rounding that they all share applied once, after the mixing."""
    first = components[0]
    if len(components) == 1:
        return first
    if isinstance(first, Observed):
        latents = [law.latent for law in components if isinstance(law, Observed)]
        return Observed(Mixture(latents, weights), first.observation)
    return Mixture(components, weights)
