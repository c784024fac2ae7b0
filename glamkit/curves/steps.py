"""Curves step by step: density networks learn each next change from the inputs, the time and the paths so far."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns, HeldOutSampler
from glamkit.core.fitting.data import make_data
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.network_layers import LastLayerError, Layers, Parts, forward, mixture_parts, network_inputs
from glamkit.core.fitting.particles import Particles
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import UnknownUncertaintyError
from glamkit.curves.chain import Chain, every_clue, turns_of
from glamkit.curves.filtering import NextValue, fill_in_past
from glamkit.curves.scale import warped
from glamkit.curves.screening import screened
from glamkit.curves.stepping import N_PATH_FEATURES, Stepping
from glamkit.curves.timeline import on_one_clock
from glamkit.fitting.recipe import Recipe, resolved_parts
from glamkit.members.network_training import Schedule, TrainingSet, last_layer_error, train
from glamkit.pickles import Portable

# A run gives an example at every time, so training is longer and calmer than for one number a run.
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
_MOST_EXAMPLES = 400_000  # steps of the runs, for each series; training has time for few more
_MOST_SCREENED = 8000  # of them, on which the clues are chosen
_CLUES_OF_CHANGE, _CLUES_OF_SIZE = 8, 4  # at most; further ones slow the training, and add more noise than they tell
_FARTHEST_CHANGE = 5.0  # in usual changes, where the clues are chosen; a few jumps must not decide
_AT_ONCE = 2560  # curves, so that the hidden layers stay in the cache


@attrs.frozen(eq=False)
class StepNetworks(Portable):
    """The networks of one series' next change, each of which is blind to one fold of the runs.

    Attributes:
        functions, terms: What they see of the inputs, as in a `DensityNetwork`.
        clues: What they see of the other series, as in `every_clue`.
        feature_scales: Four rows with an entry for each of the path's features and for each clue: its least and its
            greatest value in the runs, to which it is held, and its mean and standard deviation.
        error: None for a draw.
    """

    functions: tuple[Functions, ...]
    terms: Array
    clues: Array
    feature_scales: Array
    layers: Layers
    error: LastLayerError | None

    def alone(self, fold: int, error: Array | float = 0.0) -> "StepNetworks":
        """The one network that is blind to this fold, with an error added to its last layer."""
        first, second, last = (layer[[fold]] for layer in self.layers)
        return attrs.evolve(self, layers=(first, second, last + error), error=None)

    def drawn(self, fold: int, rng: np.random.Generator) -> "StepNetworks":
        """That network with a last layer that is drawn from its error."""
        if self.error is None:
            raise UnknownUncertaintyError("This emulator is a draw, so it does not know its own uncertainty.")
        return self.alone(fold, self.error.drawn(fold, rng))

    def next_parts(self, features: Array, clock: Array, inputs: Array, index: int) -> Parts:
        """The distribution of each curve's change at the time with this index, with its parts along the first axis.

        The networks take turns, so that their errors even out along a curve, at the cost of one.
        """
        now = np.broadcast_to(clock[:, [index]], (len(clock), features.shape[1]))
        layers = [layer[[index % len(layer)]].astype(np.float32) for layer in self.layers]
        outputs = forward(layers, _feed(features, self.feature_scales, now, inputs)).outputs
        return Parts(*(rows[0] for rows in mixture_parts(outputs)))


def _feed(features: Array, feature_scales: Array, clock: Array, inputs: Array) -> Array:
    least, greatest, mean, deviation = feature_scales[..., None]
    held = np.minimum(np.maximum(features, least), greatest)
    return np.concatenate([(held - mean) / deviation, clock, inputs], dtype=np.float32)


@attrs.frozen(eq=False)
class StepModel(CurveModel):
    """Series that step in turn. Another model may sample some of them first, and those then lead the rest.

    Attributes:
        steppings: One for each series.
        networks: Those of each series, or None for one of the `leader`'s.
        turns: The series that makes each step of a run.
    """

    steppings: tuple[Stepping, ...]
    networks: tuple[StepNetworks | None, ...]
    turns: Array
    leader: CurveModel | None = None

    @property
    def leading(self) -> list[int]:
        """The positions of the leader's series."""
        return [position for position, own in enumerate(self.networks) if own is None]

    def describe(self, position: int) -> str:
        if self.leader is not None and position in self.leading:
            return self.leader.describe(self.leading.index(position))
        return "step by step, with density networks of each next change"

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> list[Array]:
        return self._following(() if self.leader is None else self.leader.sample(points, size, rng), points, size, rng)

    def held_out(self, series: Sequence[CurveRuns]) -> HeldOutSampler:
        lead = None if self.leader is None else self.leader.held_out([series[position] for position in self.leading])

        def sample(rows: Array, size: int, rng: np.random.Generator) -> list[Array]:
            blind = tuple(own and own.alone(series[0].folds[rows[0]]) for own in self.networks)
            return self._following(lead(rows, size, rng) if lead else (), series[0].runs.X[rows], size, rng, blind)

        return sample

    def draws(self, n: int, rng: np.random.Generator) -> list["StepModel"]:
        """Each has one network for each series. The folds are taken in turn."""
        n_folds = len(next(filter(None, self.networks)).layers[0])
        folds = (rng.integers(n_folds) + np.arange(n)) % n_folds
        networks = [tuple(own and own.drawn(fold, rng) for own in self.networks) for fold in folds]
        leaders = [None] * n if self.leader is None else self.leader.draws(n, rng)
        return [attrs.evolve(self, networks=own, leader=leader) for own, leader in zip(networks, leaders, strict=True)]

    def follow(
        self, points: Array, measured: Sequence[Measurements], particles: Particles, rng: np.random.Generator
    ) -> list[Array]:
        led: Sequence[Array] = ()
        if self.leader is not None:
            led = self.leader.follow(points, [measured[at] for at in self.leading], particles, rng)
        curves = self._blank((len(particles),), led)
        walk = _NetworkWalk(self.steppings, self.networks, points[particles.ancestors])
        fill_in_past(walk, self.turns, measured, curves, particles, rng, walk.replace)
        return curves

    def carry_on(
        self, points: Array, curves: Sequence[Array], n_past: Sequence[int], later: Array, rng: np.random.Generator
    ) -> list[Array]:
        whole = [own.copy() for own in curves]
        if self.leader is not None:
            led, n_led = zip(*((curves[at], n_past[at]) for at in self.leading), strict=True)
            for position, own in zip(self.leading, self.leader.carry_on(points, led, n_led, later, rng), strict=True):
                whole[position] = np.array(own)
        self._fill(self.networks, later, whole, n_past, rng)
        return whole

    def _blank(self, shape: tuple[int, ...], led: Sequence[Array]) -> list[Array]:
        """Curves of which only the leader's are known."""
        curves = [np.full((*shape, len(stepping.fixed)), np.nan) for stepping in self.steppings]
        for position, own in zip(self.leading, led, strict=True):
            curves[position][:] = own
        return curves

    def _following(
        self,
        led: Sequence[Array],
        points: Array,
        size: int,
        rng: np.random.Generator,
        networks: Sequence[StepNetworks | None] = (),
    ) -> list[Array]:
        """All the series, given the leader's. Other `networks` may stand in for its own."""
        curves = self._blank((size, len(points)), led)
        rows = [own.reshape(-1, own.shape[-1]) for own in curves]
        self._fill(networks or self.networks, np.tile(points, (size, 1)), rows, [0] * len(rows), rng)
        return curves

    def _fill(
        self,
        networks: Sequence[StepNetworks | None],
        points: Array,
        curves: Sequence[Array],
        n_past: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        """Fill in one run at each point, a value at a time, after the first `n_past` values of each series."""
        for start in range(0, len(points), _AT_ONCE):
            block = slice(start, start + _AT_ONCE)
            walk = _NetworkWalk(self.steppings, networks, points[block])
            for position in self.turns:
                index = walk.n_steps[position]
                if index >= n_past[position] and (law := walk.next_value(position, index)):
                    curves[position][block, index] = law.sample(rng)
                walk.step(position, curves[position][block, index].copy())


class _NetworkWalk(Chain):
    """One run at each of some points, whose next values the networks describe."""

    def __init__(self, steppings: Sequence[Stepping], networks: Sequence[StepNetworks | None], points: Array) -> None:
        super().__init__(steppings, len(points))
        self._networks, self._points = networks, points
        self._inputs = {
            position: network_inputs(own.functions, own.terms, points) for position, own in enumerate(networks) if own
        }

    def next_value(self, position: int, index: int) -> NextValue | None:
        stepping, path, own = self.steppings[position], self.paths[position], self._networks[position]
        if own is None:
            return None
        return NextValue(
            parts=own.next_parts(self.features(position, own.clues), stepping.clock, self._inputs[position], index),
            origin=path.level,
            unit=stepping.usual_changes[index],
            warp=stepping.warp,
            observation=stepping.observation,
            settled=stepping.settled(path, index, self._points),
            values_for=partial(stepping.values_for, path, index),
            changes_for=partial(stepping.changes_for, path, index),
        )

    def replace(self, targets: Array, sources: Array) -> None:
        super().replace(targets, sources)
        for own in (self._points.T, *self._inputs.values()):
            own[:, targets] = own[:, sources]


@attrs.frozen
class Steps(CurveMethod):
    """Density networks of each next change, which suit rough curves."""

    def fit(self, series: Sequence[CurveRuns], rng: np.random.Generator, executor: Any = None) -> StepModel:
        return fit_steps(series, rng)


class _Examples(NamedTuple):
    """Steps of one series in the runs. Each is a column: its run's row, its time, its features and its change."""

    rows: Array
    indices: Array
    features: Array
    ends: Array


def fit_steps(
    series: Sequence[CurveRuns],
    rng: np.random.Generator,
    effort: float = 1.0,
    leader: CurveModel | None = None,
    leading: Sequence[int] = (),
) -> StepModel:
    """The model after that share of the usual training. A `leader` samples the series at the `leading` positions."""
    runs, steppings = series[0].runs, tuple(map(Stepping.of, series))
    functions = functions_of(resolved_parts(Recipe()).basis, runs.inputs)
    terms = make_data(runs.X, runs.y, runs.weights, functions).terms(1)[1:]
    inputs = network_inputs(functions, terms, runs.X)
    following = [position for position in range(len(series)) if position not in leading]
    turns = turns_of(on_one_clock(series), [*leading, *sorted(following, key=lambda at: _persistence(series[at]))])
    clues = {position: every_clue(position, len(series)) for position in following}
    if len(series) > 1:
        screenings = _examples(series, steppings, turns, clues, _MOST_SCREENED, rng)
        clues = {at: clues[at][_telling(own, steppings[at].clock, inputs)] for at, own in screenings.items()}
    schedule = attrs.evolve(_SCHEDULE, most_steps=round(effort * _SCHEDULE.most_steps))
    networks: list[StepNetworks | None] = [None] * len(series)
    for position, own in _examples(series, steppings, turns, clues, _MOST_EXAMPLES, rng).items():
        features = own.features
        deviations = np.where(np.ptp(features, axis=1) > 0, features.std(axis=1), 1)
        scales = np.array([features.min(axis=1), features.max(axis=1), features.mean(axis=1), deviations])
        feed = _feed(features, scales, steppings[position].clock[:, own.indices], inputs[:, own.rows])
        is_blind = series[0].folds[own.rows] == np.unique(series[0].folds)[:, None]
        weights = runs.weights[own.rows] / runs.weights.mean()
        training = TrainingSet(feed, own.ends, ~is_blind * weights, is_blind * weights, schedule)
        layers = train(training, rng)[0]
        error = last_layer_error(layers, training, runs_as_one=1.0)
        networks[position] = StepNetworks(functions, terms, clues[position], scales, layers, error)
    return StepModel(steppings, tuple(networks), turns, leader)


def _persistence(curves: CurveRuns) -> float:
    """The variance of a series' levels over that of its changes.

    At one time, the series with the least steps first. Flows then come before the stocks that add them up, such as new
    cases before the ill, and an effect is easier to learn from its cause than the other way round.
    """
    levels = warped(curves.warp, curves.values)
    return float(levels.var(axis=0).mean() / (np.diff(levels).var(axis=0).mean() + TINY))


def _examples(
    series: Sequence[CurveRuns],
    steppings: Sequence[Stepping],
    turns: Array,
    clues: dict[int, Array],
    most: int,
    rng: np.random.Generator,
) -> dict[int, _Examples]:
    """For each series that has an entry in `clues`, about so many of its steps whose value is not certain."""
    found: dict[int, list[_Examples]] = {position: [] for position in clues}
    for position, index, chain in _through_runs(series, steppings, turns):
        if position in clues:
            curves, stepping, path = series[position], steppings[position], chain.paths[position]
            is_open = np.isnan(stepping.settled(path, index, curves.runs.X))
            rows = np.flatnonzero(is_open & ((rng.random(len(curves)) < most / curves.values.size) | (index == 0)))
            features = chain.features(position, clues[position])[:, rows]
            ends = stepping.changes_for(path.take(rows), index, curves.values[rows, index])
            found[position].append(_Examples(rows, np.full(len(rows), index), features, ends))
    return {position: _Examples(*map(np.hstack, zip(*own, strict=True))) for position, own in found.items()}


def _through_runs(
    series: Sequence[CurveRuns], steppings: Sequence[Stepping], turns: Array
) -> Iterator[tuple[int, int, Chain]]:
    """Before each step of the runs: the series that makes it, the index of its time, and the chain so far."""
    chain = Chain(steppings, len(series[0]))
    for position in turns:
        yield position, chain.n_steps[position], chain
        chain.step(position, series[position].values[:, chain.n_steps[position]])


def _telling(examples: _Examples, clock: Array, inputs: Array) -> list[int]:
    """Which of the examples' clues tell of the next change, or of its size."""
    own, candidates = np.split(examples.features.T, [N_PATH_FEATURES], axis=1)
    known = np.column_stack([own, clock[:, examples.indices].T, inputs[:, examples.rows].T])
    ends = np.where(np.isfinite(examples.ends), examples.ends, examples.ends[::-1])  # an open interval has one end
    changes = np.nan_to_num(ends.mean(axis=0)).clip(-_FARTHEST_CHANGE, _FARTHEST_CHANGE)
    of_change, residuals = screened(known, candidates, changes, _CLUES_OF_CHANGE)
    known = np.column_stack([known, candidates[:, of_change]])
    return of_change + screened(known, candidates, np.sqrt(np.abs(residuals)), _CLUES_OF_SIZE)[0]
