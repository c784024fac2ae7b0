"""Finite mixtures of distributions."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution, broadcast_parameters, leading
from glamkit.core.distributions.expectations import parts_of
from glamkit.core.distributions.explicit import formula_of, mixed_quantiles
from glamkit.core.distributions.inversion import inside_jump, solve_quantiles
from glamkit.core.distributions.observed import Observed, latent_and_observation
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, Seed, as_floats, as_generator, broadcast_shape
from glamkit.core.support.errors import DataError

_ROWS_AT_ONCE = 2048  # few enough for free-form components to keep their knots during a search
_QUARTILES = np.array([0.25, 0.5, 0.75])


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

    def _quoted_as(self) -> str:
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
            total = reduce(np.logaddexp, (np.where(w > 0, np.log(w) + law.logpdf(y), -np.inf) for law, w in parts))
            if not _has_masses(self):
                return total[()]
            mass = self.pmf(y)  # beside which the other components' densities count for nothing
            return np.where(mass > 0, np.log(mass), total)[()]

    def mean(self) -> Array:
        return self._average(lambda law: law.mean())

    def var(self) -> Array:
        means = {id(law): law.mean() for law in self.components}
        mean = self._average(lambda law: means[id(law)])
        variance = self._average(lambda law: law.var() + (means[id(law)] - mean) ** 2)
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
        formulas = [formula for law in self.components if (formula := formula_of(law))]
        if len(formulas) < len(self.components):
            return _searched(self, q, from_above)
        levels = np.broadcast_to(q, broadcast_shape(q, self.weights[0]))
        logits = np.broadcast_to(special.logit(q) * (-1 if from_above else 1), levels.shape)
        result = mixed_quantiles(formulas, self.weights, logits)
        is_left = np.isnan(result)
        if is_left.any():
            rows = tuple(np.broadcast_to(index, levels.shape)[is_left] for index in np.indices(self.shape))
            result[is_left] = _searched(self[rows], levels[is_left], from_above)
        return result[()]


@parts_of.register
def _parts(law: Mixture) -> list[tuple[Array, Distribution]]:
    pairs = zip(law.weights, law.components, strict=True)
    return [(weight * share, part) for weight, component in pairs for share, part in parts_of(component)]


def _has_masses(law: Distribution) -> bool:
    if isinstance(law, Mixture):
        return any(_has_masses(component) for component in law.components)
    return type(law).pmf is not Distribution.pmf


def _searched(mixture: Mixture, q: Array, from_above: bool) -> Array:
    """The quantile lies between the least and the greatest of the components' quantiles."""
    if len(mixture.shape) == 1 and len(mixture) > _ROWS_AT_ONCE:
        q = np.broadcast_to(q, broadcast_shape(q, mixture.weights[0]))
        blocks = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(mixture), _ROWS_AT_ONCE))
        return np.concatenate([_searched(mixture[rows], q[..., rows], from_above) for rows in blocks], axis=-1)
    lower, upper, guess = np.array(np.inf), np.array(-np.inf), np.array(0.0)
    for weight, law in parts_of(mixture):
        quantile = law.isf(q) if from_above else law.ppf(q)
        if not weight.all():
            quantile = np.where(weight > 0, quantile, np.nan)
        lower, upper = np.fmin(lower, quantile), np.fmax(upper, quantile)
        with np.errstate(invalid="ignore"):
            guess = guess + weight * quantile
    if _has_masses(mixture):
        q = inside_jump(q, from_above)
        is_reached = mixture.sf(lower) <= q if from_above else mixture.cdf(lower) >= q
        upper = np.where(is_reached & (q > 0) & (q < 1), lower, upper)
    return solve_quantiles(mixture, q, from_above, (lower, upper), guess)


def rough_bulk(law: Distribution) -> tuple[Array, Array]:
    """A law's median and `spread`, before any rounding or bounds. A mixture's would need a search, so it gets the
    mean and the deviation of normal laws with its parts' medians and spreads.
    """
    weights, parts = zip(*parts_of(latent_and_observation(law)[0]), strict=True)
    with np.errstate(all="ignore"):
        lower, medians, upper = np.stack([part.ppf(leading(_QUARTILES, part)) for part in parts], axis=1)
        centre = np.sum(weights * medians, axis=0)
        deviations = np.hypot((upper - lower) / NORMAL_IQR, medians - centre)
        return centre, np.hypot.reduce(np.sqrt(weights) * deviations)


def mixture_of(components: Sequence[Distribution], weights: Sequence[float]) -> Distribution:
    """Their mixture. An observation that they all share is applied once, after the mixing, which is quicker."""
    if len(components) == 1:
        return components[0]
    seen = [law for law in components if isinstance(law, Observed)]
    if len(seen) == len(components) and all(law.observation is seen[0].observation for law in seen):
        return Observed(Mixture([law.latent for law in seen], weights), seen[0].observation)
    return Mixture(components, weights)
