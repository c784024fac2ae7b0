"""Runs for a probability of failure."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.events import Event, event_of
from glamkit.analysis.reliability import FailureProbability, failure_probability, importance_sample
from glamkit.analysis.slices import fixed_columns
from glamkit.analysis.system import model_and_event
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import TINY, Array, Seed

_DRAWS = 50  # they give a standard deviation to within a tenth
_LEAST_CANDIDATES = 1024
_CANDIDATES_A_POINT = 8
_EVEN_SHARE = 0.4  # of a batch goes to the modes alike, since the model may be sure of one that it has hardly seen


@attrs.frozen
class Failure(Goal):
    """P(Y ≤ below), P(Y > above) or the chance of an event, over both the inputs and the simulator's noise.

    New points have a density ∝ (the inputs' density) × (the standard deviation of P(failure | x) among the draws).
    Each mode of an event, which is one of the parts that "or" joins, gets points of its own.
    The answer is that of `analysis.failure_probability`. Its precision is half the interval's width over the value.

    Attributes:
        below: A run fails if its output is at most this.
        above: A run fails if its output exceeds this. Give one of the two, or an event.
        event: Text such as "stress > 1 or sag > 2", as in `analysis.failure_probability`.
        output: The output's name, if there are several.
        at: Values at which to hold some inputs.
    """

    below: float | None = None
    above: float | None = attrs.field(default=None, kw_only=True)
    output: str | None = attrs.field(default=None, kw_only=True)
    at: Mapping[str, Any] | None = attrs.field(default=None, kw_only=True, hash=False)
    event: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if named := event_of(self).outputs:
            object.__setattr__(self, "output", self.output or named[0])

    @property
    def other_outputs(self) -> tuple[str, ...]:
        return event_of(self).outputs

    def check(self, inputs: Inputs) -> None:
        fixed_columns(inputs, self.at, ())

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        event = model_and_event(model, event_of(self), self.output, "The goal")[1]
        size, fixed = max(_LEAST_CANDIDATES, _CANDIDATES_A_POINT * n), fixed_columns(model.inputs, self.at, ())
        candidates, doubts = [], []
        for conditions in event.modes:
            adapter, mode = model_and_event(model, Event((conditions,)), None, "The goal")
            own, weights = importance_sample(adapter, mode, adapter.inputs, fixed, size, rng)
            candidates.append(own)
            doubts.append(
                weights * np.std([mode.probability(one.law(own)) for one in adapter.draws(_DRAWS, rng)], axis=0)
            )
        totals = np.sum(doubts, axis=1)
        shares = _EVEN_SHARE / len(totals) + (1 - _EVEN_SHARE) * totals / (totals.sum() + TINY)
        # Where all draws agree, the candidates themselves lean towards failure.
        chances = [
            share * (own / own.sum() if own.any() else np.ones(len(own)) / len(own))
            for share, own in zip(shares, doubts, strict=True)
        ]
        points = np.vstack(candidates)
        return points[spread_sample(model.inputs.to_normal(points), np.concatenate(chances), n, rng)]

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        found = probability_of(self, model, rng)
        lower, upper = found.interval
        precision = (upper - lower) / 2 / found.value if found.value > 0 else np.inf
        return Answer(
            question=found.event, value=found.value, interval=found.interval, precision=precision, notes=found.notes
        )


def probability_of(goal: Failure, model: Any, rng: Seed, inputs: Any = None) -> FailureProbability:
    """The probability that a goal asks for, perhaps under another distribution of the inputs."""
    return failure_probability(
        model, goal.below, above=goal.above, event=goal.event, output=goal.output, at=goal.at, inputs=inputs, rng=rng
    )


def limit_state(
    below: float | None = None,
    above: float | None = None,
    output: str | None = None,
    at: Any = None,
    event: str | None = None,
) -> Failure:
    """The goal by its name, for which failure is Y ≤ 0 unless a threshold is given."""
    return Failure(
        0.0 if (below, above, event) == (None, None, None) else below, above=above, output=output, at=at, event=event
    )


def spread_sample(places: Array, chances: Array, n: int, rng: np.random.Generator) -> Array:
    """n rows, taken in proportion to their chances: one from each of n compact cells that have equal chance.

    A row that holds more than a cell's share is taken several times, and so becomes a replication.
    """
    order = _neighbourly_order(places, chances, np.flatnonzero(chances > 0), n)
    cumulative = np.cumsum(chances[order])
    taken = order[np.searchsorted(cumulative, (np.arange(n) + rng.random(n)) / n * cumulative[-1])]
    return rng.permutation(taken)


def _neighbourly_order(places: Array, chances: Array, rows: Array, cells: float) -> Array:
    """The rows, halved by chance along their widest coordinate until each part is one cell."""
    if cells <= 1 or len(rows) == 1:
        return rows
    shares = chances[rows] / chances[rows].sum()
    variances = shares @ (places[rows] - shares @ places[rows]) ** 2
    order = np.argsort(places[rows, variances.argmax()], kind="stable")
    middle = np.clip(np.searchsorted(np.cumsum(shares[order]), 0.5), 1, len(rows) - 1)
    halves = np.split(rows[order], [middle])
    return np.concatenate([_neighbourly_order(places, chances, half, cells / 2) for half in halves])
