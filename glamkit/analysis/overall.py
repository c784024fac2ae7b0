"""The distribution of the output when the inputs are random too, and its correction by the held-out runs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.analysis.events import Event
from glamkit.analysis.integrate import Scenarios, average_of
from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.recalibration import MomentCorrection, Recalibration, finishing, left_out
from glamkit.core.distributions.distribution import Distribution, with_limits_of_excess
from glamkit.core.distributions.observed import Observed, latent_and_observation
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.inputs.joint import InputsLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import muted, warn
from glamkit.core.support.shown import quoted
from glamkit.emulator import watched_expectation
from glamkit.pickles import CLASSES

_LOGIT_STEP = 0.7  # between the thresholds' levels among the runs, so that a tail halves from one to the next
_MOST_FACTOR = 10.0  # either way, on a stretch's probability: none is ruled out, and a sample stays quick
_SAMPLED = 2**16  # outputs, which show what each stretch adds to the moments
_LEAST_RUNS = 0.5  # that the average expects between two thresholds
_COLLINEAR = 1e-6  # with two values, as for yes or no, the variance follows from the mean
_LEAST_MASS = 1e-9  # of a stretch; a smaller one is rounding in the cdf


def output_distribution(
    emulator: ModelLike,
    *,
    output: str | None = None,
    rng: Seed = None,
    inputs: InputsLike | None = None,
    n: int = 4096,
    uncertainty: bool = False,
    at: Mapping[str, Any] | None = None,
) -> Distribution:
    """Compute the distribution of a run at random inputs, by averaging the predictions at n Sobol' points.

    For the default emulator, it is corrected by the held-out predictions, as `failure_probability` is at each
    threshold. Inputs rarer than 1/n are not in it, so use `estimate` for far tails; a quantile beyond the runs warns.
    If runs crash, it is the distribution of the runs that finish, and the points are thinned by the chance of
    finishing.

    Args:
        rng: A seed or generator for the points.
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs.
        n: The number of points, rounded up to a power of 2.
        uncertainty: Whether to average the predictive distributions, as in `Emulator.predict`.
        at: Values at which to hold some inputs. The other inputs follow their distribution given these values.
        output: Which output of several, or which reading of a curve, such as "peak beds".

    Returns:
        One distribution, of shape (), so that its methods give a number for each value or level.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(float(gk.analysis.output_distribution(emulator, rng=0).mean()), 1)
        1.5
    """
    model = ModelAdapter.of(emulator, "output_distribution", output)
    over = InputLaw.holding(model.of_all_runs, inputs, at)
    points = Scenarios.of(None, as_count(n, "n"), over.n_random, as_generator(rng), 1).at(over.joint, over.fixed).flat
    points = _finished(model, points)
    laws = model.predictive(points) if uncertainty else model.law(points)
    law = _recalibrated(average_of(laws), laws, model.record.weighted_by, over.is_as_run)
    return _Overall(law, model.n_runs, model.reported("output_range", (-np.inf, np.inf))) if model.n_runs else law


def _finished(model: ModelAdapter, points: Array) -> Array:
    """Some of the points, each kept in proportion to its chance of finishing; after a warning if that is not 1."""
    chances = finishing(model, points)
    left_out(1 - chances.mean())
    order = np.argsort(chances, kind="stable")  # which stratifies the choice
    n_kept = np.round(np.cumsum(chances[order] / chances.max()))
    return points[np.sort(order[np.diff(n_kept, prepend=0) > 0])]


def _recalibrated(
    average: Distribution, laws: Distribution, runs: PredictedRuns | None, is_like_runs: bool
) -> Distribution:
    """The average of some laws, corrected by held-out predictions if there are any."""
    if runs is None:
        return average
    edges = _thresholds(runs)
    chances, weights = laws.cdf(edges[:, None]), np.full(len(laws), 1 / len(laws))
    # Runs that lie close together by chance would make a narrow stretch, and a spike in the density.
    is_apart = np.diff(chances.mean(axis=1), prepend=-1) * runs.outcomes.weights.sum() > _LEAST_RUNS
    edges, chances = edges[is_apart], chances[is_apart]
    corrected = [
        Recalibration.of(runs, Event.of(edge, None)).estimate(own[None], weights)[0]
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


class _Overall(Observed):
    """A distribution that warns of answers which lie beyond what so many runs, with this range, have shown."""

    def __init__(self, law: Distribution, n_runs: int, runs_range: tuple[float, float]) -> None:
        super().__init__(*latent_and_observation(law))
        self._law, self._n_runs, self._runs_range = law, n_runs, runs_range

    def _quoted_as(self) -> str:
        return quoted(self._law)

    def __getitem__(self, index: Any) -> "_Overall":
        return _Overall(self._law[index], self._n_runs, self._runs_range)

    def ppf(self, q: ArrayLike) -> Array:
        return self._watched(self._law.ppf(q), q)

    def isf(self, q: ArrayLike) -> Array:
        return self._watched(self._law.isf(q), q)

    def _watched(self, quantiles: Array, q: ArrayLike) -> Array:
        tail, (least, greatest) = 0.5 - np.abs(as_floats(q, "q") - 0.5), self._runs_range
        is_far = (tail > 0) & ((tail * self._n_runs < 1) | (quantiles < least) | (quantiles > greatest))
        if np.any(is_far & (quantiles > self.observation.lower) & (quantiles < self.observation.upper)):
            finding = f"The quantile rests on a tail that the {self._n_runs:,} runs never reached."
            warn(Diagnostic("untested-tail", finding, "gk.analysis.estimate gives it with an interval."))
        return quantiles

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        return watched_expectation(self._law.expect(function, lower, upper))

    # All else is the distribution's own, and warns of nothing, although it may use far quantiles.
    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        return self._law.sample(size, rng=rng)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._law.expected_excess(threshold)

    def mean(self) -> Array:
        return self._law.mean()

    def var(self) -> Array:
        return self._law.var()

    def entropy(self) -> Array:
        return self._law.entropy()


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
        with muted():  # an infinite moment is the distribution's own, as that of a single prediction is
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


_Average = CLASSES["_Average"]  # pickles of the first release look for it here
