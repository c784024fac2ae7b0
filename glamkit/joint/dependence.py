"""The copula of the outputs' residuals.

A run's residual is the normal score of its output under its predicted law. At a point mass, or if it is censored, that
is an interval. Partial correlations are fitted in turn, each given the outputs before its pair. Where those are exact
the pair's likelihood is exact too. For an interval, a normal law with the same moments stands in.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.expansions.contrasts import Contrasts
from glamkit.core.expansions.functions import TensorBasis
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.runs import Runs, select, sides_of
from glamkit.core.fitting.subject import Subject
from glamkit.core.support.arrays import TINY, Array
from glamkit.joint.copula import NUGGET, Copula, Partial
from glamkit.joint.evidence import Evidence
from glamkit.joint.normal import score_ends, truncated_moments, within
from glamkit.joint.pairs import Pair, narrowed
from glamkit.joint.variation import DEGREE, fit_partial

_MOST_RUNS = 20_000  # so many give a correlation to within 0.01
_MOST_VALUES = 5_000_000  # runs × outputs²
_FAR = 4.5  # in normal scores; one wild run must not decide a correlation
_SEED = 0


@attrs.frozen(eq=False)
class Residuals:
    """The runs that the copula is fitted to.

    Attributes:
        ends: The (k, 2, n) ends of each output's normal scores.
    """

    points: Array
    ends: Array
    evidence: Evidence


def residuals_of(models: Sequence[Any], all_runs: Sequence[Runs]) -> Residuals:
    """Those of each model at its own runs, or at a random part of very many."""
    most = min(_MOST_RUNS, _MOST_VALUES // len(models) ** 2)
    rows = np.sort(np.random.default_rng(_SEED).permutation(len(all_runs[0].y))[:most])
    some = [select(runs, rows) for runs in all_runs]
    ends = np.array([_ends(model, runs) for model, runs in zip(models, some, strict=True)])
    return Residuals(some[0].X, ends, Evidence.of(some[0].weights, some[0].groups))


def _ends(model: Any, runs: Runs) -> Array:
    ends, sides = score_ends(Subject(model).law(runs.X), runs.y), sides_of(runs)
    ends = narrowed(within(np.where([sides < 0, sides > 0], [[-np.inf], [np.inf]], ends), _FAR))
    if (ends[0] < ends[1]).any():
        return ends
    # A fit draws its own runs in, and scores that spread too little would pass for correlated ones.
    return ends / np.sqrt(np.average(ends[0] ** 2, weights=runs.weights) + TINY)


@attrs.frozen(eq=False)
class _Given:
    """The law of each run's scores, given those of the outputs that have had their turn.

    Attributes:
        mean: Of shape (k, n).
        doubt: The (k, k, n) covariance that comes from knowing those scores only within intervals.
        rest: The (k, n) deviations that would remain if they were known exactly.
    """

    mean: Array
    doubt: Array
    rest: Array

    def pair(self, ends: Array, i: int, j: int) -> Pair:
        """The scores of two outputs, standardised."""
        (first, first_deviation), (second, second_deviation) = self._standard(ends, i), self._standard(ends, j)
        product = first_deviation * second_deviation
        return Pair.of(first, second, self.doubt[i, j] / product, self.rest[i] * self.rest[j] / product)

    def after(self, ends: Array, i: int, partials: Array) -> "_Given":
        """The law once output i is seen too. `partials` are its (k, n) partial correlations with every output."""
        standard, deviation = self._standard(ends, i)
        mean, variance = truncated_moments(*standard)
        loadings = self.rest * partials
        covariance = self.doubt + loadings[:, None] * loadings
        gains = covariance[i] / deviation
        doubt = covariance - (1 - variance) * gains[:, None] * gains
        return _Given(self.mean + gains * mean, doubt, self.rest * np.sqrt(1 - partials**2))

    def _standard(self, ends: Array, i: int) -> tuple[Array, Array]:
        deviation = np.sqrt(self.doubt[i, i] + self.rest[i] ** 2 + NUGGET)
        return (ends[i] - self.mean[i]) / deviation, deviation


def fit_copula(residuals: Residuals, all_runs: Sequence[Runs]) -> Copula:
    """Outputs with the fewest intervals come first, and then names decide, so the columns' order does not matter."""
    inputs, (k, _, n) = all_runs[0].inputs, residuals.ends.shape
    n_intervals = np.sum(residuals.ends[:, 0] < residuals.ends[:, 1], axis=1)
    order = sorted(range(k), key=lambda j: (n_intervals[j], all_runs[j].output))
    ends = residuals.ends[order]
    functions = functions_of(SmoothedBasis(degree=DEGREE), inputs)
    basis = TensorBasis(functions, residuals.points)
    are_categories = np.array([isinstance(own, Contrasts) for own in functions])
    given = _Given(np.zeros((k, n)), np.zeros((k, k, n)), np.ones((k, n)))
    partials: list[Partial] = []
    for i in range(k - 1):
        values = np.zeros((k, n))
        values[i] = 1
        for j in range(i + 1, k):
            partials.append(fit_partial(given.pair(ends, i, j), basis, are_categories, residuals.evidence))
            values[j] = partials[-1].values(basis)
        given = given.after(ends, i, values)
    return Copula(tuple(order), functions, tuple(partials))
