"""Runs for the best setting, by Thompson sampling: where draws of the model have theirs, and a little further out."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import spatial, special

from glamkit.analysis.optimisation.minimize import maximize, minimize
from glamkit.analysis.optimisation.search_space import (
    SearchSpace,
    Span,
    controlled_columns,
    domains_within_laws,
    shadow,
    support_of_law,
)
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.slices import normal_scores
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array

_SCENARIOS = 64  # of the random inputs in an answer, which is given after every round

_DRAWS, _CANDIDATES = 32, 512  # the candidates of each pass
_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED = 16, 64  # where each candidate costs a mixture over the random inputs
_DRAWS_SCENARIOS = 16
_STEPS = (0.2, 0.05)  # of a range: how far from the winners so far the candidates of each further pass lie
_MOVED = 2  # inputs that change in a step, on average
_LEAST_SCATTER = 0.02  # of a range; runs at one point would never show a slope that the model has missed
_EXPLORED = 0.1  # the share of a batch that goes anywhere, in case the model is sure and wrong


def _frozen(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


@attrs.frozen
class _Extremum(Goal):
    of: Quantity = attrs.field(default="mean", converter=_frozen)
    over: tuple[str, ...] | str | None = attrs.field(default=None, converter=_frozen)
    output: str | None = attrs.field(default=None, kw_only=True)
    _sign: ClassVar[int]

    def __attrs_post_init__(self) -> None:
        Statistic.of(self.of)  # refuses a wrong one before any run is spent

    def check(self, inputs: Inputs) -> None:
        controlled_columns(inputs, self.over, {})

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        adapter = ModelAdapter(model)
        domains = domains_within_laws(adapter, controlled_columns(adapter.inputs, self.over, {}))
        target = Target.of_quantity(adapter, self.of, SearchSpace(adapter.inputs, domains, {}))
        return _thompson_batch(target.roughly(), self._sign, n, rng)

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        best = (minimize if self._sign > 0 else maximize)(model, self.of, over=self.over, n=_SCENARIOS, rng=rng)
        lower, upper = best.interval
        return Answer(
            question=f"{'greatest' if best.is_maximum else 'least'} {best.quantity}",
            value=best.value,
            interval=best.interval,
            precision=(upper - lower) / 2,
            x=best.x,
            notes=best.notes,
        )


@attrs.frozen
class Minimum(_Extremum):
    """The setting that makes a quantity of the output least.

    New points lie at and about the settings that the model's draws find best. The answer is that of
    `analysis.minimize`. Its precision is half the interval's width, in the quantity's own units.

    Attributes:
        of: The quantity: "mean", ("quantile", level), ("superquantile", level), ("exceedance", y), …
        over: The inputs that you control; by default all. The others stay random, and `of` is a quantity of the
            output's law over them.
        output: The output's name, if there are several.
    """

    _sign: ClassVar[int] = 1


@attrs.frozen
class Maximum(_Extremum):
    """The setting that makes a quantity of the output greatest. It is otherwise like `Minimum`."""

    _sign: ClassVar[int] = -1


def _thompson_batch(target: Target, sign: int, n: int, rng: np.random.Generator) -> Array:
    """n points for making sign × target least. The random inputs follow their law given each setting."""
    space = target.space
    is_usable = _usable(target)
    spread = special.ndtr(normal_scores(max(n, _CANDIDATES), len(space.domains), rng))
    earlier = _earlier_runs(target, rng)
    anywhere = np.vstack([spread[is_usable(spread)], earlier])
    winners = _winners(target, sign, anywhere, earlier, is_usable, rng)

    chosen = np.resize(np.arange(len(winners)), n)
    positions = _scattered(space, winners, chosen, rng)
    positions = np.where(is_usable(positions)[:, None], positions, winners[chosen])
    n_explored = int(_EXPLORED * n + rng.random())
    positions[:n_explored] = np.resize(anywhere, (n_explored, len(space.domains)))
    scores = rng.permutation(np.resize(normal_scores(n, space.n_random, rng), (n, space.n_random)))
    return space.points(space.settings(positions), scores[:, None])[:, 0]


def _usable(target: Target) -> Callable[[Array], Array]:
    """The test of positions for being combinations that the inputs' law allows, or else that the runs have."""
    space, columns = target.space, sorted(target.space.domains)
    support = shadow(support_of_law(space.inputs) or target.model.support, space.inputs, columns)
    if support is None:
        return lambda positions: np.ones(len(positions), bool)
    return lambda positions: ~support.far_off(space.points(space.settings(positions))[:, 0, columns])


