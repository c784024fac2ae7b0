"""The law of an output with bounds or steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution, probability_between, with_limits_of_excess
from glamkit.core.distributions.expectations import (
    PRECISE,
    ROUGH,
    Effort,
    between_steps,
    expectation,
    has_short_rules,
    mixed,
    moments,
    parts_of,
)
from glamkit.core.distributions.inversion import inside_jump
from glamkit.core.distributions.observation import Observation
from glamkit.core.support.arrays import Array, Seed, as_floats

_ROWS_AT_ONCE = 1024  # so that their nodes stay in the cache


class Observed(Distribution):
    """A continuous `latent` law as an `observation` shows it, with point masses on the bounds and steps."""

    _efforts: Sequence[Effort] = PRECISE  # for older pickles

    def __init__(self, latent: Distribution, observation: Observation, efforts: Sequence[Effort] = PRECISE) -> None:
        self.latent, self.observation, self._efforts = latent, observation, efforts

    def _quoted_as(self) -> str:
        kind = "rounded " if self.observation.step else "bounded " if self.observation else ""
        return f"<{kind}distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.latent.shape

    def __getitem__(self, index: Any) -> "Observed":
        return Observed(self.latent[index], self.observation, self._efforts)

    def ppf(self, q: ArrayLike) -> Array:
        return self._quantile(as_floats(q, "q"), from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._quantile(as_floats(q, "q"), from_above=True)

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        return self._seen(self.latent.sample(size, rng=rng))

    def cdf(self, y: ArrayLike) -> Array:
        return self.latent.cdf(self.observation.threshold(as_floats(y, "y")))

    def sf(self, y: ArrayLike) -> Array:
        return self.latent.sf(self.observation.threshold(as_floats(y, "y")))

    def pmf(self, y: ArrayLike) -> Array:
        y = as_floats(y, "y")
        if self.observation.step:
            mass = probability_between(self.latent, *self.observation.cell(y))
            return np.where(self.observation.is_possible(y) | np.isnan(y), mass, 0.0)[()]
        seen, elsewhere = self.observation, self.latent.pmf(y)
        on_bounds = [self.latent.cdf(seen.lower), self.latent.sf(seen.upper)]
        return np.select([y == seen.lower, y == seen.upper], on_bounds, elsewhere)[()]

    def logpdf(self, y: ArrayLike) -> Array:
        y = as_floats(y, "y")
        if not self.observation:
            return self.latent.logpdf(y)
        with np.errstate(divide="ignore"):
            log_mass = np.log(self.pmf(y))
        if self.observation.step:
            return log_mass
        is_inside = (y > self.observation.lower) & (y < self.observation.upper)
        return np.where(is_inside, self.latent.logpdf(y), log_mass)[()]

    def mean(self) -> Array:
        if self._is_latent_enough():
            return self.latent.mean()
        return mixed([(weight, self._moments(part, 1)[0]) for weight, part in parts_of(self.latent)])

    def var(self) -> Array:
        if self._is_latent_enough():
            return self.latent.var()
        parts = [(weight, *self._moments(part, 2)) for weight, part in parts_of(self.latent)]
        mean = mixed([(weight, own) for weight, own, _ in parts])
        with np.errstate(invalid="ignore", over="ignore"):
            variance = mixed([(weight, within + (own - mean) ** 2) for weight, own, within in parts])
        return np.where(np.isfinite(mean), variance, np.inf)[()]

    def expected_excess(self, threshold: ArrayLike) -> Array:
        if self._is_latent_enough():
            return self.latent.expected_excess(threshold)
        threshold = as_floats(threshold, "threshold")
        finite = np.where(np.isfinite(threshold), threshold, 0.0)
        if self._is_long() and finite.shape in ((), self.shape):
            each = np.broadcast_to(threshold, self.shape)
            law = Observed(self.latent, self.observation, self._efforts)
            return np.concatenate([law[rows].expected_excess(each[rows]) for rows in self._blocks()])
        excess = expectation(
            self.latent,
            self.observation,
            lambda y: y - finite,
            lambda z: z - finite,
            finite,
            np.array(np.inf),
            self._efforts,
        )
        return with_limits_of_excess(threshold, np.maximum(excess, 0))

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        if self._is_latent_enough():
            return self.latent.expect(function, lower, upper)
        blurred = between_steps(function, self.observation)
        ends = as_floats(lower, "lower"), as_floats(upper, "upper")
        return expectation(self.latent, self.observation, function, blurred, *ends, self._efforts)

    def _is_latent_enough(self) -> bool:
        """Whether the latent law's own expectations will do."""
        return not self.observation and self._efforts == PRECISE

    def _moments(self, part: Distribution, order: int) -> Array:
        if not self._is_long():
            return moments(part, self.observation, order, self._efforts)
        return np.concatenate(
            [moments(part[rows], self.observation, order, self._efforts) for rows in self._blocks()], axis=1
        )

    def _is_long(self) -> bool:
        return bool(self.shape) and len(self) > _ROWS_AT_ONCE

    def _blocks(self) -> list[slice]:
        return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(self), _ROWS_AT_ONCE)]

    def _quantile(self, q: Array, from_above: bool) -> Array:
        level = inside_jump(q, from_above) if self.observation.step else q
        y = self._seen(self.latent.isf(level) if from_above else self.latent.ppf(level))
        lower = self.observation.lower
        if self.observation.step or lower == -np.inf:
            return y
        is_on_bound = q >= self.latent.sf(lower) if from_above else q <= self.latent.cdf(lower)
        return np.where(is_on_bound & (q > 0) & (q < 1), lower, y)[()]

    def _seen(self, latent: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.observation.observe(latent))[()]


def latent_and_observation(law: Distribution) -> tuple[Distribution, Observation]:
    """Return a prediction before any bounds and rounding, and an object with their `lower`, `upper` and `step`."""
    return (law.latent, law.observation) if isinstance(law, Observed) else (law, Observation())


def without_observation(law: Distribution, observation: Observation) -> Distribution:
    """The law without its own rounding and bounds, if `observation` repeats them."""
    latent, own = latent_and_observation(law)
    is_repeated = (
        own.step in (0, observation.step) and own.lower <= observation.lower and own.upper >= observation.upper
    )
    return latent if is_repeated else law


def roughly(law: Distribution) -> Distribution:
    """The same law, with quick expectations that are good to about 1 % of its width, and always finite.

    One that may have jumps or several modes within a part, as a plugin's may, keeps its own.
    """
    latent, observation = latent_and_observation(law)
    return Observed(latent, observation, (ROUGH,)) if has_short_rules(latent) else law
