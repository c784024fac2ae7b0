"""Curves step by step: density networks learn each next change from the inputs, the time and the path so far."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.data import make_data
from glamkit.core.fitting.network_layers import LastLayerError, Layers, Parts, forward, mixture_parts, network_inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import UnknownUncertaintyError
from glamkit.curves.filtering import log_likelihoods
from glamkit.curves.runs import CurveRuns
from glamkit.curves.stepping import Path, Stepping
from glamkit.fitting.recipe import Recipe, resolved_parts
from glamkit.members.network_training import Schedule, TrainingSet, last_layer_error, train
from glamkit.pickles import Portable

# A run gives a lesson at every time, so training is longer and calmer than for one number a run.
_SCHEDULE = Schedule(
    units=32,
    rate=0.01,
    slowing=0.95,
    decay=0.05,
    batch=192,
    most_batch=192,
    averaged_steps=300,
    round=100,
    patience=600,
    most_steps=2400,
    most_scored=4000,
)
_MOST_LESSONS = 400_000  # steps of the runs; training has time for few more
_AT_ONCE = 2560  # curves, so that the hidden layers stay in the cache


@attrs.frozen(eq=False)
class StepModel(Portable):
    """Networks of the next change.

    Attributes:
        functions, terms: What they see of the inputs, as in a `DensityNetwork`.
        feature_scales: Four rows with an entry for each of the path's features: its least and its greatest value in
            the runs, to which it is held, and its mean and standard deviation.
        error: None for a draw.
    """

    stepping: Stepping
    functions: tuple[Functions, ...]
    terms: Array
    feature_scales: Array
    layers: Layers
    error: LastLayerError | None

    name: ClassVar[str] = "steps"

    @property
    def observation(self) -> Observation:
        return self.stepping.observation

    @property
    def warp(self) -> Warp | None:
        return self.stepping.warp

    def describe(self) -> str:
        return "step by step, with density networks of each next change"

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Curves of the shape (size, n, T)."""
        rows, n_times = np.tile(np.arange(len(points)), size), len(self.stepping.fixed)
        curves = np.empty((len(rows), n_times))
        for start in range(0, len(rows), _AT_ONCE):
            for index, values in enumerate(self._walk(points[rows[start : start + _AT_ONCE]], rng)):
                curves[start : start + _AT_ONCE, index] = values
        return curves.reshape(size, len(points), n_times)

    def held_out(self, curves: CurveRuns, rows: Array, size: int, rng: np.random.Generator) -> Array:
        """Samples at some of its runs, each from the network that has not seen it."""
        samples = np.empty((size, len(rows), len(curves.times)))
        for fold in np.unique(curves.folds[rows]):
            is_own = curves.folds[rows] == fold
            samples[:, is_own] = self._alone(fold).sample(curves.runs.X[rows[is_own]], size, rng)
        return samples

    def draws(self, n: int, rng: np.random.Generator) -> list["StepModel"]:
        """n single networks, taken in turn, whose last layers are drawn from their error."""
        if self.error is None:
            raise UnknownUncertaintyError("This emulator is a draw, so it does not know its own uncertainty.")
        folds = (rng.integers(len(self.layers[0])) + np.arange(n)) % len(self.layers[0])
        return [self._alone(fold, self.error.drawn(fold, rng)) for fold in folds]

    def log_likelihoods(self, points: Array, observed: Array, noise: Array, seed: int) -> Array:
        """Those of a curve at each point, or of one for each. The curves share their gaps and their noise."""
        return log_likelihoods(self.stepping, self._next_parts_at, points, observed, noise, seed)

    def _alone(self, fold: int, error: Array | float = 0.0) -> "StepModel":
        first, second, last = (layer[[fold]] for layer in self.layers)
        return attrs.evolve(self, layers=(first, second, last + error), error=None)

    def _walk(self, points: Array, rng: np.random.Generator) -> Iterator[Array]:
        """One curve at each point, a time at a time."""
        stepping, next_parts, columns = self.stepping, self._next_parts_at(points), np.arange(len(points))
        path = stepping.start(len(points))
        for index in range(len(stepping.fixed)):
            parts, settled = next_parts(path, index), stepping.settled(path, index, points)
            chosen = np.sum(np.exp(parts.log_weights[:-1]).cumsum(axis=0) < rng.random(len(points)), axis=0)
            changes = rng.normal(parts.locations[chosen, columns], parts.scales[chosen, columns])
            values = np.where(np.isnan(settled), stepping.values_for(path, index, changes), settled)
            path = stepping.after(path, index, values)
            yield values

    def _next_parts_at(self, points: Array) -> Callable[[Path, int], Parts]:
        return partial(self._next_parts, network_inputs(self.functions, self.terms, points))

    def _next_parts(self, inputs: Array, path: Path, index: int) -> Parts:
        """The law of each curve's next change, with its parts along the first axis.

        The networks take turns, so that their errors even out along a curve, at the cost of one.
        """
        clock = np.broadcast_to(self.stepping.clock[:, [index]], (len(self.stepping.clock), len(path.value)))
        feed = _feed(path.features(), self.feature_scales, clock, inputs)
        outputs = forward([layer[[index % len(layer)]].astype(np.float32) for layer in self.layers], feed).outputs
        return Parts(*(rows[0] for rows in mixture_parts(outputs)))


