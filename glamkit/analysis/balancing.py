"""Measuring the error of an average over the inputs by the held-out runs themselves.

The emulator's average of some g(Y) is off by the average of its error. A weighted sum of the held-out residuals has the
same mean, if the weights make the runs look like the inputs that are asked about. So that sum corrects the average,
and its standard error is the answer's. What the weights leave unbalanced, as at inputs that few runs are near, is
judged by the emulator's draws. Statisticians call such an estimate doubly robust.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import TINY, Array

_MOST_DRAWN = 384  # points on each side, at which the draws are compared with the model
_MOST_FEATURES = 2**22  # values, runs × features; beyond it the features are only linear
# The variance of the emulator's error along a feature, over that of the runs' verdict on it.
_DISTRUST = (0.0, 5.0, 30.0)
_DOUBT_OF_DRAWS = 2.0  # a factor on their variance when the weights are chosen, since they cannot see a wrong form
_LEAST_SPREAD = 0.05  # of the usual one where the question lies; no run counts as far more exact than that
_MOST_DEGREE = 3  # of the features in each input, and in the predicted value
_LEAST_FREEDOM = 8  # of Student's distribution; an error that fewer runs decide gets its room from its tail
_HEAVIEST = 1.0  # of a tail's index; with a greater one the average would not exist
_IN_TAIL = 15  # of the greatest residuals, which give the tail's index to a quarter


class Integrand(Protocol):
    """A function g of the output, whose average is wanted."""

    def means(self, law: Any) -> Array:
        """E g(Y) at each point of a prediction."""

    def rough_means(self, law: Any) -> Array:
        """Quick ones, perhaps less a constant. Only their differences between the model and its draws are used."""

    def spreads(self, law: Any, means: Array) -> Array:
        """The standard deviation of g(Y) at each point, roughly."""

    def observed(self, runs: PredictedRuns, means: Array) -> Array:
        """g of each run. `means` are those that were predicted for it."""


@attrs.frozen(eq=False)
class Measured:
    """What the runs and the draws say of an average's error.

    Attributes:
        correction: What is to be added to the average.
        of_runs: Each run's share of the error. The sum of their squares is its variance from the noise.
        of_draws: Likewise each draw's share, for the part that the runs do not measure.
        widening: The factor by which `of_runs` were raised above the residuals, for a spread that the model expects.
    """

    correction: float
    of_runs: Array
    of_draws: Array
    widening: float = 1.0

    @property
    def errors(self) -> Array:
        """All the shares. Those of two averages from the same runs and draws show how their errors go together."""
        return np.concatenate([self.of_runs, self.of_draws])

    def reach(self, confidence: float) -> float:
        """Half the width of an interval by Student's distribution, with Satterthwaite's degrees of freedom."""
        variance = np.sum(self.errors**2)
        unsteadiness = np.sum(self.of_runs**4) + np.sum(self.of_draws**2) ** 2 / max(len(self.of_draws), 1)
        freedom = max(variance**2 / (unsteadiness + TINY), _LEAST_FREEDOM)
        return float(np.sqrt(variance) * stats.t.isf((1 - confidence) / 2, freedom))

    def unseen(self, confidence: float) -> Array:
        """How much further down and up the sum of the residuals would go, if a run from far in its tail were added.

        Runs that happen to lack a long tail give both a low average and a small error. So the greatest residual on each
        side is raised to the size that a design would show as rarely as the interval may miss on that side. The
        `widening` allows for the same lack, and so is left out here.
        """
        residuals = self.of_runs / self.widening
        return np.array([_room_above(side * residuals, (1 - confidence) / 2) for side in (-1, 1)])


def _room_above(values: Array, chance: float) -> float:
    """How far the greatest value falls short of the level that the greatest of so many exceeds with this chance.

    The tail is carried on as a power law, with Hill's index. From the greatest value alone, one that is already rare
    would be carried much too far. From the tail's foot alone, the error of the index would count in full. So the level
    is the geometric mean of the two.
    """
    ordered = np.sort(values)[::-1]
    if len(ordered) <= _IN_TAIL or ordered[_IN_TAIL] <= 0:
        return 0.0
    greatest, foot = ordered[0], ordered[_IN_TAIL]
    index = min(np.mean(np.log(ordered[:_IN_TAIL] / foot)), _HEAVIEST)
    from_greatest = greatest * (1 / chance) ** index
    from_foot = foot * (_IN_TAIL / chance) ** index
    return float(max(np.sqrt(from_greatest) * np.sqrt(from_foot) - greatest, 0))


def measured(
    model: ModelAdapter,
    integrand: Integrand,
    points: Array,
    weights: Array,
    law: Any,
    means: Array,
    draws: Sequence[ModelAdapter],
    runs: PredictedRuns | None,
) -> Measured:
    """For the weighted average of the `means` at some points, where the model predicts `law`."""
    asked = _fewer(points, weights[:, None])
    if runs is None or not runs.is_held_out or runs.outcomes.points is None:
        return Measured(0.0, np.empty(0), _drawn_errors(model, integrand, *asked, draws)[0])
    counts, predicted = runs.outcomes.weights, integrand.means(runs.law)
    known = _Side(runs.outcomes.points, counts, predicted, integrand.spreads(runs.law, predicted))
    options = _balancing_weights(model, known, _Side(points, weights, means, integrand.spreads(law, means)))
    of_draws = _drawn_errors(model, integrand, *_difference(asked, _fewer(known.points, options.T)), draws)
    expected = np.sum(options**2 * known.spreads**2 / counts, axis=1)
    best = int(np.argmin(expected + _DOUBT_OF_DRAWS * np.sum(of_draws**2, axis=1))) if draws else -1

    terms = options[best] * (integrand.observed(runs, predicted) - predicted)
    of_runs = terms * np.sqrt(runs.outcomes.runs_as_one(terms / counts) / counts)
    seen = np.sum(of_runs**2) + TINY
    # The residuals may happen to lack a tail that the model knows of, so its variance has half a say.
    widening = np.sqrt(max((1 + expected[best] / seen) / 2, 1))
    return Measured(float(terms.sum()), of_runs * widening, of_draws[best], float(widening))


@attrs.frozen(eq=False)
class _Side:
    """The runs, or the sample that is asked about: its weighted points, and the mean and the spread of g at each."""

    points: Array
    weights: Array
    means: Array
    spreads: Array


def _balancing_weights(model: ModelAdapter, runs: _Side, wanted: _Side) -> Array:
    """A row of weights for the runs at each level of `_DISTRUST`, by a ridge regression of the error on some features.

    The error is taken to be in proportion to the noise, so that quiet inputs are not judged by noisy runs.
    """
    counts, weights = runs.weights, wanted.weights
    usual = np.sqrt(weights @ wanted.spreads**2) + TINY
    at_runs, asked = (_features(model, runs, side, usual) for side in (runs, wanted))
    spreads, asked_spreads = (np.hypot(side.spreads, _LEAST_SPREAD * usual) for side in (runs, wanted))
    values, vectors = np.linalg.eigh((at_runs.T * counts) @ at_runs)
    target = vectors.T @ ((weights * asked_spreads) @ asked)
    distrust = np.array(_DISTRUST)[:, None] / counts.sum()
    return (distrust * target / (1 + distrust * np.maximum(values, 0))) @ vectors.T @ at_runs.T * counts / spreads


def _features(model: ModelAdapter, runs: _Side, side: _Side, usual: float) -> Array:
    """Polynomials in the rank among the runs of each input and of the predicted mean, and the spread's own size."""
    categories = categories_of(model.inputs)
    degree = _MOST_DEGREE if len(runs.points) * len(model.inputs) * _MOST_DEGREE < _MOST_FEATURES else 1
    columns = [
        np.ones(len(side.points)),
        side.spreads / np.hypot(side.spreads, np.sqrt(np.mean(runs.spreads**2)) + usual),
    ]
    pairs = zip([*runs.points.T, runs.means], [*side.points.T, side.means], strict=True)
    for column, (known, x) in enumerate(pairs):
        if column in categories:
            columns += [x == level for level in categories[column].values]
            continue
        ordered = np.sort(known)
        ranks = (np.searchsorted(ordered, x) + np.searchsorted(ordered, x, side="right")) / (2 * len(known))
        columns += [np.sqrt(2 * k + 1) / k * special.eval_sh_legendre(k, ranks) for k in range(1, degree + 1)]
    return np.column_stack(columns)


