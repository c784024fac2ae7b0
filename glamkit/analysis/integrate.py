"""The one way to average over the inputs. It gives an estimate, its sampling error, and its draws.

At each setting of the inputs that are set, the output's law is the mixture of the predicted laws over the others. A
probability, a fragility curve, the overall law and the quantity that is optimised are all read from such mixtures.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from glamkit.analysis.events import Event
from glamkit.analysis.slices import conditional_points, normal_scores, wide_scores
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.inversion import solve_quantiles
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.quantities import Statistic
from glamkit.core.inputs.joint import Inputs, points_at
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator

Predict = Callable[[Array], Distribution]

REPLICATES = 8  # independent scramblings; their spread is the sampling error, which a bootstrap overstates
DRAWS = 24  # of a model; they give the standard error of an answer to a seventh
_LAWS_AT_ONCE = 4096  # few enough for draws of an emulator to share their basis matrices
_AT_ONCE = 2**20  # arguments × laws
_MOST_SCORE = 4.0  # further out an expansion may explode, and would then decide the moments


@attrs.frozen(eq=False)
class Sample:
    """n weighted points at each of k settings.

    Attributes:
        points: Of shape (k, n, m).
        weights: They sum to 1, at least on average.
        replicates: Into how many equal, independent parts the n points fall. Their spread is the sampling error.
    """

    points: Array
    weights: Array
    replicates: int = 1

    @property
    def flat(self) -> Array:
        """The k n points as rows."""
        return self.points.reshape(-1, self.points.shape[-1])


@attrs.frozen(eq=False)
class Scenarios:
    """Weighted normal scores of the random inputs. All settings share them, so that their differences are precise."""

    scores: Array
    weights: Array
    replicates: int = 1

    @classmethod
    def of(
        cls, quantity: Statistic | Event | None, n: int, dimension: int, rng: np.random.Generator, replicates: int = 0
    ) -> "Scenarios":
        """About n for each replicate. If a tail decides the quantity, half are at rare inputs.

        With no replicates there is one set, whose points are centred: more accurate, but with an unknown error.
        """
        is_event, is_centred = isinstance(quantity, Event), not replicates
        count = max(replicates, 1) if dimension else 1
        if is_event or (isinstance(quantity, Statistic) and quantity.kind.is_in_tail):
            parts = [wide_scores(n, dimension, rng, centred=is_centred) for _ in range(count)]
            scores, weights = map(np.concatenate, zip(*parts, strict=True))
            return cls(scores if is_event else scores.clip(-_MOST_SCORE, _MOST_SCORE), weights / count, count)
        scores = np.concatenate([normal_scores(n, dimension, rng, centred=is_centred) for _ in range(count)])
        return cls(scores, np.full(len(scores), 1 / len(scores)), count)

    def at(self, inputs: Inputs, given: Mapping[int, Any]) -> Sample:
        """Their points, under the inputs' law given one value or k for some columns."""
        points = conditional_points(inputs, given, self.scores) if given else points_at(inputs, self.scores)[None]
        return Sample(points, self.weights, self.replicates)


@attrs.frozen(eq=False)
class Average:
    """A quantity at each of k settings.

    Attributes:
        draws: Its values under each of the model's draws, one a row; there may be none.
        sampling_error: The standard error of the estimate, as so many `replicates` show it.
    """

    estimate: Array
    draws: Array
    sampling_error: Array | float = 0.0
    replicates: int = 1

    def interval(self, confidence: float, possible: tuple[float, float], stretch: ArrayLike = 1.0) -> Array:
        """The lower and the upper ends, of shape (2, k): percentiles of the draws, widened for the sampling error.

        `stretch` is a factor on the draws' reach, or one for each side.
        """
        tail, reach = (1 - confidence) / 2, np.zeros((2, len(self.estimate)))
        if len(self.draws):
            # Order statistics, since a draw may be infinite. Each end is the one further out.
            lower = np.quantile(self.draws, tail, axis=0, method="lower")
            upper = np.quantile(self.draws, 1 - tail, axis=0, method="higher")
            with np.errstate(invalid="ignore"):
                reach = np.maximum([self.estimate - lower, upper - self.estimate], 0)
        reach = np.nan_to_num(reach, nan=np.inf, posinf=np.inf) * np.reshape(stretch, (-1, 1))
        by_chance = self.sampling_error * stats.t.isf(tail, max(self.replicates - 1, 1))
        with np.errstate(invalid="ignore"):
            return np.clip(self.estimate + np.array([[-1], [1]]) * np.hypot(reach, by_chance), *possible)


def average(quantity: Statistic | Event, sample: Sample, terms: Any, draws: Sequence[Predict] = ()) -> Average:
    """The average of the `terms_of` the sample's points, and the same under each draw."""
    positions = np.arange(len(terms)).reshape(sample.points.shape[:2])
    estimate, drawn = _combined(quantity, terms, positions, sample.weights), values_of(quantity, sample, draws)
    if (count := sample.replicates) == 1 or not np.isfinite(estimate).all():
        return Average(estimate, drawn)
    parts = zip(np.hsplit(positions, count), np.split(count * sample.weights, count), strict=True)
    return Average(estimate, drawn, stats.sem([_combined(quantity, terms, *part) for part in parts]), count)


