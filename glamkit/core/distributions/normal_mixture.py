"""Mixtures of normal laws, with all their parts in one array."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution, with_limits_of_excess
from glamkit.core.distributions.expectations import Effort, Rule, gauss_rule, mixed, parts_of, rule_between
from glamkit.core.distributions.inversion import solve_quantiles
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator, broadcast_shape

_LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
_NODES_A_DEVIATION = 0.6  # for each unit of a rule's density; it gives a moment to about 1e-6
_SPARE_NODES = 3  # for a stretch however short


@attrs.frozen(eq=False, repr=False)
class NormalMixture(Distribution):
    """F(y) = Σ weightₖ · Φ((y − meanₖ) / sdₖ). The parts lie along each array's first axis, and the weights sum to 1.

    A loop over the parts keeps the temporaries as small as the result.
    """

    weights: Array
    means: Array
    sds: Array

    def _quoted_as(self) -> str:
        return f"<mixture of {len(self.weights)} normal laws of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape[1:]

    def __getitem__(self, index: Any) -> "NormalMixture":
        rows = np.arange(self.weights[0].size).reshape(self.shape)[index]
        arrays = self.weights, self.means, self.sds
        return NormalMixture(*(values.reshape(len(values), -1).take(rows, axis=1) for values in arrays))

    def cdf(self, y: ArrayLike) -> Array:
        return self._tail(y, sign=1)

    def sf(self, y: ArrayLike) -> Array:
        return self._tail(y, sign=-1)

    def pdf(self, y: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(sum(weight / sd * _density(z) for weight, sd, z in self._scores(y)))[()]

    def logpdf(self, y: ArrayLike) -> Array:
        total = np.array(-np.inf)
        with np.errstate(all="ignore"):
            for weight, sd, z in self._scores(y):
                total = np.logaddexp(total, np.log(weight / sd) - z**2 / 2)
        return total - _LOG_ROOT_TWO_PI

    def ppf(self, q: ArrayLike) -> Array:
        return self._quantile(as_floats(q, "q"), from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._quantile(as_floats(q, "q"), from_above=True)

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        generator, shape = as_generator(rng), (as_count(size, "size", 0), *self.shape)
        chance, part = generator.random(shape), np.zeros(shape, int)
        for below in np.cumsum(self.weights[:-1], axis=0):
            part += chance >= below
        return generator.normal(*(np.take_along_axis(values, part, axis=0) for values in (self.means, self.sds)))

    def mean(self) -> Array:
        return np.sum(self.weights * self.means, axis=0)

    def var(self) -> Array:
        return np.sum(self.weights * (self.sds**2 + (self.means - self.mean()) ** 2), axis=0)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        threshold = as_floats(threshold, "threshold")
        scores = self._scores(np.where(np.isfinite(threshold), threshold, 0.0))
        with np.errstate(over="ignore"):
            excess = sum(weight * sd * (_density(z) - z * special.ndtr(-z)) for weight, sd, z in scores)
        return with_limits_of_excess(threshold, np.maximum(excess, 0))

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        return mixed([(weight, Distribution.expect(part, function, lower, upper)) for weight, part in parts_of(self)])

    def _scores(self, y: ArrayLike) -> Iterator[tuple[Array, Array, Array]]:
        """Each part's weight and deviation, and how many of those y lies above its mean."""
        y = as_floats(y, "y")
        broadcast_shape(y, self.weights[0])
        return (
            (weight, sd, (y - mean) / sd) for weight, mean, sd in zip(self.weights, self.means, self.sds, strict=True)
        )

    def _tail(self, y: ArrayLike, sign: int) -> Array:
        with np.errstate(over="ignore"):
            total = sum(weight * special.ndtr(sign * z) for weight, _, z in self._scores(y))
        return np.minimum(total / sum(self.weights), 1)[()]  # whatever the weights' rounding, the far end is 1

    def _quantile(self, q: Array, from_above: bool) -> Array:
        """It lies between the least and the greatest of the parts' quantiles."""
        shape = broadcast_shape(q, self.weights[0])
        z = -special.ndtri(q) if from_above else special.ndtri(q)
        if len(self.weights) == 1:
            return self.means[0] + self.sds[0] * z
        lower, upper = np.full(shape, np.inf), np.full(shape, -np.inf)
        for mean, sd in zip(self.means, self.sds, strict=True):
            own = mean + sd * z
            lower, upper = np.minimum(lower, own), np.maximum(upper, own)
        return solve_quantiles(self, q, from_above, (lower, upper), self.mean() + self.std() * z)


def _density(z: Array) -> Array:
    return np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI)


@parts_of.register
def _parts(law: NormalMixture) -> list[tuple[Array, Distribution]]:
    whole = np.ones((1, *law.shape))
    parts = zip(law.weights, law.means, law.sds, strict=True)
    return [(weight, NormalMixture(whole, mean[None], sd[None])) for weight, mean, sd in parts]


@rule_between.register
def _rule(law: NormalMixture, start: Array, end: Array, effort: Effort) -> Rule:
    """For one part: Gauss's rule in the normal score, which needs no quantiles."""
    reach = np.sqrt(effort.reach)  # where the density has fallen by half as many logits; a normal tail needs no more
    first, last = (np.sign(t) * -special.ndtri(special.expit(-np.abs(t))) for t in (start, end))
    low, high = np.maximum(first, np.minimum(last, 0) - reach), np.minimum(last, np.maximum(first, 0) + reach)
    length = np.where(start < end, np.nan_to_num(high - low), 0)
    low = np.where(length > 0, low, 0)
    count = int(_NODES_A_DEVIATION * effort.density * length.max(initial=0)) + _SPARE_NODES
    nodes, shares = gauss_rule(count, length.ndim)
    z = low + length * nodes
    return Rule.of(law.means[0] + law.sds[0] * z, shares * length * _density(z))