def _drawn_errors(
    model: ModelAdapter, integrand: Integrand, points: Array, weights: Array, draws: Sequence[ModelAdapter]
) -> Array:
    """Each draw's share in the error of a weighted sum over the points, with a row for each column of weights."""
    if not draws:
        return np.empty((weights.shape[1], 0))
    own, *drawn = (integrand.rough_means(each.law(points)) for each in (model, *draws))
    departures = np.nan_to_num(np.subtract(drawn, own), posinf=0, neginf=0)
    return (departures @ weights).T / np.sqrt(len(draws))


def _difference(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """The points and the weights of one weighted sum less each of several others, so that a draw predicts only once."""
    (points, weights), (other_points, other_weights) = first, second
    repeated = np.repeat(weights, other_weights.shape[1], axis=1)
    return np.vstack([points, other_points]), np.vstack([repeated, -other_weights])


def _fewer(points: Array, weights: Array) -> tuple[Array, Array]:
    """Points and weights that give about the same sums: the distinct points, or else a sample by their weights."""
    points, places = np.unique(points, axis=0, return_inverse=True)
    weights = np.column_stack([np.bincount(places.ravel(), column) for column in weights.T])
    if len(points) <= _MOST_DRAWN:
        return points, weights
    chances = np.abs(weights).sum(axis=1) + TINY
    chances /= chances.sum()
    rows = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(_MOST_DRAWN) + 0.5) / _MOST_DRAWN)
    return points[rows], weights[rows] / (_MOST_DRAWN * chances[rows, None])
