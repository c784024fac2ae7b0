"""The law of the output when the inputs are random too."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.analysis.law_of_inputs import held_law
from glamkit.analysis.reweighted import recalibrated
from glamkit.analysis.slices import normal_scores, points_given
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.inversion import solve_quantiles
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator

_AT_ONCE = 2**20  # arguments × laws


def output_distribution(
    emulator: Model,
    *,
    rng: Seed = None,
    inputs: Any = None,
    n: int = 4096,
    uncertainty: bool = False,
    at: Mapping[str, Any] | None = None,
) -> Distribution:
    """The single law of a run at random inputs: the average of the predicted laws at n Sobol' points.

    The default emulator's is corrected by its held-out predictions, as `failure_probability` is at each threshold.
    Inputs rarer than 1/n are not in it, so use `failure_probability` for far tails.

    Args:
        rng: A seed or generator for the points.
        inputs: Marginals or `Inputs` to use in place of the emulator's own.
        n: The number of points, rounded up to a power of 2.
        uncertainty: Whether to average the predictive laws, as in `Emulator.predict`.
        at: Values at which to hold some inputs. The rest follow their law given these.
    """
    model = Subject.of(emulator, "output_distribution")
    joint, fixed, _ = held_law(model, inputs, at)
    points = points_given(joint, fixed, normal_scores(as_count(n, "n"), len(joint) - len(fixed), as_generator(rng)))
    laws = model.predictive(points) if uncertainty else model.law(points)
    is_like_runs = inputs is None and not (fixed or model.is_targeted)
    return recalibrated(average_of(laws), laws, model.predicted_runs(), is_like_runs)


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
