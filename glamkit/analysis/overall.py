"""The distribution of the output when the inputs are random too, and its correction by the held-out runs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.analysis.events import Event
from glamkit.analysis.law_of_inputs import held_law
from glamkit.analysis.recalibration import MomentCorrection, Recalibration
from glamkit.analysis.slices import normal_scores, points_given
from glamkit.core.distributions.distribution import Distribution, with_limits_of_excess
from glamkit.core.distributions.inversion import solve_quantiles
from glamkit.core.distributions.observed import Observed
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator

_AT_ONCE = 2**20  # arguments × laws

_LOGIT_STEP = 0.7  # between the thresholds' levels among the runs, so that a tail halves from one to the next
_MOST_FACTOR = 10.0  # either way, on a stretch's probability: none is ruled out, and a sample stays quick
_SAMPLED = 2**16  # outputs, which show what each stretch adds to the moments
_LEAST_RUNS = 0.5  # that the average expects between two thresholds
_COLLINEAR = 1e-6  # with two values, as for yes or no, the variance follows from the mean
_LEAST_MASS = 1e-9  # of a stretch; a smaller one is rounding in the cdf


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
    model = ModelAdapter.of(emulator, "output_distribution")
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


def recalibrated(
    average: Distribution, laws: Distribution, runs: PredictedRuns | None, is_like_runs: bool
) -> Distribution:
    """The average of some laws, corrected by held-out predictions if there are any."""
    if runs is None or not runs.is_held_out:
        return average
    edges = _thresholds(runs)
    chances, weights = laws.cdf(edges[:, None]), np.full((len(laws), 1), 1 / len(laws))
    # Runs that lie close together by chance would make a narrow stretch, and a spike in the density.
    is_apart = np.diff(chances.mean(axis=1), prepend=-1) * runs.outcomes.weights.sum() > _LEAST_RUNS
    edges, chances = edges[is_apart], chances[is_apart]
    corrected = [
        Recalibration.of(runs, Event(edge, is_below=True)).estimate(own, weights)[0]
        for edge, own in zip(edges.tolist(), chances, strict=True)
    ]
    masses, wanted = (np.diff(levels, prepend=0, append=1) for levels in (chances.mean(axis=1), corrected))
    factors = np.where(masses > _LEAST_MASS, wanted / np.maximum(masses, _LEAST_MASS), 1)
    factors = _moderate(factors, masses)
    factors += _towards_moments(MomentCorrection.of(runs, is_like_runs), laws, edges, masses, factors)
    law = _Reweighted(average, laws, edges, np.maximum(masses, 0), _moderate(factors, masses))
    return _ObservedReweighted(law) if isinstance(average, Observed) else law


def _moderate(factors: Array, masses: Array) -> Array:
    """The factors within their limits, and scaled to keep the total probability."""
    factors = factors.clip(1 / _MOST_FACTOR, _MOST_FACTOR)
    return factors / (factors @ masses)


def _towards_moments(
    wanted: MomentCorrection, laws: Distribution, edges: Array, masses: Array, factors: Array
) -> Array:
    """The least change of the factors that also corrects the mean and the variance."""
    sample = laws.sample(max(_SAMPLED // len(laws), 2), rng=0)
    with np.errstate(all="ignore"):
        z = (sample - sample.mean()) / sample.std()
    if wanted == MomentCorrection() or not np.isfinite(z).all():
        return np.zeros(len(factors))
    noise_share = min(z.var(axis=0, ddof=1).mean(), 1)
    variance = wanted.of_means * (1 - noise_share) + wanted.of_noise * noise_share
    stretches = np.searchsorted(edges, sample.ravel())
    counts = np.bincount(stretches, minlength=len(masses))
    # The mean of z and of z² − 1 in each stretch, and 0 in one that the sample misses.
    moments = np.array([np.bincount(stretches, each.ravel(), len(masses)) for each in (z, z**2 - 1)]) / counts.clip(1)
    moments -= (moments @ masses)[:, None]
    missing = np.array([wanted.shift, variance - 1]) - moments @ (masses * factors)
    return np.linalg.lstsq((moments * masses) @ moments.T, missing, rcond=_COLLINEAR)[0] @ moments


def _thresholds(runs: PredictedRuns) -> Array:
    """Quantiles of the runs, out to the least and the greatest. Each stands halfway to the next run."""
    order = np.argsort(runs.outcomes.outputs)
    outputs, weights = runs.outcomes.outputs[order], runs.outcomes.weights[order]
    count = int(np.log(weights.sum()) / _LOGIT_STEP)
    levels = special.expit(_LOGIT_STEP * np.arange(-count, count + 1))
    values, chosen = np.unique(outputs), outputs[np.searchsorted(np.cumsum(weights), levels * weights.sum())]
    following = values.take(np.searchsorted(values, chosen) + 1, mode="clip")
    return np.unique([np.nextafter(values[0], -np.inf), *(chosen / 2 + following / 2), values[-1]])


@attrs.frozen(eq=False, repr=False, slots=False)
class _Reweighted(Distribution):
    """The average of some laws, with its probability between each two `edges` multiplied by a factor.

    Attributes:
        masses, factors: The average's probability and the factor on it, up to each edge and beyond the last.
    """

    average: Distribution
    laws: Distribution
    edges: Array
    masses: Array
    factors: Array

    def _quoted_as(self) -> str:
        return f"<average of {len(self.laws)} distributions>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.average.shape

    def __getitem__(self, index: Any) -> "_Reweighted":
        return attrs.evolve(self, average=self.average[index])

    def cdf(self, y: ArrayLike) -> Array:
        return np.interp(self.average.cdf(y), *self._levels(from_above=False))

    def sf(self, y: ArrayLike) -> Array:
        return np.interp(self.average.sf(y), *self._levels(from_above=True))

    def ppf(self, q: ArrayLike) -> Array:
        return self.average.ppf(self._average_level(q, from_above=False))

    def isf(self, q: ArrayLike) -> Array:
        return self.average.isf(self._average_level(q, from_above=True))

    def logpdf(self, y: ArrayLike) -> Array:
        return self.average.logpdf(y) + np.log(self._factor(y))

    def pmf(self, y: ArrayLike) -> Array:
        return self.average.pmf(y) * self._factor(y)

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """By rejection."""
        generator, shape = as_generator(rng), (as_count(size, "size", 0), *self.shape)
        single, values = self.average[(0,) * len(self.shape)], np.empty(0)
        while len(values) < np.prod(shape):
            drawn = single.sample(int(np.prod(shape)), rng=generator)
            values = np.append(values, drawn[generator.random(len(drawn)) * self.factors.max() < self._factor(drawn)])
        return values[: np.prod(shape)].reshape(shape)

    def mean(self) -> Array:
        return np.full(self.shape, self._moments[0])[()]

    def var(self) -> Array:
        return np.full(self.shape, self._moments[1])[()]

    def expected_excess(self, threshold: ArrayLike) -> Array:
        threshold = as_floats(threshold, "threshold") + np.zeros(self.shape)
        finite = np.where(np.isfinite(threshold), threshold, 0.0)
        changes = np.reshape([self._change_in_excess(own) for own in finite.flat], finite.shape)
        return with_limits_of_excess(threshold, np.maximum(self.average.expected_excess(finite) + changes, 0))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        centre, variance = (float(np.ravel(moment)[0]) for moment in (self.average.mean(), self.average.var()))
        if not np.isfinite(variance):
            return centre, variance
        shift = self._change(lambda y: y - centre)
        return centre + shift, max(variance + self._change(lambda y: (y - centre) ** 2) - shift**2, 0.0)

    def _change_in_excess(self, threshold: float) -> float:
        return self._change(lambda y: y - threshold, threshold)

    def _change(self, function: Callable[[Array], Array], lower: float = -np.inf) -> float:
        """What the factors add to an expectation. Their jumps spoil each law's rule, but average out over the laws."""
        return float(np.mean(self.laws.expect(lambda y: (self._factor(y) - 1) * function(y), lower)))

    def _factor(self, y: ArrayLike) -> Array:
        return self.factors[np.searchsorted(self.edges, as_floats(y, "y"))]

    def _levels(self, from_above: bool) -> tuple[Array, Array]:
        """The average's levels at the edges and this law's, each from 0 to 1 and summed from one side."""
        both = np.array([self.masses, self.masses * self.factors])[:, :: -1 if from_above else 1]
        old, new = np.cumsum(np.insert(both, 0, 0, axis=1), axis=1)
        return old / old[-1], new / new[-1]

    def _average_level(self, q: ArrayLike, from_above: bool) -> Array:
        old, new = self._levels(from_above)
        return np.interp(as_floats(q, "q"), new, old, left=np.nan, right=np.nan)


class _ObservedReweighted(Observed):
    """The same for bounded or rounded laws, reweighted before the rounding."""

    def __init__(self, law: _Reweighted) -> None:
        assert isinstance(law.average, Observed)
        assert isinstance(law.laws, Observed)
        observation = law.average.observation
        latent = attrs.evolve(
            law, average=law.average.latent, laws=law.laws.latent, edges=observation.threshold(law.edges)
        )
        super().__init__(latent, observation)
        self._law = law

    def __getitem__(self, index: Any) -> "_ObservedReweighted":
        return _ObservedReweighted(self._law[index])

    def mean(self) -> Array:
        return self._law.mean()

    def var(self) -> Array:
        return self._law.var()

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._law.expected_excess(threshold)