def _feed(features: Array, feature_scales: Array, clock: Array, inputs: Array) -> Array:
    least, greatest, mean, deviation = feature_scales[..., None]
    held = np.minimum(np.maximum(features, least), greatest)
    return np.concatenate([(held - mean) / deviation, clock, inputs], dtype=np.float32)


def fit_steps(curves: CurveRuns, rng: np.random.Generator, effort: float = 1.0) -> StepModel:
    """Networks that are each blind to one fold of the runs, after that share of the usual training."""
    runs, stepping = curves.runs, Stepping.of(curves)
    functions = functions_of(resolved_parts(Recipe()).basis, runs.inputs)
    terms = make_data(runs.X, runs.y, runs.weights, functions).terms(1)[1:]
    rows, indices, features, ends = map(np.hstack, zip(*_open_steps(curves, stepping, rng), strict=True))
    deviations = np.where(np.ptp(features, axis=1) > 0, features.std(axis=1), 1)
    scales = np.array([features.min(axis=1), features.max(axis=1), features.mean(axis=1), deviations])
    feed = _feed(features, scales, stepping.clock[:, indices], network_inputs(functions, terms, runs.X)[:, rows])
    folds = np.unique(curves.folds)[:, None]
    is_blind, weights = curves.folds[rows] == folds, runs.weights[rows] / runs.weights.mean()
    schedule = attrs.evolve(_SCHEDULE, most_steps=round(effort * _SCHEDULE.most_steps))
    training = TrainingSet(feed, ends, ~is_blind * weights, is_blind * weights, schedule)
    layers = train(training, rng)[0]
    return StepModel(stepping, functions, terms, scales, layers, last_layer_error(layers, training, runs_as_one=1.0))


def _open_steps(curves: CurveRuns, stepping: Stepping, rng: np.random.Generator) -> Iterator[tuple[Array, ...]]:
    """For each time, some of the runs whose next value is not certain: their rows, the time, features and changes."""
    path, share = stepping.start(len(curves)), _MOST_LESSONS / curves.values.size
    for index, values in enumerate(curves.values.T):
        is_open = np.isnan(stepping.settled(path, index, curves.runs.X))
        rows = np.flatnonzero(is_open & ((rng.random(len(values)) < share) | (index == 0)))
        own = path.take(rows)
        yield rows, np.full(len(rows), index), own.features(), stepping.changes_for(own, index, values[rows])
        path = stepping.after(path, index, values)