def _earlier_runs(target: Target, rng: np.random.Generator) -> Array:
    """Their positions, in random order; or those of points of the inputs' law, if the model keeps none."""
    space, support = target.space, target.model.support
    points = space.inputs.read(space.inputs.sample(_CANDIDATES, rng=rng)) if support is None else support.points
    return space.positions(rng.permutation(points)[:, list(space.domains)])


def _winners(
    target: Target,
    sign: int,
    anywhere: Array,
    earlier: Array,
    is_usable: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """The position of each draw's best setting. The draws share their candidates, which is far quicker."""
    space, scenarios = target.space, target.scenarios(_DRAWS_SCENARIOS, rng)
    n_draws, size = (_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED) if space.n_random else (_DRAWS, _CANDIDATES)
    draws = target.model.draws(n_draws, rng)
    winners, least = np.tile(anywhere[0], (len(draws), 1)), np.full(len(draws), np.inf)
    # Earlier rounds ran at good settings, so that a search in many inputs goes on from where they had got to.
    candidates = np.vstack([anywhere[:size], earlier[: size // 2]])
    for step in (None, *_STEPS):
        if step is not None:
            candidates = _stepped(space, np.resize(winners, (size, winners.shape[1])), step, rng)
            candidates = candidates[is_usable(candidates)]
        if not len(candidates):
            continue
        settings = space.settings(candidates)
        costs = np.array([sign * target.ranking(settings, scenarios, drawn) for drawn in draws])
        order = rng.permuted(np.indices(costs.shape)[1], axis=1)  # so that ties fall at random
        costs = np.take_along_axis(np.where(np.isnan(costs), np.inf, costs), order, axis=1)
        is_better = costs.min(axis=1) <= least
        best = order[np.arange(len(draws)), costs.argmin(axis=1)]
        winners[is_better], least[is_better] = candidates[best[is_better]], costs.min(axis=1)[is_better]
    return winners


def _stepped(space: SearchSpace, positions: Array, step: float, rng: np.random.Generator) -> Array:
    """Neighbours of the positions, in which a few inputs have moved. One with levels takes any of them."""
    is_moved = rng.random(positions.shape) < _MOVED / (len(space.domains) + 1)
    moved = np.where(_is_span(space), rng.normal(positions, step), rng.random(positions.shape))
    return np.where(is_moved, moved, positions).clip(0, 1)


def _scattered(space: SearchSpace, winners: Array, chosen: Array, rng: np.random.Generator) -> Array:
    """The chosen winners, each pushed away from one of its nearer fellows, so never towards another valley.

    A slope shows best on the flanks of a valley: runs at its very bottom tell its depth, and not its place.
    """
    nearest = spatial.distance.cdist(winners, winners).argsort(axis=1)
    fellows = nearest[chosen, rng.integers(len(winners) // 2, size=len(chosen))]
    pushes = (winners[chosen] - winners[fellows]) * rng.exponential(size=(len(chosen), 1))
    return (winners[chosen] + _is_span(space) * rng.normal(pushes, _LEAST_SCATTER)).clip(0, 1)


def _is_span(space: SearchSpace) -> Array:
    return np.array([isinstance(domain, Span) for domain in space.domains.values()])