def values_of(quantity: Statistic | Event, sample: Sample, models: Sequence[Predict]) -> Array:
    """The quantity alone, with a row for each model and a column for each setting."""
    (k, n, m), values = sample.points.shape, np.empty((len(models), len(sample.points)))
    step = max(1, _LAWS_AT_ONCE // n)
    for rows in (slice(start, start + step) for start in range(0, k, step)):
        points = sample.points[rows].reshape(-1, m)
        positions = np.arange(len(points)).reshape(-1, n)
        for row, predict in zip(values, models, strict=True):
            row[rows] = _combined(quantity, terms_of(quantity, predict(points)), positions, sample.weights)
    return values


def terms_of(quantity: Statistic | Event, laws: Distribution) -> Any:
    """What is averaged: an event's chances, or else the laws themselves."""
    return quantity.probability(laws) if isinstance(quantity, Event) else laws


def _combined(quantity: Statistic | Event, terms: Any, positions: Array, weights: Array) -> Array:
    """The quantity for each row of positions among the terms."""
    if isinstance(quantity, Event):
        return np.minimum(terms[positions] @ weights, 1)
    return quantity.of_each(terms if len(weights) == 1 else average_of(terms[positions], weights))


def average_of(laws: Distribution, weights: Array | None = None) -> Distribution:
    """The mixtures of an array of laws along its last axis. The weights sum to 1, and are equal by default."""
    if isinstance(laws, Observed) and laws.observation:
        return _ObservedAverage(laws, laws.shape[:-1], weights)
    return _Average(laws, laws.shape[:-1], weights)


def _rows_of(laws: Distribution, shape: tuple[int, ...], index: Any) -> tuple[Any, tuple[int, ...]]:
    """The laws and the shape of an average at `index`. One row of laws serves all its entries."""
    if len(laws.shape) == 1:
        return laws, np.empty(shape)[index].shape
    rows = laws[tuple(positions[index] for positions in np.indices(shape))]
    return rows, rows.shape[:-1]


class _ObservedAverage(Observed):
    """The mixture of bounded or rounded laws. Mixing before the rounding keeps its quantiles on the steps."""

    _weights: Array | None = None  # for older pickles

    def __init__(self, laws: Observed, shape: tuple[int, ...], weights: Array | None) -> None:
        super().__init__(_Average(laws.latent, shape, weights), laws.observation)
        self._laws, self._weights, self._average = laws, weights, _Average(laws, shape, weights)

    def __getitem__(self, index: Any) -> "_ObservedAverage":
        return _ObservedAverage(*_rows_of(self._laws, self.shape, index), self._weights)

    # Moments are averaged law by law, which needs no root finding.
    def mean(self) -> Array:
        return self._average.mean()

    def var(self) -> Array:
        return self._average.var()

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._average.expected_excess(threshold)


class _Average(Distribution):
    """The mixture of each row of laws. `Mixture` would loop over them one by one."""

    _weights: Array | None = None  # for older pickles

    def __init__(self, laws: Distribution, shape: tuple[int, ...], weights: Array | None) -> None:
        self._laws, self._shape, self._weights = laws, shape, weights

    def _quoted_as(self) -> str:
        return f"<average of {self._laws.shape[-1]} distributions>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __getitem__(self, index: Any) -> "_Average":
        return _Average(*_rows_of(self._laws, self._shape, index), self._weights)

    def _mean(self, values: Array) -> Array:
        return np.average(values, axis=-1, weights=self._weights)

    def _log_mean(self, logs: Array) -> Array:
        log_weights = -np.log(logs.shape[-1]) if self._weights is None else np.log(self._weights)
        return np.logaddexp.reduce(logs + log_weights, axis=-1)

    def _over_laws(self, method: Callable[[Array], Array], at: ArrayLike, combine: Any = None) -> Array:
        values, combine = as_floats(at, "The argument") + np.zeros(self._shape), combine or self._mean
        if len(self._laws.shape) > 1:
            return combine(method(values[..., None]))
        pieces = np.array_split(values.reshape(-1, 1), 1 + values.size * len(self._laws) // _AT_ONCE)
        combined = np.concatenate([combine(method(piece)) for piece in pieces])
        return combined.reshape(values.shape + combined.shape[1:])[()]

    def cdf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.sf, y)

    def pmf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.pmf, y)

    def logpdf(self, y: ArrayLike) -> Array:
        with np.errstate(invalid="ignore"):
            return self._over_laws(self._laws.logpdf, y, self._log_mean)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._over_laws(self._laws.expected_excess, threshold)

    def ppf(self, q: ArrayLike) -> Array:
        return self._invert(self._laws.ppf, q, from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._invert(self._laws.isf, q, from_above=True)

    def _invert(self, quantile: Callable[[Array], Array], q: ArrayLike, from_above: bool) -> Array:
        lower, guess, upper = np.moveaxis(self._over_laws(quantile, q, _least_median_greatest), -1, 0)
        return solve_quantiles(self, as_floats(q, "q"), from_above, (lower, upper), guess)

    # The moments of thousands of laws can take seconds, and a notebook asks once for its text and once for its HTML.
    @cached_property
    def _means(self) -> Array:
        return self._laws.mean()

    @cached_property
    def _variances(self) -> Array:
        return self._laws.var()

    def mean(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.full(self._shape, self._mean(self._means))[()]

    def var(self) -> Array:
        means = self._means
        with np.errstate(over="ignore", invalid="ignore"):
            variance = self._mean(self._variances + (means - self._mean(means)[..., None]) ** 2)
        return np.full(self._shape, np.where(np.isfinite(means).all(axis=-1), variance, np.inf))[()]

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        generator, shape = as_generator(rng), (as_count(size, "size", 0), *self._shape)
        rows = (np.broadcast_to(positions, shape).ravel() for positions in np.indices(self._laws.shape[:-1]))
        chosen = self._laws[*rows, generator.choice(self._laws.shape[-1], shape, p=self._weights).ravel()]
        return chosen.sample(1, rng=generator).reshape(shape)


def _least_median_greatest(values: Array) -> Array:
    return np.stack([summary(values, axis=-1) for summary in (np.min, np.median, np.max)], axis=-1)
