"""The law of an output with bounds or steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.laws.distribution import Distribution, probability_between
from glamkit.core.laws.observation import Observation
from glamkit.core.support.arrays import Array, Seed, as_floats

_WINDOW = 32  # steps on each side of the median that an expectation sums one by one; beyond, they blur


class Observed(Distribution):
    """A continuous `latent` law as an `observation` shows it, with point masses on the bounds and steps."""

    def __init__(self, latent: Distribution, observation: Observation) -> None:
        self.latent, self.observation = latent, observation

    def __repr__(self) -> str:
        kind = "rounded " if self.observation.step else "bounded " if self.observation else ""
        return f"<{kind}distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.latent.shape

    def __getitem__(self, index: Any) -> "Observed":
        return Observed(self.latent[index], self.observation)

    def ppf(self, q: ArrayLike) -> Array:
        return self._seen(self.latent.ppf(q))

    def isf(self, q: ArrayLike) -> Array:
        return self._seen(self.latent.isf(q))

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
        on_lower, on_upper = self._masses_on_bounds()
        return np.select([y == self.observation.lower, y == self.observation.upper], [on_lower, on_upper], 0.0)[()]

    def logpdf(self, y: ArrayLike) -> Array:
        y = as_floats(y, "y")
        if not self.observation:
            return self.latent.logpdf(y)
        with np.errstate(divide="ignore"):
            log_mass = np.log(self.pmf(y))
        if self.observation.step:
            return log_mass
        return np.where((y <= self.observation.lower) | (y >= self.observation.upper), log_mass, self.latent.logpdf(y))[
            ()
        ]

    def mean(self) -> Array:
        return super().mean() if self.observation else self.latent.mean()

    def var(self) -> Array:
        return super().var() if self.observation else self.latent.var()

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        if not self.observation:
            return self.latent.expect(function, lower, upper)
        lower, upper, _ = np.broadcast_arrays(
            as_floats(lower, "lower"), as_floats(upper, "upper"), np.empty(self.shape)
        )
        values, masses, stretches = self._pieces(lower, upper)
        with np.errstate(invalid="ignore", over="ignore"):
            counted = (masses > 0) & (values > lower) & (values <= upper)
            total = np.sum(np.where(counted, masses * function(values), 0), axis=0)
            for start, end in stretches:
                start, end = (
                    np.maximum(start, self.observation.threshold(lower)),
                    np.minimum(end, self.observation.threshold(upper)),
                )
                if (start < end).any():
                    total = total + self._over_stretch(function, start, np.maximum(start, end))
        return np.asarray(total)[()]

    def _over_stretch(self, function: Callable[[Array], Array], start: Array, end: Array) -> Array:
        """The part of an expectation from these latent outputs. Steps there are too many to matter one by one."""
        if not self.observation.step:
            return self.latent.expect(function, start, end)

        def between_steps(latent: Array) -> Array:
            """The parabola through the three nearest steps, with Sheppard's correction for the rounding."""
            position = self.observation.position(latent)
            k = np.round(position)
            low, middle, high = (function(self._seen(self.observation.value(k + move))) for move in (-1, 0, 1))
            offset, slope, bend = position - k, (high - low) / 2, low - 2 * middle + high
            return middle + offset * slope + (offset**2 / 2 + 1 / 24) * bend

        return self.latent.expect(between_steps, start, end)

    def _pieces(self, lower: Array, upper: Array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """Point masses along a first axis, as values and probabilities; and the latent stretches that hold the rest."""
        seen, zero = self.observation, np.zeros(lower.shape)
        first, last = seen.lower + seen.step / 2 + zero, seen.upper - seen.step / 2 + zero
        values = np.array([np.where(np.isfinite(bound), bound, 0.0) + zero for bound in (seen.lower, seen.upper)])
        masses = np.array([mass + zero for mass in self._masses_on_bounds()])
        if not seen.step:
            return values, masses, [(first, last)]
        centre = np.round(seen.position(np.clip(self.median(), lower, upper)))
        k = centre + np.arange(-_WINDOW, _WINDOW + 2).reshape(-1, *[1] * zero.ndim)
        edges = np.clip(seen.origin + (k - 0.5) * seen.step, first, last)
        below, above = self.latent.cdf(edges), self.latent.sf(edges)
        steps = np.where(below[:-1] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))
        stretches = [(first, edges[0]), (edges[-1], last)]
        return np.concatenate([values, seen.value(k[:-1])]), np.concatenate([masses, steps]), stretches

    def _masses_on_bounds(self) -> tuple[Array, Array]:
        seen = self.observation
        return self.latent.cdf(seen.lower + seen.step / 2), self.latent.sf(seen.upper - seen.step / 2)

    def _seen(self, latent: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.observation.observe(latent))[()]
