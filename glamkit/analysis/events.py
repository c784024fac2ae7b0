"""The event that an output passes a threshold, and the uncertainty of its average probability."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.scoring import knows_its_error
from glamkit.core.expansions.expansion import blocks
from glamkit.core.laws.distribution import Distribution
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.linalg import square_root
from glamkit.emulator import Emulator


@attrs.frozen
class Event:
    """Y ≤ threshold, or Y > threshold."""

    threshold: float
    is_below: bool

    @classmethod
    def of(cls, below: float | None, above: float | None) -> "Event":
        """The event that a user's arguments name."""
        if (below is None) == (above is None):
            raise DataError("Give exactly one of below= and above=, the threshold of failure.")
        threshold = above if below is None else below
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise DataError(f"The threshold must be one finite number, but got {threshold!r}.")
        return cls(float(threshold), above is None)

    def probability(self, law: Distribution) -> Array:
        return law.cdf(self.threshold) if self.is_below else law.sf(self.threshold)

    def predictive_probability(self, emulator: Emulator, points: Array) -> Array:
        """P(event | x), with the emulator's uncertainty integrated in if it knows it."""
        return self.probability((emulator._predictive if knows_its_error(emulator) else emulator._plug_in)(points))

    def describe(self, output: str) -> str:
        return f"P({output} {'≤' if self.is_below else '>'} {self.threshold:g})"


def drawn_averages(
    emulator: Emulator, event: Event, points: Array, weights: Any, n_draws: int, rng: np.random.Generator
) -> Array:
    """Σ weights × P(event | x) for draws of the coefficients: shape (n_draws, k) for weights of shape (n, k)."""
    fitted, at = emulator._coefficients, blocks(emulator._coefficients.terms)
    if not knows_its_error(emulator):
        return np.tile(event.probability(emulator._plug_in(points)) @ weights, (n_draws, 1))
    moves = rng.standard_normal((n_draws // 2, len(fitted.values))) @ square_root(emulator._covariance()).T
    coefficients = fitted.values + np.concatenate([moves, -moves])

    def by_block() -> Iterator[Array]:
        # `Emulator.draws` would build the basis matrices anew for every draw.
        for rows, matrices in emulator._matrices(points):
            predictors = np.array([coefficients[:, j] @ matrix.T for matrix, j in zip(matrices, at, strict=True)])
            laws = (emulator._law(predictors[:, draw]) for draw in range(len(coefficients)))
            yield np.array([event.probability(law) for law in laws]) @ weights[rows]

    return np.sum(list(by_block()), axis=0)


def interval(
    value: Array, replicates: Array, draws: Array, confidence: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Percentiles of the draws, each moved by a draw of the sampling error that the replicates show."""
    count, tail = len(replicates), (1 - confidence) / 2
    error = replicates.std(axis=0, ddof=1) / np.sqrt(count)
    noise = rng.permutation(stats.t.ppf((np.arange(len(draws)) + 0.5) / len(draws), count - 1))
    lower, upper = np.quantile(draws + noise[:, None] * error, [tail, 1 - tail], axis=0)
    return np.clip(lower, 0, value), np.clip(upper, value, 1)
