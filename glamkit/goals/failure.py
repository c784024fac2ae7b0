"""Runs for a probability of failure."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.events import Event
from glamkit.analysis.reliability import failure_probability, importance_sample
from glamkit.analysis.slices import fixed_columns
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array

_DRAWS = 50  # they give a standard deviation to within a tenth
_LEAST_CANDIDATES = 1024
_CANDIDATES_A_POINT = 8


@attrs.frozen
class Failure(Goal):
    """P(Y ≤ below) or P(Y > above), over both the inputs and the simulator's noise.

    New points have a density ∝ (the inputs' density) × (the standard deviation of P(failure | x) among the draws).
    The answer is that of `analysis.failure_probability`. Its precision is half the interval's width over the value.

    Attributes:
        below: A run fails if its output is at most this.
        above: A run fails if its output exceeds this. Give one of the two.
        output: The output's name, if there are several.
        at: Values at which to hold some inputs.
    """

    below: float | None = None
    above: float | None = attrs.field(default=None, kw_only=True)
    output: str | None = attrs.field(default=None, kw_only=True)
    at: Mapping[str, Any] | None = attrs.field(default=None, kw_only=True, hash=False)

    def __attrs_post_init__(self) -> None:
        Event.of(self.below, self.above)

    def check(self, inputs: Inputs) -> None:
        fixed_columns(inputs, self.at, ())

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        adapter, event = ModelAdapter(model), Event.of(self.below, self.above)
        size = max(_LEAST_CANDIDATES, _CANDIDATES_A_POINT * n)
        fixed = fixed_columns(adapter.inputs, self.at, ())
        candidates, weights = importance_sample(adapter, event, adapter.inputs, fixed, size, rng)
        doubt = np.std([event.probability(drawn.law(candidates)) for drawn in adapter.draws(_DRAWS, rng)], axis=0)
        # Where all draws agree, the candidates themselves lean towards failure.
        chances = weights * doubt if doubt.any() else np.ones(size)
        return candidates[spread_sample(adapter.inputs.to_normal(candidates), chances, n, rng)]

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        found = failure_probability(model, self.below, above=self.above, at=self.at, rng=rng)
        lower, upper = found.interval
        precision = (upper - lower) / 2 / found.value if found.value > 0 else np.inf
        return Answer(
            question=found.event, value=found.value, interval=found.interval, precision=precision, notes=found.notes
        )


def limit_state(
    below: float | None = None, above: float | None = None, output: str | None = None, at: Any = None
) -> Failure:
    """The goal by its name, for which failure is Y ≤ 0 unless a threshold is given."""
    return Failure(0.0 if below is None and above is None else below, above=above, output=output, at=at)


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
